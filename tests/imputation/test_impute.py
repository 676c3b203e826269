"""Filling gaps, and denoising around them."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from sklearn.datasets import load_diabetes, load_digits, load_sample_image, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_tensor import RBKITucker, TensorDenoiser, TensorImputer, denoise, impute
from sklearn_tensor.metrics import estimate_noise
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import error, gaussian, hidden, planted

CLEAN = planted((30, 24, 20), 3)
X = hidden(planted((30, 24, 20), 3, 0.3), 0.4)
GAPS = np.isnan(X)


def gap_error(truth, data, filled):
    return np.sqrt(np.mean((truth - filled)[np.isnan(data)] ** 2))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fill", [impute, TensorImputer().fit_transform])
def test_observed_entries_come_back_unchanged(fill, dtype):
    data = X.astype(dtype)
    filled = fill(data)
    assert filled.dtype == dtype and np.isnan(data).sum() == GAPS.sum()
    np.testing.assert_array_equal(filled[~GAPS], data[~GAPS])
    assert gap_error(CLEAN, data, filled) < 0.12


def test_a_photograph_is_filled_better_than_by_local_means():
    photo = load_sample_image("china.jpg")[100:196, 200:296].astype(float)
    data = hidden(photo, 0.6)
    sums, counts = (ndimage.gaussian_filter(a, 1) for a in (np.nan_to_num(data), 1.0 * (data >= 0)))
    assert gap_error(photo, data, impute(data)) < 0.7 * gap_error(photo, data, sums / counts)


def test_a_lost_frame_is_filled_from_its_neighbours():
    clip = ndimage.gaussian_filter(gaussian(30, 20, 20), 2)
    data = clip.copy()
    data[12] = np.nan
    assert gap_error(clip, data, impute(data)) < 0.2 * clip.std()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_units_do_not_matter(scale):
    np.testing.assert_allclose(impute(X * scale) / scale, impute(X), atol=0.01)


@pytest.mark.parametrize("fill", [impute, TensorImputer().fit_transform])
def test_columns_in_mixed_units_beat_their_means(fill):
    table = load_wine().data
    data, spreads = hidden(table, 0.2), table.std(axis=0)
    ours = gap_error(table / spreads, data, fill(pd.DataFrame(data)) / spreads)
    means = gap_error(table / spreads, data, SimpleImputer().fit_transform(data) / spreads)
    assert ours < 0.85 * means


def test_without_structure_the_gaps_are_near_the_mean():
    truth = gaussian(20, 20, 20)
    data = hidden(truth, 0.5)
    assert gap_error(truth, data, impute(data)) < 1.05 * gap_error(truth, data, 0)


def test_small_and_constant_input():
    np.testing.assert_allclose(impute([[2, None], [2, 2]]), np.full((2, 2), 2.0))
    np.testing.assert_allclose(impute([np.nan, 5.0]), [5, 5])
    imputer = TensorImputer().fit(X)
    np.testing.assert_allclose(imputer.transform(X[:1] * np.nan)[0], imputer.mean_)


@parametrize_with_checks([TensorImputer()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_in_a_search_it_beats_the_mean():
    images, y = load_digits().images[:600], load_digits().target[:600]
    data, neighbours = hidden(images, 0.5), KNeighborsClassifier()
    pipe = make_pipeline(TensorImputer(), TensorDenoiser(flatten=True), neighbours)
    search = GridSearchCV(pipe, {"kneighborsclassifier__n_neighbors": [5]}, cv=3).fit(data, y)
    plain = cross_val_score(
        make_pipeline(SimpleImputer(), neighbours), data.reshape(-1, 64), y, cv=3
    )
    assert search.best_score_ > plain.mean() + 0.02


def test_denoise_leaves_the_gaps():
    out = np.zeros(X.shape, np.float32)
    assert denoise(np.ma.masked_invalid(X), nan_policy="omit", effort="low", out=out) is out
    np.testing.assert_array_equal(np.isnan(out), GAPS)
    assert error(CLEAN[~GAPS], out[~GAPS]) < 0.1
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        denoise(X)


def test_noise_is_measured_on_what_is_observed():
    assert estimate_noise(X, nan_policy="omit") == pytest.approx(0.3, rel=0.05)
    levels = np.geomspace(0.1, 1, 20)
    data = hidden(planted((60, 50, 20), 3) + levels * gaussian(60, 50, 20, seed=3), 0.3)
    np.testing.assert_allclose(estimate_noise(data, axis=2, nan_policy="omit").ravel(), levels, 0.3)
    np.testing.assert_allclose(AxisScaler(2, by="noise").fit(data).scale_.ravel(), levels, 0.3)


@pytest.mark.parametrize("shrinkage", [False, True])
def test_the_denoiser_follows_its_estimator(shrinkage):
    denoiser = TensorDenoiser(RBKITucker(nan_policy="omit"), shrinkage=shrinkage, random_state=0)
    cleaned = denoiser.fit_transform(X)
    assert error(CLEAN, cleaned) < 0.1
    assert denoiser.score(X) == pytest.approx(1 - error(X[~GAPS], cleaned[~GAPS]))
    assert get_tags(denoiser).input_tags.allow_nan
    assert not get_tags(TensorDenoiser()).input_tags.allow_nan


def test_regular_gaps_are_not_taken_for_a_fine_pattern():
    wave = np.sin(np.arange(1000) / 10)
    photo = load_sample_image("flower.jpg")[::5, ::5, 1].astype(float)
    for truth in (wave, photo):
        data = truth.copy()
        data[1:-1:2] = np.nan
        linear = np.roll(truth, 1, axis=0) / 2 + np.roll(truth, -1, axis=0) / 2
        limit = 1.2 * gap_error(truth, data, linear) + 0.02
        assert gap_error(truth, data, impute(data)) < limit


def test_a_series_is_filled_about_as_well_as_by_lines_and_a_tone_far_better():
    walk, tone = np.cumsum(gaussian(600)), np.sin(np.arange(600) / 3)
    data = hidden(walk, 0.2)
    lines = pd.Series(data).interpolate(limit_direction="both").to_numpy()
    assert gap_error(walk, data, impute(data)) < 1.25 * gap_error(walk, data, lines)
    data = np.where(np.abs(np.arange(600) - 300) < 15, np.nan, tone)
    assert gap_error(tone, data, impute(data)) < 0.1


def test_a_table_with_rows_in_no_order_beats_its_means():
    table = load_diabetes().data
    data = hidden(table, 0.1)
    assert gap_error(table, data, impute(data)) < 0.85 * gap_error(table, data, 0)


def test_lost_frames_change_nothing_for_the_others():
    noisy = planted((30, 24, 20), 3, 0.3)
    data = noisy.copy()
    data[::2] = np.nan
    assert estimate_noise(data, nan_policy="omit") == estimate_noise(noisy[1::2])
    options = {"effort": "low", "random_state": 0}
    cleaned = denoise(data, nan_policy="omit", **options)
    np.testing.assert_allclose(cleaned[1::2], denoise(noisy[1::2], **options))


def test_a_pure_tone_carries_across_a_long_hole():
    tone = np.sin(np.arange(1000) / 3)
    data = np.where(np.abs(np.arange(1000) - 420) < 20, np.nan, tone)
    assert gap_error(tone, data, impute(data)) < 0.02


def test_one_picture_has_too_few_fibres_for_a_full_covariance(monkeypatch):
    photo = load_sample_image("china.jpg")[::4, ::4].mean(axis=-1)
    data = hidden(photo, 0.5)
    ours = gap_error(photo, data, impute(data))
    monkeypatch.setattr("sklearn_tensor._missing.gaussian._FIBRES_IF_SMOOTH", 1e-9)
    assert ours < 0.9 * gap_error(photo, data, impute(data))


def test_a_fill_that_is_cut_short_warns(monkeypatch):
    field = ndimage.gaussian_filter(gaussian(30, 30, 30), 2)
    monkeypatch.setattr("sklearn_tensor._missing.gaussian._ROUNDS", 3)
    monkeypatch.setattr("sklearn_tensor._missing.gaussian._STEPS", 1)
    with pytest.warns(ConvergenceWarning):
        impute(hidden(field, 0.8))


def test_new_samples_are_filled_with_their_conditional_mean():
    mixing = gaussian(12, 12) * 0.7 ** np.arange(12)[:, None]
    covariance, samples = mixing.T @ mixing, 5 + gaussian(6000, 12, seed=1) @ mixing
    new = samples[:50].copy()
    new[:, 6:] = np.nan
    exact = (new[:, :6] - 5) @ np.linalg.solve(covariance[:6, :6], covariance[:6, 6:])
    assert error(exact, TensorImputer().fit(samples[50:]).transform(new)[:, 6:] - 5) < 0.05


def test_counts_with_gaps_are_denoised_as_counts():
    rates = 4 * np.exp(0.8 * planted((24, 30, 28), 2).clip(-3, 3))
    counts = hidden(np.random.default_rng(0).poisson(rates), 0.2)
    told = denoise(counts, noise="poisson", nan_policy="omit", effort="low")
    found = denoise(counts, nan_policy="omit", effort="low")
    np.testing.assert_allclose(found, told, rtol=1e-3)
