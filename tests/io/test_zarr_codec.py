import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

from sklearn_tensor import RBKITucker, denoise, io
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
    with pytest.raises(ValueError, match="complex64 itself rounds"):
        create(store, (X + 1j).astype("c8"), io.TuckerCodec(max_error=1e-9))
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


@pytest.fixture(params=["BatchedCodecPipeline", "FusedCodecPipeline"])
def pipeline(request):
    if not hasattr(zarr.core.codec_pipeline, request.param):
        pytest.skip("This release of Zarr has no such pipeline.")
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{request.param}"}):
        yield


@pytest.fixture
def partial_writes():
    """A function that counts the warnings of them so far."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: sum("write whole chunks" in str(each.message) for each in caught)


LAYOUTS = [{}, {"compressors": "auto"}, {"chunks": (2, 25, 11), "shards": (16, 25, 22)}]


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_only_a_write_to_part_of_a_stored_chunk_warns(layout, pipeline, partial_writes):
    array = create({}, X, io.TuckerCodec(max_abs_error=0.01), **layout)
    assert np.abs(array[:] - X).max() <= 0.01
    array[:16] = X[:16]
    array[16:] = X[16:]
    da.store(da.from_array(X, array.shards or array.chunks), array)
    assert partial_writes() == 0
    for n in range(3):
        array[n] = X[n]
    assert partial_writes() == 1


def test_appending_keeps_the_bound_and_warns_only_of_single_steps(pipeline, partial_writes):
    for step, expected in [(16, 0), (4, 1)]:
        array = create({}, X[:0], io.TuckerCodec(max_abs_error=0.01))
        for start in range(0, len(X), step):
            array.append(X[start : start + step])
        assert partial_writes() == expected
        assert np.abs(array[:] - X).max() <= 0.01


def test_exact_integers_may_be_written_in_any_parts(partial_writes):
    counts = np.rint(100 * X).astype("i2")
    array = create({}, counts, io.TuckerCodec(max_abs_error=0.5))
    array[3] = counts[3]
    assert partial_writes() == 0
    np.testing.assert_array_equal(array[:], counts)


@pytest.mark.parametrize("job", ["denoise", "reconstruct", "flat"])
def test_out_gets_each_chunk_once(job, small_blocks, partial_writes):
    model = RBKITucker(3, sample_shape=X.shape[1:], random_state=0)
    rows = X.reshape(len(X), -1)
    make = {
        "denoise": lambda **out: denoise(X, noise_std=0.1, effort="low", **out),
        "reconstruct": RBKITucker(3, random_state=0).fit(X).reconstruct,
        "flat": lambda **out: model.inverse_transform(model.fit_transform(rows), **out),
    }[job]
    expected = make()
    chunks = (13,) * X.ndim if job != "flat" else (13, 200)
    codec = io.TuckerCodec(max_abs_error=0.01)
    out = zarr.create_array({}, shape=expected.shape, dtype="f8", chunks=chunks, serializer=codec)
    make(out=out)
    assert partial_writes() == 0
    assert np.abs(out[:] - expected).max() <= 0.01 + 1e-9


@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not")
@pytest.mark.parametrize("astype", ["f8", "i4"])
def test_chunks_behind_a_filter_are_read(astype, pipeline):
    filters = pytest.importorskip("zarr.codecs.numcodecs")
    hundredths = filters.FixedScaleOffset(offset=273, scale=100, dtype="f8", astype=astype)
    turned = zarr.codecs.TransposeCodec(order=(2, 0, 1))
    codec = io.TuckerCodec(max_abs_error=1)
    array = create({}, 280 + X, codec, filters=[turned, hundredths], chunks=(16, 12, 10))
    assert np.abs(array[:] - 280 - X).max() <= 0.015 + 1e-9


def test_a_codec_that_was_pickled_without_fill_value_works():
    codec = io.TuckerCodec(max_abs_error=0.01)
    del vars(codec)["fill_value"]
    assert np.abs(create({}, X, pickle.loads(pickle.dumps(codec)))[:] - X).max() <= 0.01


def test_a_partial_write_warns_inside_nested_codecs(pipeline, partial_writes):
    inner = [io.TuckerCodec(max_abs_error=0.01)]
    sharding = zarr.codecs.ShardingCodec(chunk_shape=(5, 25, 22), codecs=inner)
    array = create({}, X, sharding, chunks=(10, 25, 22), compressors="auto")
    assert partial_writes() == 0
    array[3] = X[3]
    assert partial_writes() == 1


@pytest.mark.parametrize(
    ("given", "expected"), [(-9, [-9]), ("Infinity", ["Infinity"]), (None, None)]
)
def test_a_dictionary_may_have_one_fill_value(given, expected):
    codec = io.TuckerCodec.from_dict({"configuration": {"max_error": 0.1, "fill_value": given}})
    assert codec.to_dict()["configuration"].get("fill_value") == expected


def test_under_the_default_filter_each_array_warns_of_its_first_partial_write():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("default", UserWarning)
        for _ in range(2):
            options = {"chunks": (4, 8), "dtype": "f8", "serializer": io.TuckerCodec(0.1)}
            stored = zarr.create_array({}, shape=(4, 8), **options)
            for row in range(4):
                stored[row] = np.arange(8.0)
    assert sum("Part of a stored chunk" in str(each.message) for each in said) == 2


def test_chunks_of_unequal_length_are_read_and_written():
    X = planted((10, 12, 14), 2, noise=0.1)
    options = {"shape": X.shape, "dtype": "f8", "chunks": [[3, 7], [12], [4, 10]]}
    with zarr.config.set({"array.rectilinear_chunks": True}):
        try:
            stored, out = (zarr.create_array({}, **options) for _ in range(2))
        except TypeError:
            pytest.skip("This Zarr has no such chunks.")
        stored[:] = X
        assert error(denoise(X), denoise(stored, out=out)[:]) < 1e-6
        model = RBKITucker(2).fit(stored)
        assert error(RBKITucker(2).fit(X).reconstruct(), model.reconstruct(out=out)[:]) < 1e-9


@pytest.mark.filterwarnings("ignore:Part of a stored chunk")
@pytest.mark.parametrize("layout", ["plain", "shards", "nested"])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_after_each_of_random_boxes_and_appends(seed, layout, pipeline):
    rng = np.random.default_rng(seed)
    codec = io.TuckerCodec(max_abs_error=0.05)
    options = {"chunks": (4, 6, 10), "serializer": codec}
    if layout == "shards":
        options["shards"] = (8, 12, 10)
    if layout == "nested":
        sharding = zarr.codecs.ShardingCodec(chunk_shape=(4, 6, 10), codecs=[codec])
        options = {"chunks": (8, 12, 10), "serializer": sharding, "compressors": None}
    truth = np.zeros((5, 12, 10))
    array = zarr.create_array({}, shape=truth.shape, dtype="f8", **options)
    for _ in range(12):
        if rng.random() < 0.3:
            steps = rng.normal(size=(rng.integers(1, 4), 12, 10))
            truth = np.concatenate([truth, steps])
            array.append(steps)
        else:
            box = tuple(
                slice(*np.sort(rng.choice(n + 1, 2, replace=False)).tolist()) for n in truth.shape
            )
            array[box] = truth[box] = rng.normal(size=truth[box].shape)
        assert np.abs(array[:] - truth).max() <= 0.05


@pytest.mark.parametrize(("code", "dtype"), [(-1, "f8"), (-1, "i2"), (-5, "f4"), (255, "u1")])
def test_a_code_for_gaps_right_beside_the_data_comes_back(code, dtype):
    data = (40 * np.abs(X)).clip(0, 250).astype(dtype)
    data[:, :5, :5] = code
    array = create({}, data, io.TuckerCodec(max_abs_error=6))
    np.testing.assert_array_equal(array[:] == code, data == code)
