"""`out` is written once, finished, or refused before anything is lost."""

import threading
import tracemalloc
import warnings
from functools import partial

import dask.array as da
import h5py
import joblib
import netCDF4
import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensor import HOSVD, TKCP, RBKITucker, denoise, impute
from sklearn_tensor._tensor import memory
from tests.helpers import error, gaussian, planted, project

X = planted((40, 36, 32), 3, noise=0.5) + 100


class Hidden:
    """Slicing that shows no guard what is behind it, and records how it is used."""

    def __init__(self, array, readable=True, stop_after=-1):
        self.shape, self.dtype = array.shape, array.dtype
        self.writes, self.threads = np.zeros(array.shape, np.int8), set()
        self._get, self._set = (lambda w: array[w].copy()), array.__setitem__
        self._readable, self._left = readable, stop_after

    def __getitem__(self, window):
        assert self._readable
        self.threads.add(threading.get_ident())
        return self._get(window)

    def __setitem__(self, window, value):
        if self._left == 0:
            raise KeyboardInterrupt
        self._left -= 1
        self.threads.add(threading.get_ident())
        self.writes[window] += 1
        self._set(window, value)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"block_shape": None},
        {"block_shape": 8},
        {"block_shape": (9, 36, 7), "overlap": 0.8},
        {"block_shape": 16, "n_jobs": 2},
        {"block_shape": 16, "estimator": HOSVD(3)},
        {"noise_std": 0},
    ],
    ids=str,
)
def test_in_place_through_a_hidden_alias(options, small_blocks):
    array = X.copy()
    source, out = Hidden(array), Hidden(array, readable=False)
    denoise(source, out=out, random_state=0, **options)
    assert_allclose(array, denoise(Hidden(X), random_state=0, **options), rtol=1e-12)
    assert (out.writes == 1).all()
    assert source.threads == out.threads == {threading.get_ident()}


def test_regions_add_up_to_the_result_in_one_piece():
    expected = denoise(X, block_shape=10, overlap=0.7)
    with sklearn.config_context(working_memory=0.1):
        assert error(expected, denoise(X, block_shape=10, overlap=0.7)) < 1e-7


def test_lazy_codes_may_come_from_out(monkeypatch, small_blocks):
    monkeypatch.setattr(memory, "SMALL_BYTES", 0)
    array = gaussian(6, 90, 90)
    model = HOSVD((None, 60, 60)).fit(array)
    expected = project(model, array)
    lazy = da.from_array(Hidden(array), (1, 90, 90), name=False, meta=array[:0])
    model.inverse_transform(model.transform(lazy), out=Hidden(array))
    assert error(expected, array) < 1e-12


def test_after_an_interruption_entries_are_final_or_untouched(small_blocks):
    array = np.full(X.shape, np.nan)
    with pytest.raises(KeyboardInterrupt):
        denoise(X, block_shape=16, out=Hidden(array, stop_after=9))
    done = ~np.isnan(array)
    assert 0 < done.mean() < 1
    assert_array_equal(array[done], denoise(X, block_shape=16)[done])


@pytest.mark.parametrize("estimator", [RBKITucker((3, 3)), RBKITucker(q=-1), TKCP(0)], ids=repr)
def test_a_bad_estimator_writes_nothing(estimator):
    out = np.ones(X.shape)
    with pytest.raises(ValueError, match=r"rank|q="):
        denoise(X, estimator=estimator, block_shape=16, out=out)
    assert (out == 1).all()


@pytest.mark.parametrize(("shape", "block"), [((1600, 48, 48), (16, 48, 48)), ((32, 300, 300), 16)])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_memory_stays_within_a_few_regions(n_jobs, shape, block):
    data = gaussian(*shape)
    out = Hidden(np.empty(shape))
    with sklearn.config_context(working_memory=4), joblib.parallel_config("threading"):
        tracemalloc.start()
        denoise(data, out=out, block_shape=block, noise_std=1, n_jobs=n_jobs)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 0.25 * data.nbytes


def variable(array):
    return xr.Variable(["row", "column"], array)


@pytest.mark.parametrize("as_out", [np.asarray, variable, xr.DataArray])
@pytest.mark.parametrize(
    "as_input", [variable, partial(pd.DataFrame, copy=False), memoryview], ids=["xr", "pd", "view"]
)
@pytest.mark.parametrize("call", [denoise, impute, HOSVD(None).fit(X[0]).inverse_transform])
def test_out_may_not_overlap_what_a_wrapper_holds(call, as_input, as_out):
    array = X[0].copy()
    with pytest.raises(ValueError, match="shares memory"):
        call(as_input(array), out=as_out(array[::-1]))
    assert_array_equal(array, X[0])


def test_a_backend_that_cannot_stream():
    with joblib.parallel_config("multiprocessing"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # About fork.
        assert_array_equal(denoise(X, block_shape=16, n_jobs=2), denoise(X, block_shape=16))


def test_netcdf_that_masks_zeros(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(*pair).name for pair in zip("abc", X.shape, strict=True)]
        out = file.createVariable("X", "f8", dims, fill_value=0)
        denoise(X, out=out, block_shape=16)
        assert_array_equal(out[:].filled(0), denoise(X, block_shape=16))


@pytest.mark.parametrize("scale", [1e3, 1e-9])
def test_float16_that_cannot_hold_the_values(scale, tmp_path, small_blocks):
    data = X * np.where(np.arange(40) > 30, scale, min(scale, 1))[:, None, None]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        out = file.create_dataset("X", data=np.ones(X.shape, "f2"))
        for call in (HOSVD(3).fit(data).reconstruct, lambda out: denoise(data, out=out)):
            with pytest.raises(ValueError, match="wider float"):
                call(out=out)
        with pytest.raises(ValueError, match="wider float"):
            denoise(data, out=out, block_shape=16)
        assert (out[...] == 1).all()
        assert (
            error(HOSVD(3).fit(X).reconstruct(), HOSVD(3).fit(X).reconstruct(out=out)[...]) < 1e-3
        )


def test_a_data_array_as_out(tmp_path):
    named = xr.DataArray(X, dims=["t", "y", "x"], name="X")
    (0 * named).to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc", mode="a") as out:
        with pytest.raises(TypeError, match="lazily opened"):
            denoise(X, out=out)
        turned = out.load().transpose("x", "t", "y")
    assert denoise(named, out=turned, block_shape=16) is turned
    assert_array_equal(turned.transpose(*named.dims), denoise(X, block_shape=16))


def test_a_copy_of_a_memmap_is_an_ordinary_array(tmp_path):
    np.save(tmp_path / "X.npy", X)
    mapped, expected = np.load(tmp_path / "X.npy", mmap_mode="r"), denoise(X, block_shape=16)
    assert_array_equal(denoise(mapped, out=np.empty_like(mapped), block_shape=16), expected)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", float, X.shape)
    assert_array_equal(denoise(mapped.copy(), out=out, block_shape=16), expected)


def test_an_out_that_would_hide_or_merge_entries_is_refused():
    X = planted((12, 10, 8), 2, noise=0.1)
    repeating = np.lib.stride_tricks.as_strided(np.zeros(8), X.shape, (0, 0, 8))
    for out in (np.ma.masked_all(X.shape), repeating):
        with pytest.raises(ValueError, match=r"^out (has masked|repeats)"):
            denoise(X, out=out)
