"""Data that is not in memory. `small_blocks` makes small tensors take the paths of huge ones."""

import dask.array as da
import h5py
import numpy as np
import pytest
import sklearn
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from sklearn_tensor import HOSVD, RBKITucker, TensorDenoiser, denoise
from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._validation.data import check_data
from sklearn_tensor.metrics import estimate_noise, fit_score
from tests.helpers import (
    ALL,
    MAIN,
    CountingArray,
    error,
    gaussian,
    make,
    peak_bytes,
    planted,
    project,
)

X = planted((48, 30, 26), 3, noise=0.01) + 0.5


@pytest.fixture
def store(tmp_path):
    """Puts an array in storage of some kind, and closes that afterwards."""
    with h5py.File(tmp_path / "arrays.h5", "w") as file:

        def put(kind, array, name="X"):
            frames, cubes = (2, *array.shape[1:]), (11, 9, 8)[: array.ndim]
            cubes = tuple(map(min, cubes, array.shape))
            if kind == "memmap":
                np.save(tmp_path / f"{name}.npy", array)
                return np.load(tmp_path / f"{name}.npy", mmap_mode="r+")
            if kind == "h5py":
                return file.create_dataset(name, data=array, chunks=cubes)
            if kind == "zarr":
                return zarr.create_array(tmp_path / f"{name}.zarr", data=array, chunks=frames)
            if kind == "xarray file":
                xr.DataArray(array, name="X").to_netcdf(tmp_path / f"{name}.nc", engine="scipy")
                return xr.open_dataarray(tmp_path / f"{name}.nc", engine="scipy")
            if kind == "xarray dask":
                return xr.DataArray(da.from_array(array, (16, *array.shape[1:])))
            uneven = ((1, 0, 30, len(array) - 31), 17, -1)[: array.ndim]
            return da.from_array(array, uneven)

        yield put


KINDS = ["memmap", "h5py", "zarr", "xarray file", "xarray dask", "dask"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cls", MAIN)
def test_every_kind_agrees_with_memory(cls, kind, store):
    expected, stored = make(cls, center=True).fit(X), store(kind, X)
    with sklearn.config_context(working_memory=1):
        model = make(cls, center=True).fit(stored)
        codes, score = np.asarray(model.transform(stored)), model.score(stored)
    assert error(expected.reconstruct(), model.reconstruct()) < 1e-9
    assert error(project(expected, X), model.inverse_transform(codes)) < 1e-9
    assert model.relative_error_ == pytest.approx(expected.relative_error_)
    assert score == pytest.approx(expected.score(X))
    assert_array_equal(check_data(stored).read(windows.everything(X.shape)), X)


@pytest.mark.parametrize("chunks", [None, (1, 30, 26), (48, 4, 4), (20, 11, 9)], ids=str)
@pytest.mark.parametrize("cls", ALL)
def test_every_method_reads_in_small_blocks(cls, chunks):
    expected, stored = make(cls).fit(X), CountingArray(X, chunks)
    with sklearn.config_context(working_memory=0.25):
        model = make(cls).fit(stored)
    assert error(expected.reconstruct(), model.reconstruct()) < 1e-9
    assert max(stored.sizes) <= 2048


@pytest.mark.parametrize(
    "options",
    [
        {"rank": "auto"},
        {"rank": "auto", "max_error": 0.05},
        {"rank": (None, 20, 20)},
        {"rank": (40, 25, None), "n_refine": 2},
        {"sampling_rate": 0.3},
        {"q": "auto"},
        {"sequential": False, "n_refine": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["h5py", "dask"])
def test_options_agree_with_memory(kind, options, store):
    expected = make(RBKITucker, **options).fit(X)
    with sklearn.config_context(working_memory=1):
        stored = store(kind, X)
        model = make(RBKITucker, **options).fit(stored)
        assert error(project(expected, X), np.asarray(project(model, stored))) < 1e-8
    assert error(expected.reconstruct(), model.reconstruct()) < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_flat_integers_and_the_other_calls(kind, store, small_blocks):
    pixels = (20 * X + 100).clip(0, 255).astype(np.int16)
    rows, model = store(kind, pixels.reshape(48, -1)), HOSVD(3, sample_shape=(30, 26))
    denoised = TensorDenoiser(model).fit_transform(rows)
    assert error(project(HOSVD(3).fit(pixels), pixels).reshape(48, -1), np.asarray(denoised)) < 1e-9
    stored = store(kind, pixels, "cube")
    assert estimate_noise(stored) == pytest.approx(estimate_noise(pixels))
    assert fit_score(stored, X) == pytest.approx(1 - error(pixels, X))


@pytest.mark.parametrize("chunks", [None, "frames", "cubes"])
@pytest.mark.parametrize("noise", [0, 0.1, 3])
@pytest.mark.parametrize(
    ("shape", "rank"), [((260, 250, 60), 5), ((2000, 30, 30), 4), ((40, 300, 280), 6)], ids=str
)
def test_a_default_fit_makes_at_most_six_passes(shape, rank, noise, chunks):
    chunks = {"frames": (2, *shape[1:]), "cubes": (50, 30, 30)}.get(chunks)
    stored = CountingArray(planted(shape, rank, noise), chunks)
    with sklearn.config_context(working_memory=32):
        make(RBKITucker, rank).fit(stored)
    assert stored.passes <= 6
    for window in stored.reads if chunks else []:
        assert all(part.start % chunk == 0 for part, chunk in zip(window, chunks, strict=True))


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("chunks", [None, (5, 5, 60)], ids=str)
def test_the_gram_route_makes_at_most_three_passes(chunks, noise, small_blocks):
    stored = CountingArray(planted((30, 50, 60), 3, noise), chunks)
    make(RBKITucker, 3).fit(stored)
    assert stored.passes <= 3


def test_a_large_shrunken_tensor_stays_lazy(small_blocks):
    stored, basis = CountingArray(X), gaussian(48, 40)
    tensor = Tensor.open(check_data(stored), X.dtype)
    tensor.squared_norm()
    shrunken = tensor.project({0: basis})
    assert stored.passes == 1
    expected = np.tensordot(basis.T, X, 1)
    assert error(np.einsum("aib,ajb->ij", expected, expected), shrunken.gram(1)) < 1e-12
    assert stored.passes == 2


@pytest.mark.parametrize("shape", [(100_000, 8, 8), (8, 8, 100_000), (3, 2000, 2000)], ids=str)
@pytest.mark.parametrize("rank", [3, "auto"])
def test_lopsided_shapes_need_no_gram_matrix_of_the_long_axis(shape, rank):
    data = planted(shape, 3, noise=0.1)
    model = make(RBKITucker, rank)
    assert peak_bytes(lambda: model.fit(data)) < 6 * data.nbytes
    assert model.relative_error_ < 0.1


@pytest.mark.parametrize("cls", [*MAIN, TensorDenoiser])
def test_a_late_failure_leaves_nothing_half_fitted(cls, small_blocks):
    bad, model = X.copy(), cls()
    bad[-1, -1, -1] = np.nan
    for stored in (CountingArray(bad), da.from_array(bad, 20)):
        with pytest.raises(ValueError, match="NaN"):
            model.fit(stored)
    with pytest.raises(OSError, match=r"Could not read X\[.*bad sector"):
        model.fit(CountingArray(X, fail_after=7))
    with pytest.raises(NotFittedError):
        model.transform(X)


def test_masked_blocks_are_not_read_as_data():
    masked = np.ma.masked_greater(X, 3)
    for stored in (CountingArray(masked), da.from_array(masked, 20, asarray=False)):
        with pytest.raises(ValueError, match="masked"):
            HOSVD(2).fit(stored)


@pytest.mark.parametrize("cls", MAIN)
def test_dask_transforms_are_lazy(cls):
    model, reads = make(cls).fit(X), []
    lazy = da.from_array(X, (20, 16, 26)).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    projection = project(model, lazy)
    assert isinstance(projection, da.Array)
    assert not reads
    assert error(project(model, X), projection.compute()) < 1e-12


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
@pytest.mark.parametrize("cls", MAIN)
def test_out_is_filled(cls, kind, flat, store, small_blocks):
    data = X.reshape(48, -1) if flat else X
    model = make(cls, center=True, sample_shape=(30, 26)).fit(data)
    out = store(kind, np.full(data.shape, np.nan))
    assert model.reconstruct(out=out) is out
    assert error(model.reconstruct(), out[...]) < 1e-12
    codes = gaussian(48, model.n_components_)
    assert model.inverse_transform(da.from_array(codes, 20), out=out) is out
    assert error(model.inverse_transform(codes), out[...]) < 1e-12


@pytest.mark.parametrize("block_shape", [None, 16, "auto"])
@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
def test_denoise_from_disk_to_disk(kind, block_shape, store):
    options = {"block_shape": block_shape, "random_state": 0}
    out, expected = store(kind, np.full(X.shape, np.nan), "out"), denoise(X, **options)
    with sklearn.config_context(working_memory=1):
        assert denoise(store(kind, X), out=out, **options) is out
    assert error(expected, out[...]) < 1e-6


def test_a_bad_out_is_refused_before_anything_is_written():
    model, frozen = HOSVD(2).fit(X), np.ones(X.shape)
    frozen.flags.writeable = False
    for out, message in [
        (np.ones((48, 30, 25)), "shape"),
        (np.ones(X.shape, np.uint8), "truncate"),
        (frozen, "read-only"),
        (da.ones(X.shape), "in place"),
    ]:
        for call in (model.reconstruct, lambda out: denoise(X, out=out)):
            with pytest.raises((ValueError, TypeError), match=message):
                call(out=out)
        assert (out == 1).all()
    whole = HOSVD(None).fit(X)
    with pytest.raises(ValueError, match="shares memory"):
        whole.reconstruct(out=whole.core_)


@pytest.mark.parametrize("chunks", [None, {}], ids=["lazy", "dask"])
def test_out_may_not_be_the_store_behind_an_xarray(chunks, tmp_path):
    path = tmp_path / "set.zarr"
    xr.DataArray(X, name="X").to_zarr(path, encoding={"X": {"chunks": X.shape}}, consolidated=False)
    source = xr.open_dataarray(path, engine="zarr", chunks=chunks, consolidated=False)
    with pytest.raises(ValueError, match="shares memory"):
        denoise(source, out=zarr.open_array(path / "X"))
    assert_array_equal(source, X)


def test_out_may_not_be_the_input_under_another_name(store, tmp_path):
    memory, dataset, array = X.copy(), store("h5py", X), store("zarr", X)
    pairs = [
        (memory, memory[::-1]),
        (xr.DataArray(memory), memory),
        (store("memmap", X), np.load(tmp_path / "X.npy", mmap_mode="r+")),
        (dataset, dataset.file["X"]),
        (array, zarr.open_array(tmp_path / "X.zarr")),
        (da.from_zarr(array), array),
        (da.from_zarr(str(tmp_path / "X.zarr")), array),
        (da.from_zarr(array, inline_array=True), array),
        (da.from_array(dataset, 20) + 0, dataset),
        (da.from_array(dataset, 20, inline_array=True), dataset),
    ]
    for source, out in pairs:
        with pytest.raises(ValueError, match="shares memory"):
            denoise(source, out=out)
        assert_array_equal(np.asarray(source), X)


@pytest.mark.parametrize("options", [{}, {"max_error": 0.5}], ids=str)
@pytest.mark.parametrize(("shape", "rank"), [((40, 520, 500), 6), ((9000, 32, 32), (40, 9, 9))])
def test_choosing_the_rank_takes_at_most_five_passes(shape, rank, options):
    data = planted(shape, rank, noise=0.5)
    stored = CountingArray(data, (2, *shape[1:]))
    with sklearn.config_context(working_memory=256):
        make(RBKITucker, "auto", **options).fit(stored)
    assert int(stored.passes) <= 5  # The rest is the boxes that show the noise.
