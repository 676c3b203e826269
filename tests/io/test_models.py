import io as streams
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from sklearn.exceptions import NotFittedError

from sklearn_tensor import HOSVD, TKCP, RBKITucker, TensorDenoiser, TKTensorRing, TKTensorTrain, io
from tests.helpers import ALL, MAIN, assert_orthonormal, error, gaussian, make, planted, project

X = planted((40, 12, 10), 3, noise=0.1) + 2
RELEASED = Path(__file__).parent / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.bin"


def public(model):
    """All but `plan_`, which is not saved."""
    return {k: v for k, v in vars(model).items() if not k.startswith("_") and k != "plan_"}


def rewrite(path, drop=(), header=None, **replacements):
    with np.load(path) as archive:
        arrays = {name: archive[name] for name in archive.files if name not in drop}
    text = json.dumps(json.loads(arrays["header"].item()) | (header or {}))
    with path.open("wb") as file:
        np.savez(file, **arrays | replacements | {"header": np.array(text.encode())})


@pytest.mark.parametrize("cls", ALL)
def test_a_round_trip_keeps_everything(cls, path):
    frame = pd.DataFrame(X.reshape(40, -1)).add_prefix("pixel ")
    model = make(cls, center=True, sample_shape=(12, 10)).fit(frame)
    io.save(model, path)
    loaded = io.load(path)
    assert list(path.parent.iterdir()) == [path]
    assert type(loaded) is cls
    assert loaded.plan_ is None
    assert_equal(public(loaded), public(model))
    assert_array_equal(loaded.transform(frame), model.transform(frame))
    assert_array_equal(loaded.reconstruct(), model.reconstruct())


def test_numpy_values_and_generators_among_the_parameters(path):
    rank = [None, np.int64(3), "auto"]
    io.save(RBKITucker(rank, q=np.int8(1), random_state=np.random.default_rng()).fit(X), path)
    loaded = io.load(path)
    assert (loaded.rank, loaded.q, loaded.random_state) == ((None, 3, "auto"), 1, None)
    assert loaded.factors_[0] is None


@pytest.mark.parametrize("scale", [1.0, 1e100, 1e-100])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), ("float16", 1e-2)])
@pytest.mark.parametrize("cls", MAIN)
def test_lower_precision_shrinks_the_file_without_overflow(cls, dtype, tolerance, scale, path):
    data = planted((3000, 12, 10), 3, noise=0.1) * scale
    model = make(cls).fit(data)
    io.save(model, path, dtype=dtype)
    assert path.stat().st_size < model.n_parameters_ * np.dtype(dtype).itemsize + 5000
    loaded = io.load(path)
    assert error(model.reconstruct(), loaded.reconstruct()) < tolerance
    assert error(project(model, data), project(loaded, data)) < tolerance
    assert_orthonormal(loaded)


def test_numpy_alone_reads_the_file(path):
    model = HOSVD(3).fit(X)
    io.save(model, path, dtype="float16")
    with np.load(path, allow_pickle=False) as file:
        header = json.loads(file["header"].item())
        names = ["core", "factor_0", "factor_1", "factor_2"]
        arrays = [file[name].astype(float) * 2.0 ** header["exponents"][name] for name in names]
    assert error(model.reconstruct(), np.einsum("abc,ia,jb,kc->ijk", *arrays)) < 2e-3


@pytest.mark.parametrize("kind", ["tucker", "tucker_float16", "ring", "train", "cp"])
def test_files_of_format_version_1_still_open(kind):
    """Never write these files anew: they stand for what users have on their disks."""
    model = io.load(RELEASED / f"version_1_{kind}.npz")
    with np.load(RELEASED / "version_1_expected.npz") as expected:
        frame = pd.DataFrame(expected["X"]).add_prefix("p")
        assert error(expected[f"{kind}_reconstruct"], model.reconstruct()) < 1e-12
        assert error(expected[f"{kind}_transform"], model.transform(frame)) < 1e-9
    assert (model.center, model.sample_shape, model.random_state) == (True, (4, 3), 0)
    assert list(model.feature_names_in_) == list(frame.columns)


def test_a_failed_write_leaves_the_earlier_file(path, monkeypatch):
    io.save(HOSVD(2).fit(X), path)
    before = path.read_bytes()

    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        io.save(HOSVD(3).fit(X), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_save_refuses_what_it_cannot_write(path):
    with pytest.raises(NotFittedError):
        io.save(HOSVD(), path)
    with pytest.raises(TypeError, match="pickle"):
        io.save(TensorDenoiser().fit(X), path)
    with pytest.raises(ValueError, match="float16"):
        io.save(HOSVD(2).fit(X), path, dtype="int8")
    with pytest.raises(FileNotFoundError, match="Create it"):
        io.save(HOSVD(2).fit(X), path / "model.npz")
    assert not path.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": {"format_version": 99}}, "version 99.*Upgrade"),
        ({"header": {"class": "os.system"}}, "none of this package's"),
        ({"header": {"shape": [41, 12, 10]}}, "disagree"),
        ({"header": {"parameters": {"colour": 1}}}, "no parameters"),
        ({"factor_1": np.ones((12, 2))}, "disagree"),
        ({"mean": np.ones((3, 3))}, "disagree"),
        ({"core": np.full((3, 3, 3), np.nan)}, "NaN"),
        ({"core": np.array([print], dtype=object)}, "allow_pickle"),
        ({"drop": ["factor_2"]}, "lacks"),
    ],
)
def test_inconsistent_files(change, message, path):
    io.save(HOSVD(3, center=True).fit(X), path)
    rewrite(path, **change)
    with pytest.raises(ValueError, match=message):
        io.load(path)


def test_a_foreign_archive(tmp_path):
    np.savez(tmp_path / "other.npz", X=X)
    with pytest.raises(ValueError, match=r"some other \.npz"):
        io.load(tmp_path / "other.npz")


def test_a_header_that_declares_terabytes(path):
    io.save(HOSVD(3).fit(X), path)
    rewrite(path, drop=["core"])
    lie = streams.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3}
    np.lib.format.write_array_header_1_0(lie, layout)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("core.npy", lie.getvalue() + bytes(64))
    with pytest.raises(ValueError, match="truncated, damaged"):
        io.load(path)


@pytest.mark.parametrize("cls", [RBKITucker, TKCP])
def test_damaged_copies_give_a_clear_error_or_the_right_model(cls, path):
    model, rng = make(cls, 2, center=True).fit(X[:6, :4, :3]), np.random.default_rng(0)
    io.save(model, path)
    whole, refused = np.frombuffer(path.read_bytes(), np.uint8), 0
    for trial in range(1500):
        damaged, at = whole.copy(), rng.integers(len(whole))
        if trial % 5 == 0:
            damaged = damaged[:at]
        elif trial % 5 == 1:
            damaged = np.delete(damaged, slice(at, at + rng.integers(1, 200)))
        else:
            damaged[at : at + rng.integers(1, 5)] = rng.integers(256)
        path.write_bytes(damaged.tobytes())
        try:
            loaded = io.load(path)
        except ValueError as problem:
            assert str(problem).startswith("Cannot load")
            refused += 1
        else:
            assert_equal(public(loaded), public(model))
    assert refused > 1000


def waves(noise):
    """Oscillations have pairs of equal singular values, whose directions rounding can turn."""
    t, x, y = np.ogrid[:32, :16, :16]
    clean = np.sin(np.pi * (t / 8 + x / 4 + y / 8)) + np.sin(np.pi * (t / 4 - x / 8 + y / 2)) / 2
    return clean + noise * gaussian(*clean.shape)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-4), ("float16", 1e-2)])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("rank", [4, 7], ids=["exact", "generous"])
@pytest.mark.parametrize("cls", [RBKITucker, HOSVD])
def test_earlier_codes_keep_their_meaning(cls, rank, noise, dtype, tolerance, path):
    model, codes = make(cls, rank).fit(waves(noise)), gaussian(5, rank)
    io.save(model, path, dtype=dtype)
    assert error(model.inverse_transform(codes), io.load(path).inverse_transform(codes)) < tolerance


def test_a_model_that_load_would_refuse_is_not_written(path):
    model = HOSVD(2).fit(X)
    model.core_[0, 0, 0] = np.inf
    with pytest.raises(ValueError, match=r"cannot be saved.*infinity"):
        io.save(model, path)
    assert not path.exists()


@pytest.mark.parametrize("cls", [HOSVD, TKTensorRing, TKTensorTrain])
def test_a_dtype_that_would_move_the_codes_is_refused(cls, path):
    with pytest.raises(ValueError, match="would move the codes"):
        io.save(cls(3).fit(X + 3000), path, dtype="float16")
    assert not path.exists()
