"""Calls on a Dask array that leave its blocks where they are."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_tensor as st
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.dask_storage import DaskStorage
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import planted

X = planted((60, 12, 10), 3, noise=0.3)
Y = np.arange(60) % 3
HOLED = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
OMITTING = st.RBKITucker(3, nan_policy="omit", random_state=0)
CALLS = {
    "scaler": (HOLED, lambda Z: AxisScaler(axis=2).fit(Z).scale_),
    "fit_score": (X, lambda Z: st.metrics.fit_score(Z, 0.9 * Z[:, ::-1])),
    "denoiser": (X, lambda Z: st.TensorDenoiser().fit(X).score(Z)),
    "gcv": (X, lambda Z: st.metrics.gcv_scorer(st.TensorDenoiser().fit(X), Z)),
    "gaps": (HOLED, lambda Z: OMITTING.fit(X).score(Z)),
    "discriminant": (X, lambda Z: st.DiscriminantTucker().fit(X, Y).transform(Z)),
    "lda": (X, lambda Z: st.TensorLDA().fit(X, Y).predict_proba(Z)),
    "ridge": (X, lambda Z: st.TensorRidge().fit(X, Y).predict(Z)),
}


@pytest.mark.parametrize("name", CALLS)
def test_no_block_comes_to_the_caller(name, monkeypatch):
    data, call = CALLS[name]
    monkeypatch.setattr(DaskStorage, "read", lambda *_: pytest.fail("A block was fetched."))
    assert_allclose(call(da.from_array(data, chunks=(25, 7, 10))), call(data), atol=1e-9)


@pytest.mark.parametrize("cls", [st.DiscriminantTucker, st.TensorLDA])
def test_supervised_transforms_are_lazy_and_take_one_pass(cls, small_blocks):
    reads = []
    lazy = da.from_array(X, chunks=(60, 6, 5))
    lazy = lazy.map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0, 0)))
    features = cls().fit(X[:20], Y[:20]).transform(lazy)
    assert not reads
    features.compute()
    assert len(reads) == lazy.npartitions


def test_bad_values_are_refused_there():
    spoiled = da.from_array(np.where(X.max() == X, np.inf, X), chunks=20)
    with pytest.raises(ValueError, match="infinity"):
        AxisScaler().fit(X).transform(spoiled).compute()
    with pytest.raises(ValueError, match="X_approx contains infinity"):
        st.metrics.psnr(da.from_array(X), spoiled)
    with pytest.raises(ValueError, match="NaN"):
        st.TensorLDA().fit(X, Y).predict(da.from_array(HOLED))


@pytest.fixture(scope="module")
def large():
    """Too large to be sampled whole."""
    return da.from_array(planted((1100, 64, 64), 3, noise=0.3), chunks=(275, 64, 64), name=False)


def test_the_denoiser_learns_without_fetching_samples(large, monkeypatch):
    monkeypatch.setattr(DaskStorage, "read", lambda *_: pytest.fail("A block was fetched."))
    model = st.TensorDenoiser(random_state=0).fit(large)
    new = np.random.default_rng(0).standard_normal((2, *large.shape[1:]))
    assert np.linalg.norm(model.transform(new)) < 0.5 * np.linalg.norm(new)


def test_a_large_shrunken_tensor_stays_on_the_workers(large, monkeypatch):
    tensor = Tensor.open(DaskStorage(large), large.dtype)
    monkeypatch.setattr(Tensor, "project_now", lambda *_: pytest.fail("It was fetched."))
    assert tensor.project({1: np.eye(64, 40)}).shape == (1100, 40, 64)
