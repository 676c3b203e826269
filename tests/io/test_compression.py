"""compress and decompress keep their bounds, and are small."""

import zlib

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage
from sklearn.datasets import load_digits, load_sample_image

from sklearn_tensor import RBKITucker, io
from sklearn_tensor.datasets import make_low_rank_tensor
from tests.helpers import CountingArray, error, gaussian, hidden, planted

PHOTO = load_sample_image("china.jpg")[100:228, 200:328]
SMOOTH = ndimage.gaussian_filter(gaussian(40, 36, 30), 2)
DTYPES = ["f2", "f4", "f8", ">f4", "i1", "u1", "i2", "u2", "i4", "i8", "u8", "bool"]


def assert_within(X, result, max_error=None, max_abs_error=None):
    assert (result.shape, result.dtype) == (X.shape, X.dtype)
    seen = X == X
    np.testing.assert_array_equal(result == result, seen)
    truth, guess = (Z[seen].astype(np.clongdouble) for Z in (X, result))
    assert np.abs(truth - guess).max(initial=0) <= (max_abs_error or np.inf)
    if max_error:
        unit = np.abs(truth).max(initial=0) or 1
        assert np.sum(abs((truth - guess) / unit) ** 2) <= max_error**2 * np.sum(
            abs(truth / unit) ** 2
        )


def size(X, **bounds):
    data = io.compress(X, **bounds)
    assert_within(X, io.decompress(data), **bounds)
    return len(data)


@st.composite
def tensors(draw):
    ndim, dtype = draw(st.integers(1, 5)), np.dtype(draw(st.sampled_from(DTYPES)))
    shape = draw(array_shapes(min_dims=ndim, max_dims=ndim, max_side=round(4000 ** (1 / ndim))))
    kind = draw(st.sampled_from(["noise", "smooth", "offset", "sparse", "constant", "zero", "any"]))
    if kind == "any":
        return draw(arrays(dtype, shape, elements={"allow_infinity": False}))
    noise = gaussian(*shape, seed=draw(st.integers(0, 9)))
    X = {
        "smooth": ndimage.gaussian_filter(noise, 2),
        "offset": noise + 1e3,
        "sparse": noise * (noise > 1.5),
        "constant": np.ones(shape),
        "zero": np.zeros(shape),
    }.get(kind, noise)
    X = X / (np.abs(X).max() or 1)
    if dtype.kind == "f":
        limits = np.finfo(dtype)
        scale = draw(st.sampled_from([1, 300, limits.max, limits.tiny, limits.tiny * 1e-2]))
        return hidden(X * float(scale), draw(st.sampled_from([0, 0, 0.3]))).astype(dtype)
    top = 1 if dtype.kind == "b" else min(np.iinfo(dtype).max, 10 ** draw(st.integers(1, 18)))
    return np.rint((X if dtype.kind == "i" else np.abs(X)) * top).astype(dtype)


@settings(max_examples=300)
@given(tensors(), *[st.sampled_from([None, 0.9, 0.1, 0.01, 1e-3, 1e-6, 1e-12])] * 2)
def test_the_bounds_hold(X, max_error, share):
    least = float(np.finfo(X.dtype).eps) if X.dtype.kind == "f" else 0
    peak = float(np.nanmax(np.abs(X.astype(float)), initial=0)) or 1.0
    bounds = {"max_error": max(max_error or 0.05, least)} if max_error or not share else {}
    if share:
        bounds["max_abs_error"] = max(max(share, least) * peak, 5e-324)
    size(X, **bounds)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("max_error", [0.1, 0.01, 0.002])
def test_the_error_allowed_is_used(dtype, max_error):
    result = io.decompress(io.compress(PHOTO.astype(dtype), max_error=max_error))
    assert 0.97 * max_error < error(PHOTO, result) <= max_error
    assert result.min() >= 0


def test_it_beats_a_saved_model_threefold(tmp_path):
    io.save(RBKITucker(max_error=0.05).fit(PHOTO), tmp_path / "m.npz", dtype="float32")
    assert 3 * size(PHOTO, max_error=0.05) < (tmp_path / "m.npz").stat().st_size


def test_noise_takes_little_more_than_its_entropy():
    # Shannon's bound for white Gaussian noise, plus the quarter bit of any scalar quantizer.
    # The rest is for Huffman codes and their tables.
    assert 8 * size(gaussian(60, 50, 40), max_error=2**-5) / 120_000 < 5 + 0.255 + 0.15


@pytest.mark.parametrize(
    "X",
    [PHOTO, load_digits().images, np.tile(gaussian(50), (400, 3)), SMOOTH > 0, np.zeros((50, 50))],
    ids=["photo", "digits", "repeats", "mask", "zeros"],
)
def test_it_is_never_much_larger_than_zlib(X):
    assert size(X, max_error=1e-9) < len(zlib.compress(X.tobytes())) + 30


def test_a_long_axis_of_low_rank_is_taken_whole():
    # Its factors have 24,500 numbers, of which blocks of the long axis would need five times more.
    assert size(planted((900, 30, 30), (25, 30, 30)), max_error=0.01) < 45_000


def test_flat_regions_with_sharp_edges_are_cheap():
    labels = np.digitize(SMOOTH, [-0.03, 0, 0.05]) * 0.37
    assert size(labels, max_error=0.01) < 0.7 * len(zlib.compress(labels.tobytes(), 9))


def test_gaps_cost_little_and_masks_come_back_as_nan():
    land = np.where(SMOOTH[:1] > 0.03, np.nan, SMOOTH + 1)
    assert size(land, max_error=1e-3) < 2 * size(SMOOTH + 1, max_error=1e-3)
    masked = np.ma.masked_greater(PHOTO, 200)
    result = io.decompress(io.compress(masked, max_abs_error=2))
    assert_within(masked.astype(float).filled(np.nan), result, max_abs_error=2)
    assert io.decompress(io.compress(np.ma.array(PHOTO), max_error=0.1)).dtype == np.uint8


def test_stored_data_is_coded_in_pieces(small_blocks, capsys):
    X = SMOOTH * (np.arange(30) > 14)
    stored = CountingArray(X)
    data = io.compress(stored, max_error=0.05, max_abs_error=0.01, verbose=True)
    assert_within(X, io.decompress(data), 0.05, 0.01)
    assert max(stored.sizes) <= 4096 and stored.passes == 2
    assert "piece" in capsys.readouterr().err
    assert io.compress(da.from_array(X, 16), max_error=0.05, max_abs_error=0.01) == data


@pytest.mark.parametrize(
    ("X", "bounds", "message"),
    [
        (SMOOTH, {}, "No bound"),
        (SMOOTH, {"max_error": 5}, "5%"),
        (SMOOTH, {"max_abs_error": 0}, "max_abs_error"),
        (SMOOTH.astype("f4"), {"max_error": 1e-9}, "float32 itself rounds"),
        (SMOOTH.astype("f4") + 1e4, {"max_abs_error": 1e-5}, "float32 itself rounds"),
        (np.array([1, np.inf]), {"max_error": 0.1}, "infinity"),
        ((SMOOTH + 1j).astype("c8"), {"max_error": 1e-9}, "rounds"),
    ],
)
def test_what_cannot_be_kept_is_refused(X, bounds, message):
    with pytest.raises(ValueError, match=message):
        io.compress(X, **bounds)


@pytest.mark.filterwarnings("error")
def test_save_refuses_rounding_that_breaks_the_bound(tmp_path):
    X, path = planted((20, 18, 16), 3, 1e-5), tmp_path / "m.npz"
    model = RBKITucker(max_error=1e-4, random_state=0).fit(X)
    io.save(model, path, dtype="float32")
    with pytest.raises(ValueError, match="above max_error"):
        io.save(model, path, dtype="float16")
    assert error(X, io.load(path).reconstruct()) <= 1e-4


def test_spikes_cost_little_more_than_their_places():
    spiky = np.where(gaussian(*SMOOTH.shape, seed=2) > 3, 50, 1) * gaussian(*SMOOTH.shape, seed=3)
    spiky = SMOOTH + spiky * (np.abs(spiky) > 6)
    assert size(spiky, max_abs_error=1e-3) < size(SMOOTH, max_abs_error=1e-3) + 1000


def test_slices_with_few_bits_share_a_level(monkeypatch):
    photo = load_sample_image("flower.jpg")[:256, :256]
    ours = size(photo, max_error=0.2)
    monkeypatch.setattr("sklearn_tensor.io._compression.context._pooled", lambda sums: sums)
    assert ours < 0.95 * size(photo, max_error=0.2)


@pytest.mark.parametrize(
    ("shape", "rank"), [((700, 600), 5), ((600, 600), 40), ((2000, 90), 8), ((300, 200), 3)]
)
def test_the_size_of_a_low_rank_matrix_follows_the_bound(shape, rank):
    X = make_low_rank_tensor(shape, rank, random_state=0)
    numbers = sum(shape) * rank
    relative = [size(X, max_error=bound) for bound in (0.03, 3e-3, 1e-3, 1e-8)]
    absolute = [size(X, max_abs_error=share * X.std()) for share in (0.1, 0.01, 1e-3)]
    assert relative == sorted(relative) and absolute == sorted(absolute)
    assert max(relative[:-1] + absolute) < 3.2 * numbers and relative[-1] < 5 * numbers


def test_long_tails_of_the_error_get_a_finer_model():
    X = make_low_rank_tensor((600, 30, 20), 4, random_state=0)
    assert size(X, max_abs_error=0.1 * X.std()) < 0.8 * size(X, max_abs_error=0.01 * X.std())


def test_max_error_alone_holds_over_many_pieces(small_blocks):
    assert 0.0195 < error(PHOTO, io.decompress(io.compress(PHOTO / 1, max_error=0.02))) <= 0.02


@settings(max_examples=40, deadline=None, derandomize=True)
@given(tensors(), st.sampled_from(["c8", "c16", ">c8"]), st.sampled_from([0.3, 0.01, 1e-4]))
def test_complex_tensors_keep_both_bounds_on_the_modulus(X, dtype, share):
    peak = np.abs(np.nan_to_num(X.astype(float))).max() or 1
    Z = (X.astype(float) / peak * np.exp(1j * gaussian(*X.shape).cumsum(-1) / 5)).astype(dtype)
    size(Z, max_error=share)
    size(Z, max_abs_error=share)


def test_false_floating_point_flags_are_not_taken_for_damage(monkeypatch):
    X = planted((40, 40, 30), 6, noise=0.01)
    data = io.compress(X, max_error=0.02)
    expected = io.decompress(data)
    solve, calls = np.linalg.solve, []

    def flagged(*arguments):
        calls.append(np.float64(1e300) * 1e300)
        return solve(*arguments)

    monkeypatch.setattr(np.linalg, "solve", flagged)
    assert np.array_equal(io.decompress(data), expected)
    assert calls
