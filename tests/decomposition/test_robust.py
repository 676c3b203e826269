"""Outliers."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from sklearn_tensor import RBKITucker, RobustTucker, io
from sklearn_tensor._solvers import robust
from sklearn_tensor.exceptions import NoiseWarning
from tests.helpers import error, gaussian, hidden, planted, project

CLEAN, NOISY = planted((40, 30, 30), 3), planted((40, 30, 30), 3, noise=0.1)
IS_SPIKE = gaussian(*CLEAN.shape, seed=5) > 1.5
SPIKED = NOISY + IS_SPIKE * 5 * np.sign(gaussian(*CLEAN.shape, seed=6))


@pytest.mark.parametrize("options", [{}, {"rank": 3}, {"center": True}, {"nan_policy": "omit"}])
def test_spikes_are_found_and_move_neither_the_fit_nor_the_codes(options):
    X = hidden(SPIKED, 0.2) if "nan_policy" in options else SPIKED
    model = RobustTucker(random_state=0, **options).fit(X)
    plain = RBKITucker(random_state=0, **options).fit(NOISY)
    assert np.mean(model.outliers_ != IS_SPIKE & ~np.isnan(X)) < 0.002
    assert error(CLEAN, model.reconstruct()) < 1.4 * error(CLEAN, plain.reconstruct())
    assert error(CLEAN, project(model, X)) < 3 * error(CLEAN, project(plain, NOISY))
    assert model.relative_error_ == pytest.approx(0.1, rel=0.15)


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("X", [NOISY, CLEAN, load_digits().images, np.ones((9, 8, 7))])
def test_without_outliers_it_is_the_plain_fit(X):
    model = RobustTucker(random_state=0).fit(X)
    assert not model.outliers_.any()
    assert_allclose(model.reconstruct(), RBKITucker(random_state=0).fit(X).reconstruct(), atol=1e-8)


def test_a_file_keeps_the_outliers_and_the_resistance(tmp_path):
    rows = SPIKED.reshape(40, -1).astype("f4")
    model = RobustTucker(sample_shape=(30, 30), random_state=0).fit(rows)
    io.save(model, tmp_path / "model.npz")
    loaded = io.load(tmp_path / "model.npz")
    assert_array_equal(loaded.outliers_, model.outliers_)
    assert_allclose(loaded.transform(rows[:3]), model.transform(rows)[:3], atol=1e-3)
    assert model.truncate(2).rank_ == (2, 2, 2)


def test_the_plain_fit_names_the_remedy_only_for_outliers():
    with pytest.warns(NoiseWarning, match="RobustTucker"):
        RBKITucker().fit(NOISY + 500 * (gaussian(*CLEAN.shape, seed=5) > 3))
    with warnings.catch_warnings(action="error"):
        RBKITucker().fit(planted((14, 14, 14, 14), 1, noise=0.01))  # Its tails are heavy.


def test_outliers_amid_gaps_move_neither_the_codes_nor_the_score():
    X = hidden(NOISY + 100 * IS_SPIKE, 0.5)
    model = RobustTucker(3, nan_policy="omit", random_state=0).fit(X)
    assert error(CLEAN, project(model, X)) < 0.03
    assert model.score(X) > 0.85


@pytest.mark.parametrize("size", [30, 1e4, 1e8])
def test_one_spike_in_clean_data_leaves_the_exact_rank(size):
    X = CLEAN.copy()
    X[7, 8, 9] += size
    model = RobustTucker(random_state=0).fit(X)
    assert model.outliers_[7, 8, 9]
    assert model.rank_ == (3, 3, 3)
    assert error(CLEAN, model.reconstruct()) < 1e-3


def test_a_background_of_zeros_hides_no_noise():
    around = ((0, 0), (0, 40), (25, 5))
    model = RobustTucker(random_state=0).fit(np.pad(SPIKED[:20], around))
    assert np.mean(model.outliers_[:, :30, 25:55] != IS_SPIKE[:20]) < 0.01
    assert error(np.pad(CLEAN[:20], around), model.reconstruct()) < 0.05


def test_short_samples_lose_their_spikes():
    clean = planted((400, 4, 4), 2)
    is_spike = gaussian(400, 4, 4, seed=2) > 2.3
    X = clean + 0.05 * gaussian(400, 4, 4, seed=1) + 20 * is_spike
    model = RobustTucker(random_state=0).fit(X)
    assert model.outliers_[is_spike].all()
    assert error(clean, model.reconstruct()) < 0.1 * error(clean, X)


def test_mixed_units_are_not_overfitted():
    units = np.where(np.arange(30) < 3, 1000, 1)
    model = RobustTucker(random_state=0).fit(SPIKED * units)
    assert model.rank_ == (3, 3, 3)
    assert error(CLEAN, model.reconstruct() / units) < 0.03


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("has_zeros", [False, True])
@pytest.mark.parametrize("shape", [(90, 70), (30, 35, 28)], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_spikes_are_found_without_noise_and_on_a_background_of_zeros(seed, shape, has_zeros):
    rng = np.random.default_rng(seed)
    rank = 1 + seed
    factors = [rng.normal(size=(length, rank)) for length in shape]
    for factor in factors[1:] if has_zeros else []:
        factor[len(factor) * 2 // 5 :] = 0
    clean = np.einsum("ir,jr->ij" if len(shape) == 2 else "ir,jr,kr->ijk", *factors)
    spikes = rng.choice([-15, 15], shape) * (rng.random(shape) < 0.01) * clean[clean != 0].std()
    model = RobustTucker(random_state=0).fit(clean + spikes)
    assert error(clean, model.reconstruct()) < 0.05
    assert np.abs(np.subtract(model.rank_, rank)).max() <= 2


def test_the_codes_resist_spikes_beside_a_background_of_zeros(tmp_path):
    clean = planted((60, 20, 20), 3) * (np.arange(20) < 8)
    X = clean + 20 * (gaussian(*clean.shape, seed=3) > 2.3)
    model = RobustTucker(random_state=0).fit(X)
    assert error(clean, model.inverse_transform(model.transform(X))) < 0.01
    io.save(model, tmp_path / "model")
    assert_allclose(io.load(tmp_path / "model").transform(X), model.transform(X), atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_rank_is_found_among_rows_and_columns_of_zeros(seed):
    rng = np.random.default_rng(seed)
    clean = rng.normal(size=(200, 5)) @ rng.normal(size=(5, 70))
    clean *= (np.arange(200) % 5 < 2)[:, None] * (np.arange(70) < 24)
    X = clean + rng.choice([-20, 20], clean.shape) * (rng.random(clean.shape) < 0.01)
    assert error(clean, RobustTucker(random_state=0).fit(X).reconstruct()) < 0.05


@pytest.mark.parametrize("height", [1e12, 1e20, -9.97e36])
def test_the_codes_resist_huge_spikes_that_are_many_beside_a_small_foreground(height):
    clean = planted((60, 20, 20), 3) * (np.arange(20) < 4)
    model = RobustTucker(random_state=0).fit(clean + 20 * (gaussian(60, 20, 20, seed=3) > 2.3))
    X = np.where(gaussian(60, 20, 20, seed=4) > 1.9, height, clean)
    assert error(clean, model.inverse_transform(model.transform(X))) < 0.01


def test_peaks_far_above_their_own_tails_are_not_taken_for_such_spikes(monkeypatch):
    peaks = np.exp(-(((np.arange(200) - np.array([[60], [140]])) / 6) ** 2))
    clean = (2 + gaussian(100, 2) / 2) @ peaks
    X = clean + 20 * (gaussian(100, 200, seed=1) > 2.3)
    model = RobustTucker(2, random_state=0).fit(clean)
    codes = model.transform(X)
    monkeypatch.setattr(robust, "_WIDEST_SPREAD", np.inf)
    assert_array_equal(codes, model.transform(X))
