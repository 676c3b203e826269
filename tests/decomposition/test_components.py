"""CP components that can be read."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

from sklearn_tensor import TKCP, RBKITucker, TKTensorRing, TKTensorTrain
from sklearn_tensor.metrics import core_consistency, factor_congruence
from tests.helpers import gaussian, planted


def peaks(axis, centres, widths):
    return np.exp(-0.5 * ((axis[:, None] - centres) / widths) ** 2)


EMISSION, EXCITATION = np.arange(270, 450, 3), np.arange(240, 300, 3)
FACTORS = [
    np.random.default_rng(0).random((10, 3)),
    peaks(EMISSION, [355, 310, 290], [28, 14, 11]),
    peaks(EXCITATION, [280, 270, 255], [14, 10, 8]),
]
WHOLE = np.einsum("ir,jr,kr->ijk", *FACTORS) + 0.003 * gaussian(10, 60, 20)
MASKED = np.where(EMISSION[:, None] < EXCITATION + 25, np.nan, WHOLE)


@pytest.mark.parametrize("positive", [False, True])
def test_cp_finds_the_spectra_behind_a_mask_of_scatter(positive):
    model = TKCP(3, positive=positive, nan_policy="omit", random_state=0).fit(MASKED)
    assert factor_congruence(model, FACTORS) > 0.99
    assert np.nanstd(MASKED - model.reconstruct()) < 0.0031
    assert model.error_history_[-1] == pytest.approx(model.relative_error_)
    assert not positive or min(factor.min() for factor in model.factors_) >= 0


@pytest.mark.parametrize("model", [RBKITucker(3), TKTensorTrain(3), TKTensorRing(3)], ids=repr)
def test_no_other_model_spends_its_rank_on_the_masked_corner(model):
    model.set_params(nan_policy="omit", random_state=0).fit(MASKED)
    assert np.nanstd(MASKED - model.reconstruct()) < 0.006


@pytest.mark.parametrize("rank", [4, 6, 8])
def test_components_of_the_digits_do_not_cancel(rank):
    X = load_digits().images
    model = TKCP(rank, random_state=0).fit(X)
    assert np.prod([factor.T @ factor for factor in model.factors_], axis=0).min() > -0.8
    assert model.weights_.max() < 2 * np.linalg.norm(X)


def test_a_pair_that_must_cancel_gets_a_warning():
    u, v = gaussian(2, 12)
    X = np.einsum("i,j,k", *[u + 0.1 * v] * 3) - np.einsum("i,j,k", u, u, u)
    with pytest.warns(UserWarning, match="cancel"):
        TKCP(2, random_state=0).fit(X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rank", [3, 4, 5])
@pytest.mark.parametrize("shape", [(12, 10, 8), (9, 9, 9), (20, 7, 5)], ids=str)
def test_spare_components_are_not_said_to_cancel(shape, rank):
    model = TKCP(rank, random_state=0).fit(np.ones(shape))
    assert np.allclose(model.reconstruct(), 1)


def test_core_consistency_is_that_of_its_definition():
    X = planted((8, 7, 6), 3, noise=0.1)
    model = TKCP(2, random_state=0).fit(X)
    first, second, third = (f * model.weights_ ** (1 / 3) for f in model.factors_)
    core = np.linalg.lstsq(np.kron(np.kron(first, second), third), X.ravel())[0]
    expected = 1 - np.sum((core - [1, 0, 0, 0, 0, 0, 0, 1]) ** 2) / 2
    assert core_consistency(model, X) == pytest.approx(expected)
    with pytest.raises(ValueError, match="fitted on"):
        core_consistency(model, X[:4])


def test_congruence_ignores_order_scale_and_samples_if_asked():
    other = [-2 * factor[:, [2, 0, 1]] for factor in FACTORS]
    assert factor_congruence(FACTORS, other) == pytest.approx(1)
    assert factor_congruence(FACTORS, [f[:, :2] for f in other]) == pytest.approx(2 / 3)
    other[0] = other[0][:4]
    assert factor_congruence(FACTORS, other, skip_samples=True) == pytest.approx(1)
    with pytest.raises(ValueError, match="skip_samples"):
        factor_congruence(FACTORS, other)
