import pickle

import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from sklearn.utils.estimator_checks import parametrize_with_checks
from tensorly.decomposition import non_negative_tucker_hals

import sklearn_tensor as st
from sklearn_tensor import NonNegativeTucker
from tests.helpers import error, gaussian, peak_bytes

RANK = (4, 3, 5)
RNG = np.random.default_rng(0)
FACTORS = [RNG.random(shape) ** 3 for shape in zip((40, 25, 30), RANK, strict=True)]
CLEAN = tensorly.tucker_to_tensor((RNG.random(RANK) ** 2, FACTORS))
X = CLEAN + 0.3 * CLEAN.std() * gaussian(*CLEAN.shape)


@pytest.fixture(scope="module")
def model():
    return NonNegativeTucker(RANK, random_state=0).fit(X)


@parametrize_with_checks([NonNegativeTucker(2, random_state=0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_nothing_is_negative_and_the_fit_is_as_good_as_tensorlys(model):
    assert X.min() < 0 <= min(part.min() for part in [model.core_, *model.factors_])
    assert model.relative_error_ == pytest.approx(error(X, model.reconstruct()))
    theirs = non_negative_tucker_hals(X, RANK, n_iter_max=30, random_state=0).to_tensor()
    assert model.relative_error_ < 1.01 * error(X, theirs)
    assert error(CLEAN, model.reconstruct()) < 0.05
    assert_allclose(model.to_tensorly().to_tensor(), model.reconstruct(), atol=1e-10)


def test_the_codes_are_non_negative_least_squares_amounts(model):
    basis = model.inverse_transform(np.eye(4)).reshape(4, -1)
    assert_allclose(np.linalg.norm(basis, axis=1), 1)
    new = X[:10] - 2 * X[10:20]
    expected = [nnls(basis.T, sample.ravel())[0] for sample in new]
    assert_allclose(model.transform(new), expected, atol=1e-7)
    assert_allclose(model.inverse_transform(model.transform(X)), model.reconstruct(), atol=1e-7)


def test_it_is_repeatable_and_stops_by_tol(model):
    assert_array_equal(NonNegativeTucker(RANK, random_state=0).fit(X).core_, model.core_)
    assert NonNegativeTucker(RANK, tol=1e-2, random_state=0).fit(X).n_iter_ < model.n_iter_


def test_it_is_stored_drawn_and_searched(model, tmp_path):
    for each in (model, model.without_samples()):
        st.io.save(each, tmp_path / "model.npz")
        for stored in (st.io.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(each))):
            assert_allclose(stored.transform(X), model.transform(X), atol=1e-8)
    assert st.plotting.plot_factors(model).shape == (5, 3)
    curve = st.model_selection.rank_curve(model, X, [1, RANK], n_repeats=1)
    assert curve["held_out_error"].argmin() == 1
    assert st.metrics.fit_scorer(model, X, CLEAN) > 0.95


@pytest.mark.parametrize("data", [0 * X, -np.abs(X), X[:1], X[:, :1], 1e200 * X, X.astype("f4")])
def test_degenerate_data(data):
    model = NonNegativeTucker(3, random_state=0).fit(data)
    codes = model.transform(data)
    assert codes.dtype == data.dtype
    assert np.isfinite(codes).all() and codes.min() >= 0 and model.relative_error_ <= 1 + 1e-6


def test_a_sample_is_its_codes_times_the_components():
    X = np.random.default_rng(0).random((30, 8, 7))
    model = NonNegativeTucker(3, random_state=0).fit(X)
    codes, parts = model.transform(X), model.components_
    assert parts.min() >= 0
    assert np.allclose(np.linalg.norm(parts, axis=(1, 2)), 1)
    assert np.allclose(np.tensordot(codes, parts, 1), model.inverse_transform(codes))


def test_many_samples_need_little_memory_beside_their_own():
    many = np.random.default_rng(0).random((10000, 40, 30))
    model = NonNegativeTucker(4, tol=0.1, random_state=0)
    assert peak_bytes(lambda: model.fit(many)) < 0.25 * many.nbytes
