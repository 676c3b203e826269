"""The sample of columns on which a first factor is found."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_tensor import HOSVD, RBKITucker
from sklearn_tensor._solvers.executor import sample_by_energy
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._tensor import Tensor
from tests.helpers import error, gaussian, planted

SHAPE = (120, 110, 100)


def drawn(X, axis, seed):
    matrix = sample_by_energy(Unfolding(Tensor.of(X), axis), 128, 16, np.random.default_rng(seed))
    return matrix.tensor.project_now({})


@pytest.mark.parametrize("axis", range(3))
def test_on_average_a_sample_has_the_gram_matrix_of_the_whole(axis):
    X = gaussian(21, 25, 23) * np.linspace(0.2, 3, 25)[:, None]
    whole = np.moveaxis(X, axis, 0).reshape(X.shape[axis], -1)
    columns = np.hstack([drawn(X, axis, seed) for seed in range(600)])
    assert error(whole @ whole.T, columns @ columns.T / 600) < 0.05


def test_bright_runs_leave_the_other_draws_to_the_rest():
    X = gaussian(10, 40, 64)
    X[:, 3, 5] *= 1e4
    assert drawn(X, 0, 0).shape == (10, 128)


@pytest.mark.parametrize("seed", range(8))
def test_a_spot_of_two_by_two_fibres_is_found(seed):
    spot = np.zeros(SHAPE)
    spot[:, 17:19, 50:52] = 8 * gaussian(120, 1, 1, seed=1)
    model = RBKITucker(4, random_state=seed)
    model.fit(planted(SHAPE, 3) + spot + gaussian(*SHAPE, seed=2))
    assert "by energy" in model.plan_
    fibre = spot[:, 17, 50] / np.linalg.norm(spot[:, 17, 50])
    assert np.linalg.norm(model.factors_[0].T @ fibre) > 0.98


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_a_sampled_start_keeps_the_precision_of_float64(unit):
    X = planted(SHAPE, 3)
    model = RBKITucker(3, random_state=0).fit(X * unit)
    assert "by energy" in model.plan_
    assert_allclose(model.reconstruct() / unit, X, atol=1e-12 * np.abs(X).max())


@pytest.mark.parametrize("order", "CF")
def test_the_sample_is_centred_too(order):
    X = np.asarray(planted(SHAPE, 3, noise=0.5) + 50 * gaussian(*SHAPE[1:], seed=3), order=order)
    sampled, exact = (cls(3, center=True).fit(X) for cls in (RBKITucker, HOSVD))
    assert "by energy" in sampled.plan_
    assert sampled.relative_error_ < 1.001 * exact.relative_error_
