import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

from sklearn_tensor import io
from tests.helpers import error, planted

X = planted((30, 25, 22), 3, 0.001)


def create(store, data, codec, **options):
    options = {"chunks": (16, 16, 16), "compressors": None} | options
    array = zarr.create_array(
        store, shape=data.shape, dtype=data.dtype, serializer=codec, **options
    )
    array[...] = data
    return array


@pytest.mark.parametrize("fill_value", [0, np.nan, -9999])
def test_padding_does_not_count_in_the_bound(fill_value):
    array = create({}, X, io.TuckerCodec(max_error=0.01), fill_value=fill_value)
    assert 0.009 < error(X, array[:]) <= 0.01
    assert array.nbytes_stored() < X.nbytes / 20


def test_integers_shards_and_scalars():
    counts, codec = np.rint(100 * X).astype("i2"), io.TuckerCodec(max_abs_error=2)
    array = create({}, counts, codec, chunks=(8, 16, 16), shards=(16, 32, 32))
    assert np.abs(da.from_zarr(array).compute() - counts).max() <= 2
    assert create({}, np.array(2.5), codec, chunks=())[()] == 2.5


def test_a_fresh_process_reads_what_xarray_wrote(tmp_path):
    data = xr.Dataset({"v": (("t", "y", "x"), np.where(X > 2, np.nan, X))})
    encoding = {"serializer": io.TuckerCodec(max_abs_error=0.01), "chunks": (16, 16, 16)}
    data.to_zarr(tmp_path / "a.zarr", encoding={"v": encoding}, consolidated=False)
    program = (
        "import numpy, xarray;"
        "numpy.save('a.npy', xarray.open_zarr('a.zarr', consolidated=False).v.values)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), data.v, rtol=0, atol=0.01)


def test_bad_settings_fail_before_anything_is_written():
    store = {}
    with pytest.raises(ValueError, match="No bound"):
        io.TuckerCodec()
    with pytest.raises(ValueError, match="complex128 cannot"):
        create(store, X + 1j, io.TuckerCodec(max_error=0.1))
    assert not store


@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": 1e20, "dtype": "f4"},
        {"_FillValue": -9999.0},
        {"_FillValue": 0.0},
        {"_FillValue": -32768, "dtype": "i2", "scale_factor": 2.7e-4, "add_offset": 290},
    ],
    ids=str,
)
def test_a_fill_value_from_netcdf_stays_a_gap(encoding):
    sea = np.where(X[:1] > 0.5, np.nan, 290 + X.clip(-8, 8))
    sea[:16, :16, :16] = np.nan
    settings = {"serializer": io.TuckerCodec(max_error=1e-3), "chunks": (16, 16, 16), **encoding}
    store = zarr.storage.MemoryStore()
    xr.Dataset({"v": (("t", "y", "x"), sea)}).to_zarr(
        store, encoding={"v": settings}, consolidated=False
    )
    result, seen = xr.open_zarr(store, consolidated=False).v.values, ~np.isnan(sea)
    np.testing.assert_array_equal(~np.isnan(result), seen)
    assert error(sea[seen], result[seen]) <= 1e-3


def test_a_released_array_opens():
    folder = Path(__file__).parent / "data" / "compressed_1"
    result = zarr.open_array(folder / "array.zarr", mode="r")[:]
    np.testing.assert_allclose(result, np.load(folder / "array.npy"), rtol=0, atol=1e-9)
