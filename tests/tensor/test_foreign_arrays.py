"""Other libraries' arrays: their masks, fill values, layouts and limits."""

import collections
import sys
import types

import dask.array as da
import netCDF4
import nibabel
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sklearn_tensor import HOSVD, RBKITucker, TensorDenoiser, denoise
from sklearn_tensor._tensor import windows
from sklearn_tensor._validation.data import check_data
from sklearn_tensor.metrics import estimate_noise
from tests.helpers import CountingArray, error, planted

X = 15 + planted((20, 12, 10), 3, noise=0.1)
CALLS = {
    "fit": RBKITucker().fit,
    "centred": lambda data: HOSVD(2, center=True).fit(data),
    "transform": HOSVD(2).fit(X).transform,
    "denoise": denoise,
    "estimate_noise": estimate_noise,
}


@pytest.fixture
def netcdf(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, length in zip("abc", X.shape, strict=True):
            file.createDimension(name, length)
        yield file


def test_no_holder_drops_a_mask(netcdf):
    days = [netcdf.createVariable(f"day{n}", "f4", ("b", "c"), fill_value=-9) for n in range(3)]
    for day in days:
        day[:11] = 1
    masked = [day[:] for day in days]
    lazy = [da.from_array(day, 5) for day in masked]
    objects = np.empty(3, object)
    for number, day in enumerate(masked):
        objects[number] = day
    for holder in (days, [days, days], collections.deque(masked), lazy, objects):
        with pytest.raises(ValueError, match="masked"):
            HOSVD(2).fit(holder)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("where", [np.s_[:, :8], np.s_[10:], np.s_[3, 4, 5]], ids=str)
@pytest.mark.parametrize(("value", "dtype"), [(1e20, "f8"), (9.97e36, "f4"), (-1e15, "f4")])
def test_huge_fill_values_are_refused_by_name(value, dtype, where, call, small_blocks):
    data = X.astype(dtype)
    data[where] = value
    for holder in (data, CountingArray(data)):
        with pytest.raises(ValueError, match=f"{value:.3g}.*fill value".replace("+", r"\+")):
            CALLS[call](holder)


@pytest.mark.parametrize("call", CALLS)
def test_customary_fill_values_are_refused_or_set_aside(call):
    expected = pytest.warns(UserWarning) if call == "denoise" else pytest.raises(ValueError)
    with expected as caught:
        CALLS[call](np.where(X > 16, -9999, X))
    assert "-9999" in str(caught[0].message if call == "denoise" else caught.value)


@pytest.mark.filterwarnings("error")
def test_large_data_is_no_fill_value():
    for data in (X * 1e20, np.where(X > 16, 0, X * 1e20), np.minimum(600 * X, 9999)):
        assert HOSVD(None).fit(data).relative_error_ < 1e-12


def test_a_model_that_would_overflow_is_refused():
    with pytest.raises(ValueError, match="float64"):
        HOSVD(2).fit((X * 1e37).astype(np.float32))


def test_nibabel_images_are_read_in_their_own_order(tmp_path):
    nibabel.save(nibabel.Nifti1Image(X, np.eye(4)), tmp_path / "a.nii.gz")
    image = nibabel.load(tmp_path / "a.nii.gz")
    assert check_data(image).order == [2, 1, 0]
    assert error(HOSVD(3).fit(X).reconstruct(), HOSVD(3).fit(image).reconstruct()) < 1e-12


def test_netcdf_variables_are_read_by_their_chunks(netcdf):
    variable = netcdf.createVariable("X", "f4", tuple("abc"), chunksizes=(20, 3, 2))
    assert check_data(variable).chunks == (20, 3, 2)


@pytest.mark.parametrize("chunks", [None, (5, 4, 10)], ids=str)
@pytest.mark.parametrize(
    "change", [lambda array: array, lambda array: array.sortby("a", ascending=False)]
)
def test_a_lazy_transposition_is_read_rightly(change, chunks, tmp_path):
    named = xr.DataArray(X, dims=list("abc"), coords={"a": np.arange(20)}, name="X")
    named.to_netcdf(tmp_path / "a.nc", encoding={"X": {"chunksizes": chunks}})
    with xr.open_dataarray(tmp_path / "a.nc") as lazy:
        storage = check_data(change(lazy).transpose(*"cab"))
        values = storage.read(windows.everything(storage.shape))
    assert_array_equal(values, change(named).transpose(*"cab"))


def test_pyttb_tensors(monkeypatch):
    kinds = {name: type(name, (), {"data": X}) for name in ("tensor", "sptensor", "ktensor")}
    monkeypatch.setitem(sys.modules, "pyttb", types.SimpleNamespace(**kinds))
    assert_array_equal(HOSVD(2).fit(kinds["tensor"]()).core_, HOSVD(2).fit(X).core_)
    with pytest.raises(TypeError, match="Sparse"):
        HOSVD(2).fit(kinds["sptensor"]())
    with pytest.raises(TypeError, match=r"ktensor.*X\.full"):
        HOSVD(2).fit(kinds["ktensor"]())


@pytest.mark.parametrize("value", [X, X.tolist(), xr.DataArray(X), list(X)], ids=type)
def test_no_message_prints_a_whole_array(value):
    for call in (
        HOSVD(tol=value).fit,
        TensorDenoiser(value).fit,
        lambda X: denoise(X, overlap=value),
    ):
        with pytest.raises(ValueError, match="not valid") as caught:
            call(X)
        assert len(str(caught.value)) < 300
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize("fill", [-9.99e8, 1e12, 1e20 * np.cos(np.linspace(0, 1, 12))])
def test_unusual_and_weighted_fill_values_are_refused(fill):
    X = planted((20, 10, 12), 2)
    X[:, :3] = fill
    with pytest.raises(ValueError, match="fill value"):
        HOSVD(2).fit(X)
