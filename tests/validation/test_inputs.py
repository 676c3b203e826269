"""Ordinary and hard inputs give the result of their clean equivalent, in every estimator."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import randint
from tensorly.backend.numpy_backend import NumpyBackend

from sklearn_tensor import HOSVD, RBKITucker, TensorDenoiser, denoise
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import (
    ALL,
    FEW_SWEEPS,
    NO_SIGNAL,
    TUCKER,
    assert_orthonormal,
    error,
    gaussian,
    make,
    planted,
    project,
)

pytestmark = pytest.mark.filterwarnings("error", FEW_SWEEPS, NO_SIGNAL)

# Whole numbers that every dtype holds exactly.
CLEAN = np.round(12 * planted((30, 16, 14), 3, noise=0.1).clip(-5, 5) + 64)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


FORMS = {
    "fortran": np.asfortranarray,
    "permuted": lambda X: X.transpose(1, 0, 2).copy().transpose(1, 0, 2),
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "nested lists": np.ndarray.tolist,
    "list of images": list,
    "masked": lambda X: np.ma.masked_array(X, mask=False),
    **{
        code: lambda X, code=code: X.astype(code)
        for code in [">f8", "f2", "g", "O", "u1", "i1", ">u2", "i2", "u4", "i4", "u8", "i8"]
    },
}


@pytest.fixture(params=ALL)
def cls(request):
    return request.param


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_tensor(cls, form):
    X = FORMS[form](CLEAN)
    model, expected = make(cls).fit(X), make(cls).fit(CLEAN)
    assert error(expected.reconstruct(), model.reconstruct()) < 1e-9
    assert error(project(expected, CLEAN), project(model, X)) < 1e-9
    assert model.score(X) == pytest.approx(expected.score(CLEAN))
    assert_array_equal(np.asarray(X, float), CLEAN)


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_tensor_in_the_denoisers(form):
    X, denoiser = FORMS[form](CLEAN), TensorDenoiser(HOSVD())
    assert error(denoise(CLEAN, block_shape=12), denoise(X, block_shape=12)) < 1e-6
    for step in denoiser, TensorDenoiser(), AxisScaler():
        assert error(step.fit_transform(CLEAN), step.fit_transform(X)) < 1e-9


def test_bool(cls):
    X = CLEAN > 64
    assert error(make(cls).fit(1.0 * X).reconstruct(), make(cls).fit(X).reconstruct()) < 1e-9


@pytest.mark.parametrize(
    "table",
    [
        lambda rows: rows.view(np.matrix),
        pd.DataFrame,
        pl.DataFrame,
        lambda rows: pd.DataFrame(rows).convert_dtypes(),
    ],
)
def test_tables_with_sample_shape(cls, table):
    rows = table(CLEAN.reshape(30, -1))
    model = make(cls, sample_shape=(16, 14)).fit(rows)
    expected = project(make(cls).fit(CLEAN), CLEAN).reshape(30, -1)
    assert error(expected, project(model, rows)) < 1e-9


def test_parameters_as_searches_give_them(cls):
    three = randint(3, 4).rvs(random_state=0)
    count = {"TKCP": 0, "TKTensorTrain": 2}.get(cls.__name__, 3)
    ranks = [three, np.uint8(3), np.array(3)] + ([[3] * count, np.full(count, 3)] if count else [])
    options = {"center": np.True_}
    if cls is not HOSVD:
        options |= {"q": np.int64(1), "sketch_size": np.array([8, 8, 8])}
        options |= {"sampling_rate": np.float32(0.5), "random_state": np.int32(0)}
    plain = {name: value.tolist() for name, value in options.items()}
    expected = make(cls, 3, **plain).fit(CLEAN).reconstruct()
    for rank in ranks:
        assert_array_equal(make(cls, rank, **options).fit(CLEAN).reconstruct(), expected)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(
    ("dtype", "scale", "tolerance"),
    [
        ("f8", 1e-150, 1e-8),
        ("f8", 1e150, 1e-8),
        ("f8", 1e-300, 1e-8),
        ("f8", 1e300, 1e-8),
        ("f4", 1e-25, 2e-3),
        ("f4", 1e25, 2e-3),
    ],
)
def test_extreme_scales(cls, dtype, scale, tolerance, center):
    X = planted((30, 16, 14), 3, noise=0.05)
    scaled = (X * scale).astype(dtype)
    for rank in [3, "auto"] if cls in TUCKER else [3]:
        expected, model = (make(cls, rank, center=center).fit(data) for data in (X, scaled))
        assert error(expected.reconstruct(), model.reconstruct() / scale) < tolerance
        assert error(project(expected, X), project(model, scaled) / scale) < tolerance
        assert model.relative_error_ == pytest.approx(expected.relative_error_, abs=tolerance)
        assert model.score(scaled) == pytest.approx(expected.score(X), abs=tolerance)


def test_centring_data_far_from_zero(cls):
    X = planted((30, 16, 14), 3, noise=0.05)
    for rank in [3, "auto"] if cls in TUCKER else [3]:
        near, far = (make(cls, rank, center=True).fit(data) for data in (X, X + 1e6))
        assert error(near.reconstruct(), far.reconstruct() - 1e6) < 1e-7


DEGENERATE = {
    "unit axes": gaussian(9, 1, 7, 1),
    "one sample": gaussian(1, 9, 8),
    "one feature": gaussian(9, 1),
    "one entry": np.full((1, 1), 2.0),
    "order 6": gaussian(4, 3, 4, 2, 3, 2),
    "zero": np.zeros((40, 30, 26)),
    "constant": np.full((40, 30, 26), 0.1),
    "long constant": np.ones((300, 280, 17), np.float32),
    "repeated slices": np.repeat(gaussian(2, 30, 26), 20, axis=0),
    "tied values": np.eye(30)[:, :, None] * np.eye(30),
    "one spike": np.pad(np.ones((1, 1, 1)), 15),
}


@pytest.mark.parametrize("center", ["codes", True])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_tensors(cls, name, center):
    X = DEGENERATE[name]
    tolerance = 1e-7 if X.dtype == np.float64 else 1e-4
    for rank in [3, "auto", (9,) + (2,) * (X.ndim - 1)] if cls in TUCKER else [3]:
        model = make(cls, rank, center=center).fit(X)
        assert_orthonormal(model)
        norm = np.linalg.norm(X.astype(float)) or 1.0
        true_error = np.linalg.norm((X - model.reconstruct()).astype(float)) / norm
        assert model.relative_error_ == pytest.approx(true_error, abs=tolerance)
        assert 1 - model.score(X) <= true_error + tolerance
        if name in ("zero", "constant", "long constant", "one entry"):
            assert true_error < tolerance


class BrokenBackend(NumpyBackend, backend_name="broken"):
    """Stands for a backend of another library: no NumPy array gets through it."""

    def __getattribute__(self, name):
        if name.startswith("_") or name == "backend_name":
            return super().__getattribute__(name)
        raise AssertionError(f"The TensorLy backend was asked for {name}.")


def test_tensorlys_backend_is_neither_used_nor_changed(cls):
    expected = project(make(cls).fit(CLEAN), CLEAN)
    with tensorly.backend_context(BrokenBackend()):
        result = project(make(cls).fit(CLEAN), CLEAN)
        assert tensorly.get_backend() == "broken"
    assert_array_equal(result, expected)


def test_fits_in_threads():
    def fit(cls):
        return make(cls).fit(CLEAN).reconstruct()

    with ThreadPoolExecutor(4) as pool:
        for cls, result in zip(ALL * 2, pool.map(fit, ALL * 2), strict=True):
            assert_allclose(result, fit(cls), rtol=1e-9)


def test_the_global_random_state_is_left_alone():
    before = np.random.get_state()  # noqa: NPY002
    for cls in ALL:
        cls(2).fit(CLEAN)
    denoise(CLEAN, estimator=RBKITucker())
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
