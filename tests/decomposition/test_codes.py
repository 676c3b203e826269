"""The codes are what the next step of a Pipeline needs: centred, and true to distances."""

import dask.array as da
import numpy as np
import pytest
import sparse
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import sklearn_tensor as st
from tests.helpers import (
    ALL,
    FEW_SWEEPS,
    MAIN,
    CountingArray,
    error,
    gaussian,
    hidden,
    make,
    planted,
    project,
)

pytestmark = pytest.mark.filterwarnings(FEW_SWEEPS)
EVERY = [*ALL, st.RobustTucker, st.IncrementalTucker]
X = 5 + planted((60, 9, 8), 4, noise=0.2)


@pytest.mark.parametrize("cls", [cls for cls in EVERY if cls is not st.TKCP])
@settings(max_examples=6)
@given(
    shape=strategies.lists(strategies.integers(3, 7), min_size=2, max_size=3),
    rank=strategies.integers(1, 4),
    center=strategies.sampled_from(["codes", True, False]),
    seed=strategies.integers(0, 100),
)
def test_codes_lie_as_far_apart_as_the_projected_samples(cls, shape, rank, center, seed):
    samples = 2 + planted((30, *shape), 3, noise=0.3, seed=seed)
    model = make(cls, rank, center=center).fit(samples[:22])
    projected = project(model, samples[22:]).reshape(8, -1)
    assert_allclose(pdist(model.transform(samples[22:])), pdist(projected), rtol=1e-6)


@pytest.mark.parametrize("cls", [cls for cls in EVERY if cls is not st.TKCP])
def test_centred_codes_leave_the_projection_as_it_is(cls):
    model, plain = (make(cls, center=center).fit(X) for center in ("codes", False))
    assert_allclose(model.transform(X).mean(axis=0), 0, atol=1e-2 * model.transform(X).std())
    assert_allclose(project(model, X), project(plain, X), atol=1e-9)
    assert plain.code_mean_ is None


@pytest.mark.parametrize(
    "held",
    [da.from_array(X, chunks=20), CountingArray(X), sparse.COO(X), hidden(X, 0.2), X.astype("f4")],
    ids=["dask", "stored", "sparse", "gaps", "float32"],
)
def test_every_kind_of_input_gets_centred_codes(held):
    codes = np.asarray(st.RBKITucker(3, nan_policy="omit").fit_transform(held))
    assert_allclose(codes.mean(axis=0), 0, atol=1e-4)


def test_a_stream_centres_on_all_its_batches():
    model = st.IncrementalTucker(4)
    drifting = X + np.linspace(0, 3, 60)[:, None, None]
    for batch in np.split(drifting, 4):
        model.partial_fit(batch)
    assert_allclose(model.transform(drifting).mean(axis=0), 0, atol=1e-9)


@pytest.mark.parametrize("cls", [*MAIN, st.IncrementalTucker])
def test_whitened_codes_are_uncorrelated_and_decode_alike(cls, tmp_path):
    model = make(cls, whiten=True).fit(X)
    codes = model.transform(X)
    assert_allclose(np.cov(codes.T), np.eye(codes.shape[1]), atol=0.02)
    assert error(project(make(cls).fit(X), X), model.inverse_transform(codes)) < 1e-8
    st.io.save(model, tmp_path / "model.npz")
    assert_allclose(st.io.load(tmp_path / "model.npz").transform(X), codes, atol=1e-8)


def test_whitening_a_table_is_that_of_pca():
    rows = X.reshape(60, -1)
    ours = st.HOSVD(4, center=True, whiten=True).fit_transform(rows)
    assert_allclose(np.abs(ours), np.abs(PCA(4, whiten=True).fit_transform(rows)), atol=1e-8)


def test_the_codes_of_a_ring_come_strongest_first():
    assert (np.diff(make(st.TKTensorRing).fit_transform(X).var(axis=0)) <= 1e-9).all()


def test_the_codes_of_cp_are_amounts_of_unit_components():
    model = make(st.TKCP).fit(X)
    components = model.inverse_transform(np.eye(3)).reshape(3, -1)
    assert_allclose(np.linalg.norm(components, axis=1), 1)
    assert_allclose(model.transform(X), model.factors_[0] * model.weights_, atol=1e-6)


def test_positive_cp_gives_no_negative_code():
    assert make(st.TKCP, positive=True).fit(X).transform(gaussian(20, 9, 8)).min() >= 0


@pytest.mark.parametrize("classifier", [SVC(), LogisticRegression(max_iter=2000)], ids=repr)
@pytest.mark.parametrize(
    "step", [make(st.RBKITucker, (16, 8, 8)), make(st.TKTensorRing, 4), make(st.TKCP, 16)], ids=repr
)
def test_a_classifier_does_as_well_as_after_pca(step, classifier):
    digits = load_digits()
    images, y = digits.images[:600] + (0 if isinstance(step, st.TKCP) else 20), digits.target[:600]
    ours = cross_val_score(make_pipeline(step, classifier), images, y, cv=3).mean()
    rows = images.reshape(600, -1)
    assert ours > cross_val_score(make_pipeline(PCA(16), classifier), rows, y, cv=3).mean() - 0.05


@pytest.mark.parametrize(
    "model",
    [st.RBKITucker(3), st.TensorDenoiser(), st.TensorLDA(), st.DiscriminantTucker()],
    ids=repr,
)
def test_a_lazy_transform_does_not_follow_a_new_fit(model):
    y = np.arange(60) % 3
    lazy = model.fit(X, y).transform(da.from_array(X, chunks=(20, -1, -1)))
    expected = model.transform(X)
    model.fit(planted(X.shape, 2, 0.1, seed=5), y[::-1])
    assert_allclose(np.asarray(lazy), expected, atol=1e-9)
