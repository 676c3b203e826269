"""Each test here fails if one heuristic is taken out."""

from dataclasses import replace

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from sklearn_tensor import HOSVD, GR2iTucker, GR3iTucker, RBKITucker, denoise
from sklearn_tensor._solvers import executor, krylov, planner
from sklearn_tensor._solvers.plan import Draw, Options, Plan
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from tests.helpers import CountingArray, error, gaussian, planted, svd_of_unfolding


@pytest.fixture(scope="module")
def buried():
    clean = make_low_rank_tensor((200, 200, 200), 10, random_state=0)
    noisy = add_noise(clean, -17, random_state=0)
    return (
        clean,
        noisy,
        error(clean, HOSVD(10, sequential=True, n_refine=1).fit(noisy).reconstruct()),
    )


@pytest.mark.parametrize("seed", range(4))
def test_under_very_heavy_noise_every_seed_reaches_the_exact_fit(buried, seed):
    """It needs the further sweep that a poor start orders."""
    clean, noisy, exact = buried
    assert error(clean, RBKITucker(10, random_state=seed).fit(noisy).reconstruct()) < exact + 0.005


def test_subtracting_the_noise_floor_makes_a_single_step_count(monkeypatch):
    clean = make_low_rank_tensor((600, 600, 8), (12, 12, 4), random_state=0)
    noisy = add_noise(clean, -12, random_state=1)

    def mean_error():
        fits = (RBKITucker((12, 12, 4), q=1, random_state=seed).fit(noisy) for seed in range(3))
        return np.mean([error(clean, fit.reconstruct()) for fit in fits])

    shifted = mean_error()
    monkeypatch.setattr(krylov, "_noise_floor", lambda *_: 0.0)
    assert shifted < mean_error() - 0.02


@pytest.mark.parametrize("columns", [20, 257, 300])
def test_it_is_exact_where_pca_is(columns):
    X = gaussian(3000, columns)
    ours = RBKITucker(1, center=True, random_state=0).fit(X).factors_[1][:, 0]
    assert abs(ours @ PCA(1).fit(X).components_[0]) == pytest.approx(1)


def test_a_start_from_sketches_beats_one_from_noise():
    clean = planted((40, 40, 40), 4)
    noisy = clean + 0.3 * gaussian(40, 40, 40, seed=1)
    errors = [
        np.mean(
            [error(clean, cls(4, q=1, random_state=s).fit(noisy).reconstruct()) for s in range(8)]
        )
        for cls in (GR3iTucker, GR2iTucker)
    ]
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_singular_values_are_in_the_units_of_the_data(unit):
    X = gaussian(9, 8, 7)
    found = HOSVD(3).fit(X * unit).singular_values_[1]
    assert_allclose(found / unit, svd_of_unfolding(X, 1)[1][:3])


def test_weak_directions_of_a_long_axis_are_charged_for_leaning_to_the_noise():
    clean = make_low_rank_tensor((2000, 12, 12), (30, 8, 8), random_state=0)
    noisy = add_noise(clean, -5, random_state=0)
    auto, *told = (
        error(clean, RBKITucker(rank, random_state=0).fit(noisy).reconstruct())
        for rank in ["auto", *((first, 8, 8) for first in range(8, 20, 2))]
    )
    assert auto < 1.01 * min(told)


def test_blocks_are_damped_by_the_wiener_gain():
    noisy = planted((30, 40), 1, noise=1.0)
    result = denoise(noisy, block_shape=(30, 20), overlap=0, noise_std=1)
    given, kept = (np.linalg.norm(X[:, :20], 2) for X in (noisy, result))
    assert kept == pytest.approx(given**3 / (given**2 + 3), rel=1e-4)


@pytest.mark.parametrize(("snr_db", "passes"), [(10, 2), (-12, 3)])
def test_an_exact_first_factor_is_refitted_only_where_that_pays(snr_db, passes):
    clean = make_low_rank_tensor((110, 100, 100), 8, random_state=0)
    noisy = add_noise(clean, snr_db, random_state=0)
    stored = CountingArray(noisy)
    with sklearn.config_context(working_memory=64):
        ours = RBKITucker(8, random_state=0).fit(stored)
    assert stored.passes == passes
    exact = HOSVD(8, sequential=True, n_refine=1).fit(noisy)
    assert error(clean, ours.reconstruct()) < error(clean, exact.reconstruct()) + 0.002


def test_a_start_on_stored_data_comes_from_mixtures_of_its_slices():
    options = Options(BLOCK_KRYLOV, q=2, sequential=True, n_refine=1)
    on_disk = Profile((890, 190, 200), read_cost=Storage.read_cost)
    step = planner.plan(on_disk, (90,) * 3, options).steps[0]
    assert step.draw is Draw.MIXED

    # The same step on a small tensor: one pass, and it sees a spot that a sample would miss.
    X = 0.01 * gaussian(40, 60, 60)
    X[:, 17, 31] += 5 * (spot := gaussian(40, seed=1))
    step = replace(step, axis=0, rank=1, size=6, sample=240)
    plan = Plan(X.shape, (1, None, None), (step,), True, BLOCK_KRYLOV)
    tensor = Tensor.of(X)
    factor = executor.execute(tensor, plan, np.random.default_rng(0))[0].factors[0]
    assert abs(spot @ factor[:, 0]) > 0.99 * np.linalg.norm(spot)
