"""Arrays on devices that NumPy cannot read."""

import math
import os
import pickle
import sys

import array_api_strict as xp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

import sklearn_tensor as st
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import ALL, error, make, planted

DEVICE = xp.Device("device1")
X = planted((80, 70, 60), 4, noise=0.1) + 0.01
SMALL = planted((20, 12, 10), 3, noise=0.1)


def there(array, device=DEVICE):
    return xp.asarray(array, device=device)


def here(array):
    return np.from_dlpack(array)


@pytest.fixture
def moved(monkeypatch):
    """The sizes of what left the device. DLPack is its only way out."""
    sizes = []
    kind = type(there(0))
    export = kind.__dlpack__

    def counting(self, **options):
        sizes.append(math.prod(self.shape))
        return export(self, **options)

    monkeypatch.setattr(kind, "__dlpack__", counting)
    return sizes


def assert_alike(model, twin, data=X, tolerance=1e-9):
    assert twin.relative_error_ == pytest.approx(model.relative_error_, abs=tolerance)
    assert error(model.reconstruct(), twin.reconstruct()) < 1e3 * tolerance
    assert error(twin.transform(data), twin.transform(there(data))) < tolerance
    assert twin.score(there(data)) == pytest.approx(model.score(data), abs=tolerance)


@pytest.mark.parametrize("cls", ALL)
def test_a_fit_equals_numpys_and_leaves_the_data_there(cls, moved):
    twin = make(cls, rank=2).fit(there(X))
    assert 0 < sum(moved) < 0.1 * X.size
    assert_alike(make(cls, rank=2).fit(X), twin)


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
def test_each_call_at_a_given_rank_moves_little(options, moved):
    twin = st.RBKITucker(random_state=0, **options)
    for call in (twin.fit, twin.transform, twin.score):
        moved.clear()
        call(there(X))
        assert sum(moved) < 0.1 * X.size
    assert_alike(st.RBKITucker(random_state=0, **options).fit(X), twin)


@pytest.mark.parametrize("options", [{}, {"max_error": 0.2}, {"rank": 0.9, "center": True}])
def test_chosen_ranks_are_numpys(options):
    assert_alike(*(st.RBKITucker(random_state=0, **options).fit(Z) for Z in (X, there(X))))


def test_a_small_error_in_float32_is_measured_there(moved):
    data = planted((80, 70, 60), 3, noise=1e-3).astype("f4")
    model = st.RBKITucker(3, random_state=0).fit(there(data))
    assert sum(moved) < 0.1 * data.size
    assert model.core_.dtype == np.float32
    assert model.relative_error_ == pytest.approx(error(data, model.reconstruct()), rel=0.01)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("data", [SMALL * 1e200, SMALL * 1e-200, (9 * SMALL).astype("i2")])
def test_extreme_units_and_integers(data, center):
    fits = [st.HOSVD(3, center=center).fit(Z) for Z in (data, there(data))]
    assert fits[1].score(there(data)) == pytest.approx(fits[0].score(data))
    assert_allclose(fits[1].transform(there(data)), fits[0].transform(data), rtol=1e-6)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "inf"), (1e20, "fill")])
def test_bad_values_are_refused(value, message):
    spoiled = there(np.where(SMALL.max() == SMALL, value, SMALL))
    for call in (st.RBKITucker(2, center=True).fit, st.RBKITucker(2).fit(SMALL).transform):
        with pytest.raises(ValueError, match=message):
            call(spoiled)


def test_a_customary_fill_value_is_named():
    with pytest.raises(ValueError, match="contains -9999"):
        st.RBKITucker(2).fit(there(np.where(np.quantile(X, 0.9) < X, -9999, X)))


@pytest.mark.parametrize("options", [{"rank": 3, "center": True}, {"max_error": 1e-6}, {}])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_device_without_float64(options, dtype):
    devices = [d for d in xp.__array_namespace_info__().devices() if "no_float64" in str(d)]
    if not devices:
        pytest.skip("This array-api-strict has no such device.")
    data = (9 * SMALL).astype(dtype)
    held = there(data, devices[0])
    model, twin = (st.RBKITucker(random_state=0, **options).fit(Z) for Z in (data, held))
    assert twin.score(held) == pytest.approx(model.score(data), abs=1e-5)


@pytest.mark.skipif("SCIPY_ARRAY_API" not in os.environ, reason="This SciPy is too old.")
def test_under_dispatch_results_are_in_the_kind_of_the_input(tmp_path, moved):
    rows = X.reshape(80, -1)
    model = st.RBKITucker(3, center=True, sample_shape=(70, 60), random_state=0)
    with config_context(array_api_dispatch=True):
        codes = model.fit_transform(there(rows))
        back = model.inverse_transform(codes)
        assert sum(moved) < 0.1 * X.size
        assert codes.device == back.device == model.core_.device == model.mean_.device == DEVICE
        assert st.TKCP(2).fit_transform(there(SMALL)).device == DEVICE
    assert_allclose(here(back), model.inverse_transform(model.transform(rows)), atol=1e-12)
    st.io.save(model, tmp_path / "model")
    for twin in (st.io.load(tmp_path / "model"), model.truncate(None), model.without_samples()):
        assert_allclose(np.abs(twin.transform(rows)), np.abs(here(codes)), atol=1e-9)
    assert error(model.reconstruct(), pickle.loads(pickle.dumps(model)).reconstruct()) == 0
    assert isinstance(model.fit(there(rows)).core_, np.ndarray)


Y = np.arange(20) % 2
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
    "ridge": lambda Z, y: st.TensorRidge().fit(Z, y).predict(Z),
    "search": lambda Z, _: st.RankSearchCV(st.HOSVD(), {"rank": [2, 3]}).fit(Z).best_score_,
    "curve": lambda Z, _: st.model_selection.rank_curve(st.HOSVD(), Z, [2])["error"],
}


@pytest.mark.parametrize("name", CALLS)
def test_every_other_call_takes_them(name):
    assert_allclose(CALLS[name](there(SMALL), there(Y)), CALLS[name](SMALL, Y), atol=1e-6)


def test_the_extra_is_needed_only_where_numpy_cannot_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "array_api_compat", None)
    assert st.HOSVD(2).fit(xp.asarray(SMALL)).rank_ == (2, 2, 2)
    with pytest.raises(ImportError, match=r"sklearn-tensor\[array-api\]"):
        st.HOSVD(2).fit(there(SMALL))


def test_an_out_on_a_device_is_refused():
    with pytest.raises(TypeError, match="cannot be filled in place"):
        st.denoise(SMALL, out=there(0 * SMALL))
