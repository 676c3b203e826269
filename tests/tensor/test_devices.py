"""Arrays on devices that NumPy cannot read: a simulated one, and a GPU with the option --gpu."""

import math
import os
import pickle
import sys
from functools import partial
from importlib import import_module

import array_api_strict as xp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.pipeline import make_pipeline

import sklearn_tensor as st
from sklearn_tensor._tensor.device import is_foreign, to_host
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import ALL, CountingArray, error, make, planted

X = planted((80, 70, 60), 4, noise=0.1) + 0.01
SMALL = planted((20, 12, 10), 3, noise=0.1)
Y = np.arange(20) % 2


def pytest_generate_tests(metafunc):
    if "library" in metafunc.fixturenames:
        metafunc.parametrize("library", ["simulated", *metafunc.config.getoption("gpu")])


def simulated(array):
    return xp.asarray(array, device=xp.Device("device1"))


@pytest.fixture
def there(library):
    """A function that puts an array on the device."""
    if library == "simulated":
        yield simulated
    elif library == "torch":
        yield partial(import_module("torch").asarray, device="cuda")
    elif library == "cupy":
        yield import_module("cupy").asarray
    else:
        jax = import_module("jax")
        with jax.enable_x64(True):
            yield partial(jax.device_put, device=jax.devices("gpu")[0])


@pytest.fixture
def moved(monkeypatch, library):
    """The sizes of what left the device."""
    if library == "jax":
        pytest.skip("NumPy reads the arrays of JAX.")
    sizes = []

    def counting(export):
        def call(array, **options):
            if is_foreign(array):
                sizes.append(math.prod(array.shape))
            return export(array, **options)

        return call

    if library == "simulated":  # DLPack is its only way out.
        kind = type(simulated(0))
        monkeypatch.setattr(kind, "__dlpack__", counting(kind.__dlpack__))
    else:
        for name, module in list(sys.modules.items()):
            if name.startswith("sklearn_tensor") and "to_host" in vars(module):
                monkeypatch.setattr(module, "to_host", counting(to_host))
    return sizes


@pytest.fixture
def rough_products(library, monkeypatch):
    """The device multiplies float32 in TF32, which keeps three digits. JAX does by default."""
    if library == "simulated":
        kind = type(simulated(0))
        exact = kind.__matmul__

        def rounded(array):
            bits = np.ascontiguousarray(np.from_dlpack(array)).view(np.int32)
            return simulated(((bits + 0x1000) & ~0x1FFF).view(np.float32))

        def product(left, right):
            if left.dtype == xp.float32:
                return exact(rounded(left), rounded(right))
            return exact(left, right)

        monkeypatch.setattr(kind, "__matmul__", product)
    elif library == "torch":
        monkeypatch.setattr(import_module("torch").backends.cuda.matmul, "allow_tf32", True)
    elif library == "cupy" and not os.environ.get("CUPY_TF32"):
        pytest.skip("CuPy takes TF32 from the environment: set CUPY_TF32=1 for this test alone.")


def assert_alike(model, twin, there, data=X, tolerance=1e-9):
    assert twin.relative_error_ == pytest.approx(model.relative_error_, abs=tolerance)
    assert error(model.reconstruct(), twin.reconstruct()) < 1e3 * tolerance
    assert error(twin.transform(data), twin.transform(there(data))) < tolerance
    assert twin.score(there(data)) == pytest.approx(model.score(data), abs=tolerance)


@pytest.mark.parametrize("cls", ALL)
def test_a_fit_equals_numpys_and_leaves_the_data_there(cls, moved, there):
    twin = make(cls, rank=2).fit(there(X))
    assert 0 < sum(moved) < 0.1 * X.size
    assert_alike(make(cls, rank=2).fit(X), twin, there)


@pytest.mark.parametrize(
    "options",
    [
        {"rank": 4, "center": True},
        {"rank": (None, 4, 4)},
        {"rank": 4, "sampling_rate": 0.3},
        {"rank": 4, "sequential": False, "n_refine": 0, "q": 2, "sketch_size": 6},
        {"rank": 4, "n_refine": 3},
    ],
    ids=str,
)
def test_each_call_at_a_given_rank_moves_little(options, moved, there):
    twin = st.RBKITucker(random_state=0, **options)
    for call in (twin.fit, twin.transform, twin.score):
        moved.clear()
        call(there(X))
        assert sum(moved) < 0.1 * X.size
    assert_alike(st.RBKITucker(random_state=0, **options).fit(X), twin, there)


@pytest.mark.parametrize("options", [{}, {"max_error": 0.2}, {"rank": 0.9, "center": True}])
def test_chosen_ranks_are_numpys(options, there):
    assert_alike(*(st.RBKITucker(random_state=0, **options).fit(Z) for Z in (X, there(X))), there)


def test_a_small_error_in_float32_is_measured_there(moved, there):
    data = planted((80, 70, 60), 3, noise=1e-3).astype("f4")
    model = st.RBKITucker(3, random_state=0).fit(there(data))
    assert sum(moved) < 0.1 * data.size
    assert model.core_.dtype == np.float32
    assert model.relative_error_ == pytest.approx(error(data, model.reconstruct()), rel=0.01)


def test_rough_products_spoil_neither_the_rank_nor_a_bound(there, rough_products):
    quiet = planted((60, 50, 40), 4, noise=1e-4).astype("f4")
    assert st.RBKITucker(random_state=0).fit(there(quiet)).rank_ == (4, 4, 4)
    smooth = st.datasets.make_power_tensor((60, 50, 40)).astype("f4")
    model = st.RBKITucker(max_error=1e-4, random_state=0).fit(there(smooth))
    assert error(smooth, model.reconstruct()) <= 1e-4
    assert model.rank_ == st.RBKITucker(max_error=1e-4, random_state=0).fit(smooth).rank_


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("data", [SMALL * 1e200, SMALL * 1e-200, (9 * SMALL).astype("i2")])
def test_extreme_units_and_integers(data, center, there):
    fits = [st.HOSVD(3, center=center).fit(Z) for Z in (data, there(data))]
    assert fits[1].score(there(data)) == pytest.approx(fits[0].score(data))
    assert_allclose(fits[1].transform(there(data)), fits[0].transform(data), rtol=1e-6)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "inf"), (1e20, "fill")])
def test_bad_values_are_refused(value, message, there):
    spoiled = there(np.where(SMALL.max() == SMALL, value, SMALL))
    for call in (st.RBKITucker(2, center=True).fit, st.RBKITucker(2).fit(SMALL).transform):
        with pytest.raises(ValueError, match=message):
            call(spoiled)


def test_a_customary_fill_value_is_named(there):
    with pytest.raises(ValueError, match="contains -9999"):
        st.RBKITucker(2).fit(there(np.where(np.quantile(X, 0.9) < X, -9999, X)))


@pytest.mark.parametrize("options", [{"rank": 3, "center": True}, {"max_error": 1e-6}, {}])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_device_without_float64(options, dtype):
    devices = [d for d in xp.__array_namespace_info__().devices() if "no_float64" in str(d)]
    if not devices:
        pytest.skip("This array-api-strict has no such device.")
    data = (9 * SMALL).astype(dtype)
    held = xp.asarray(data, device=devices[0])
    model, twin = (st.RBKITucker(random_state=0, **options).fit(Z) for Z in (data, held))
    assert twin.score(held) == pytest.approx(model.score(data), abs=1e-5)


@pytest.mark.skipif("SCIPY_ARRAY_API" not in os.environ, reason="This SciPy is too old.")
def test_under_dispatch_codes_are_made_and_decoded_there(moved, there):
    model = st.RBKITucker(3, center=True, sample_shape=(70, 60), random_state=0)
    with config_context(array_api_dispatch=True):
        model.inverse_transform(model.fit_transform(there(X.reshape(80, -1))))
    assert 0 < sum(moved) < 0.1 * X.size


@pytest.mark.skipif("SCIPY_ARRAY_API" not in os.environ, reason="This SciPy is too old.")
def test_under_dispatch_results_are_in_the_kind_of_the_input(tmp_path, there):
    rows = X.reshape(80, -1)
    model = st.RBKITucker(3, center=True, sample_shape=(70, 60), random_state=0)
    with config_context(array_api_dispatch=True):
        codes = model.fit_transform(there(rows))
        back = model.inverse_transform(codes)
        for result in (codes, back, model.core_, model.mean_):
            assert result.device == there(SMALL).device
        assert st.TKCP(2).fit_transform(there(SMALL)).device == there(SMALL).device
    assert_allclose(to_host(back), model.inverse_transform(model.transform(rows)), atol=1e-12)
    st.io.save(model, tmp_path / "model")
    for twin in (st.io.load(tmp_path / "model"), model.truncate(None), model.without_samples()):
        assert_allclose(np.abs(twin.transform(rows)), np.abs(to_host(codes)), atol=1e-9)
    assert error(model.reconstruct(), pickle.loads(pickle.dumps(model)).reconstruct()) == 0
    assert isinstance(model.fit(there(rows)).core_, np.ndarray)


@pytest.mark.skipif("SCIPY_ARRAY_API" not in os.environ, reason="This SciPy is too old.")
@pytest.mark.parametrize("labelled", [False, True])
def test_under_dispatch_a_search_takes_samples_that_numpy_does_not_hold(labelled, there):
    steps = [st.HOSVD(), st.TensorLDA()] if labelled else [st.HOSVD()]
    search = st.RankSearchCV(make_pipeline(*steps), {"hosvd__rank": [2, 3]}, error_score="raise")
    y = Y if labelled else None
    expected = search.fit(SMALL, y).best_score_
    for held in (there(SMALL), CountingArray(SMALL)):
        with config_context(array_api_dispatch=True):
            assert search.fit(held, y).best_score_ == pytest.approx(expected)


CALLS = {
    "denoise": lambda Z, _: st.denoise(Z),
    "impute": lambda Z, _: st.impute(Z),
    "compress": lambda Z, _: st.io.decompress(st.io.compress(Z, max_error=0.1)),
    "psnr": lambda Z, _: st.metrics.psnr(Z, 0.9 * Z),
    "noise": lambda Z, _: st.metrics.estimate_noise(Z),
    "add_noise": lambda Z, _: st.datasets.add_noise(Z, 10, random_state=0),
    "scaler": lambda Z, _: AxisScaler().fit_transform(Z),
    "denoiser": lambda Z, _: st.TensorDenoiser().fit_transform(Z),
    "imputer": lambda Z, _: st.TensorImputer().fit_transform(Z),
    "robust": lambda Z, _: st.RobustTucker(3, random_state=0).fit_transform(Z),
    "stream": lambda Z, _: st.IncrementalTucker(3).fit(Z).score_samples(Z),
    "gaps": lambda Z, _: st.HOSVD(3, nan_policy="omit").fit_transform(Z),
    "lda": lambda Z, y: st.TensorLDA().fit(Z, y).predict_proba(Z),
    "classifier": lambda Z, y: st.TensorClassifier().fit(Z, y).predict_proba(Z),
    "lags": lambda Z, _: st.LagCovariance().fit_transform(Z),
    "discriminant": lambda Z, y: st.DiscriminantTucker(2).fit_transform(Z, y),
    "parafac2": lambda Z, _: st.Parafac2(2, random_state=0).fit_transform(Z),
    "non-negative": lambda Z, _: st.NonNegativeTucker(2, random_state=0).fit_transform(Z * Z),
    "list": lambda Z, _: st.HOSVD(2).fit_transform([Z[n, ...] for n in range(20)]),
    "lda score": lambda Z, y: st.TensorLDA().fit(Z, y).score(Z, y),
    "selection": lambda Z, y: st.HOSVD(2).fit(Z).reconstruct(y == 1),
    "ridge": lambda Z, y: st.TensorRidge().fit(Z, y).predict(Z),
    "search": lambda Z, _: st.RankSearchCV(st.HOSVD(), {"rank": [2, 3]}).fit(Z).best_score_,
    "curve": lambda Z, _: st.model_selection.rank_curve(st.HOSVD(), Z, [2])["error"],
}


@pytest.mark.parametrize("name", CALLS)
def test_every_other_call_takes_them(name, there):
    assert_allclose(CALLS[name](there(SMALL), there(Y)), CALLS[name](SMALL, Y), atol=1e-6)


def test_the_extra_is_needed_only_where_numpy_cannot_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "array_api_compat", None)
    assert st.HOSVD(2).fit(xp.asarray(SMALL)).rank_ == (2, 2, 2)
    with pytest.raises(ImportError, match=r"sklearn-tensor\[array-api\]"):
        st.HOSVD(2).fit(simulated(SMALL))


class Sharded:
    """As JAX's arrays on several devices: NumPy can read it, and DLPack cannot place it."""

    device = sharding = "two devices"

    def __array__(self, dtype=None, copy=None):
        return SMALL

    def __dlpack_device__(self):
        raise BufferError("It is on more than one device.")


def test_a_sharded_array_is_read_by_numpy():
    assert_allclose(st.HOSVD(2).fit(Sharded()).core_, st.HOSVD(2).fit(SMALL).core_)


def test_an_out_on_a_device_is_refused(there):
    with pytest.raises(TypeError, match="cannot be filled in place"):
        st.denoise(SMALL, out=there(0 * SMALL))
