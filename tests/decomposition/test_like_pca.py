"""A share as the rank, components, variances, and truncation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

from sklearn_tensor import HOSVD, RBKITucker, TKTensorTrain, io
from tests.helpers import assert_orthonormal, error, gaussian, planted, project


@pytest.mark.parametrize("X", [load_digits().data, gaussian(700, 600) * 0.99 ** np.arange(600)])
def test_a_share_of_a_matrix_is_pca(X):
    ours, theirs = RBKITucker(0.8, center=True).fit(X), PCA(0.8).fit(X)
    assert ours.n_components_ == theirs.n_components_
    assert_allclose(np.abs(np.sum(ours.components_ * theirs.components_, axis=1)), 1)
    assert_allclose(ours.explained_variance_, theirs.explained_variance_)
    assert_allclose(ours.explained_variance_ratio_, theirs.explained_variance_ratio_)


def test_a_share_ignores_the_offset():
    X = planted((60, 12, 10), 5, noise=0.2)
    celsius, kelvin = (RBKITucker(0.9, center=True, random_state=0).fit(X + c) for c in (0, 273))
    assert celsius.rank_ == kelvin.rank_
    assert 0.9 <= kelvin.explained_variance_ratio_.sum() < 0.95


MODELS = [
    HOSVD((6, 4, 3)),
    HOSVD((None, 3, 2), center=True),
    HOSVD((4, None, None), center=True),
    TKTensorTrain((5, 3), center=True, random_state=0),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_components_and_variances_agree_with_the_codes(model, tmp_path):
    X = 3 + planted((40, 7, 6), 5, noise=0.2)
    io.save(model.fit(X), tmp_path / "model.npz")
    centred = (X - X.mean(axis=0) * bool(model.center)).reshape(40, -1)
    for fitted in model, io.load(tmp_path / "model.npz"):
        assert fitted.components_.shape == (model.n_components_, 7, 6)
        rows = fitted.components_.reshape(model.n_components_, -1)
        assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-10)
        assert_allclose(fitted.transform(X), centred @ rows.T, atol=1e-10)
        squares = np.sum((centred @ rows.T) ** 2, axis=0)
        assert_allclose(fitted.explained_variance_, squares / 39, rtol=0.02)
        total = squares.sum() + np.sum((X - fitted.inverse_transform(fitted.transform(X))) ** 2)
        assert_allclose(fitted.explained_variance_ratio_, squares / total, rtol=0.02)


def test_an_unfitted_model_has_no_components():
    assert not hasattr(RBKITucker(), "components_")
    with pytest.raises(NotFittedError):
        RBKITucker().truncate(2)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("full", [(12, 9, 8), (None, 9, 8)])
@pytest.mark.parametrize("rank", [3, (6, 4, 2), (None, 2, 3), (9, 1, 2), 99])
def test_truncation_is_true_and_near_a_new_fit(full, rank, center):
    X = 1 + planted((30, 14, 12), 7, noise=0.1)
    model = HOSVD(full, center=center).fit(X)
    before, cut = model.reconstruct(), model.truncate(rank)
    assert_allclose(model.reconstruct(), before)
    assert_orthonormal(cut)
    assert np.isclose(cut.relative_error_, error(X, cut.reconstruct()))
    assert error(X, project(cut, X)) <= cut.relative_error_ + 1e-9
    assert cut.relative_error_ < 1.1 * HOSVD(**cut.get_params()).fit(X).relative_error_
