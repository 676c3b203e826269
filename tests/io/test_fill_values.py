"""A gap stays a gap, and data never becomes one."""

import warnings

import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import ndimage

from sklearn_tensor import io
from tests.helpers import error, gaussian

FIELD = ndimage.gaussian_filter(gaussian(20, 30, 28), 3)
FIELD /= FIELD.std()


def round_trip(X, **options):
    return io.decompress(io.compress(X, **options))


def assert_same_gaps(X, result, fills):
    for fill in np.array(fills, X.dtype):
        np.testing.assert_array_equal(result == fill, fill == X)


@pytest.mark.parametrize(
    ("dtype", "fills"),
    [("u1", [255]), ("u1", [0]), ("i2", [-1]), ("i2", [99, 100, 101]), ("f4", [0, 100, np.inf])],
)
def test_declared_values_come_back_and_no_other_entry_takes_them(dtype, fills):
    X = np.rint(100 + 60 * FIELD).clip(1, 254).astype(dtype)
    for n, fill in enumerate(fills):
        X[:, 4 * n : 4 * n + 3, :9] = fill
    result = round_trip(X, max_abs_error=4, fill_value=fills)
    assert_same_gaps(X, result, fills)
    seen = ~np.isin(X, fills)
    assert 2 < np.abs(result[seen].astype(float) - X[seen]).max() <= 4


@pytest.mark.parametrize("count", [1, 300])
@pytest.mark.parametrize("fills", [[-9999, -999], [1e20, -9999, 9.96921e36, -999.9, 32767, -99.99]])
def test_customary_values_need_not_be_declared(fills, count):
    X = (15 + 5 * FIELD).astype("f4")
    X.flat[np.random.default_rng(0).choice(X.size, count * len(fills), replace=False)] = fills
    result, seen = round_trip(X, max_error=0.01), ~np.isin(X, np.float32(fills))
    assert_same_gaps(X, result, fills)
    assert 0.009 < error(X[seen], result[seen]) <= 0.01


@pytest.mark.parametrize("top", [999, 9999, 32767])
@pytest.mark.parametrize("bound", [1, 2, 5])
def test_saturation_at_a_customary_value_keeps_the_bound(top, bound):
    X = np.minimum(np.rint(top - 19 + 30 * FIELD + 3 * gaussian(*FIELD.shape)), top).astype("i2")
    result = round_trip(X, max_abs_error=bound)
    assert_same_gaps(X, result, [top])
    assert np.abs(result.astype(int) - X).max() <= bound


def test_no_integer_is_rounded_onto_a_customary_value_that_is_absent():
    X = np.minimum(np.rint(9980 + 30 * FIELD + 3 * gaussian(*FIELD.shape)), 9998).astype("i2")
    assert 9999 not in round_trip(X, max_abs_error=5)


@pytest.mark.parametrize(("fill", "message"), [(256, "uint8"), (0.5, "uint8"), ("0", "a number")])
def test_a_value_that_the_data_cannot_hold_is_refused(fill, message):
    with pytest.raises(ValueError, match=f"fill_value.*{message}"):
        io.compress(np.ones(9, "u1"), max_error=0.1, fill_value=fill)


@pytest.mark.parametrize("declared_to", ["zarr", "codec"])
def test_xarray_finds_its_gaps_again(declared_to):
    X = np.where(FIELD[:1] > 0.5, np.nan, np.rint(230 + 12 * FIELD).clip(0, 254))
    encoding = {"dtype": "u1", "_FillValue": 255, "chunks": (16, 16, 16)}
    if declared_to == "zarr":
        encoding |= {"fill_value": 255, "serializer": io.TuckerCodec(max_abs_error=2)}
    else:
        encoding |= {"serializer": io.TuckerCodec(max_abs_error=2, fill_value=255)}
    store = zarr.storage.MemoryStore()
    data = xr.Dataset({"v": (("t", "y", "x"), X)})
    data.to_zarr(store, encoding={"v": encoding}, consolidated=False)
    np.testing.assert_allclose(xr.open_zarr(store, consolidated=False).v, X, rtol=0, atol=2)


def test_the_codec_keeps_its_fill_values_in_the_metadata():
    codec, store = io.TuckerCodec(max_error=0.1, fill_value=[-np.inf, 7]), {}
    zarr.create_array(store, data=FIELD, serializer=codec)
    assert zarr.open_array(store).serializer == codec != io.TuckerCodec(max_error=0.1)


def random_array(rng):
    """Data that may saturate, its declared fill values, and its bounds."""
    dtype = np.dtype(rng.choice(["u1", "i1", "i2", "u2", "i4", "i8", "f2", "f4", "f8"]))
    ndim = rng.integers(1, 5)
    shape = tuple(int(n) for n in rng.integers(2, round(5000 ** (1 / ndim)), ndim))
    field = ndimage.gaussian_filter(rng.standard_normal(shape), rng.choice([0, 1, 3]))
    spread = rng.choice([3, 30, 300])
    X = rng.choice([0, 100, 9990]) + spread * field / field.std()
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    X = X.clip(max(limits.min, rng.choice([0, -999])), min(limits.max, rng.choice([255, 9999])))
    X = (np.rint(X) if rng.random() < 0.5 else X).astype(dtype)
    fills = rng.choice(np.array([0, 1, 100, 127, X.max()], dtype), rng.integers(1, 4))
    for gap in [*fills, *[np.nan] * (dtype.kind == "f")]:
        X[rng.random(shape) < rng.choice([0, 0.01, 0.4])] = gap
    absolute = {"max_abs_error": max(spread * rng.choice([0.01, 0.1, 1]), 8 * (dtype == "f2"))}
    relative = {"max_error": rng.choice([0.002, 0.05])}
    return X, fills, rng.choice([absolute, relative, absolute | relative])


@pytest.mark.parametrize("seed", range(150))
def test_the_codec_keeps_gaps_and_its_bound(seed):
    rng = np.random.default_rng(seed)
    X, fills, bounds = random_array(rng)
    chunks = tuple(int(rng.integers(n // 2 + 1, n + 2)) for n in X.shape)
    codec = io.TuckerCodec(**bounds, fill_value=fills[1:])
    array = zarr.create_array(
        {}, shape=X.shape, dtype=X.dtype, chunks=chunks, fill_value=fills[0], serializer=codec
    )
    step = int(rng.choice([len(X), chunks[0], len(X) // 3 + 1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for start in range(0, len(X), step):
            array[start : start + step] = X[start : start + step]
    result = array[:]

    assert_same_gaps(X, result, fills)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(X))
    told = [each for each in caught if "Part of a stored chunk" in str(each.message)]
    assert len(told) <= (step not in (len(X), chunks[0]))
    seen = ~np.isnan(X) & ~np.isin(X, fills)
    errors = result[seen].astype(float) - X[seen]
    assert np.abs(errors).max(initial=0) <= bounds.get("max_abs_error", np.inf)
    if "max_error" in bounds:
        assert np.linalg.norm(errors) <= bounds["max_error"] * np.linalg.norm(X[seen].astype(float))


@pytest.mark.parametrize("codes", [[-8888, -7777], [-9998, -9997, 8888]])
def test_several_codes_far_from_the_data_do_not_hide_each_other(codes):
    X = 15 + 5 * FIELD
    X[: len(codes)] = np.reshape(codes, (-1, 1, 1))
    result = round_trip(X, max_error=0.01)
    assert_same_gaps(X, result, codes)
    assert error(X[len(codes) :], result[len(codes) :]) <= 0.01


def test_a_declared_value_counts_after_the_data_was_widened():
    X = np.where(FIELD > 1, -8.8, 5 * FIELD).astype("f4").astype("f8")
    assert_same_gaps(X, round_trip(X, max_error=0.05, fill_value=-8.8), [np.float32(-8.8)])
