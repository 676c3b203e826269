"""Counts, smooth fields, long recordings, JPEGs and complex scans."""

import io
import re
import tracemalloc

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from sklearn.datasets import load_digits, load_sample_image

from sklearn_tensor import denoise, impute
from tests.helpers import error, gaussian, planted

FIELD = ndimage.gaussian_filter(gaussian(24, 36, 40), (3, 4, 5))
FIELD /= FIELD.std()


@pytest.mark.parametrize("call", [denoise, impute])
def test_memory_grows_with_the_length_of_a_recording_and_not_its_square(call):
    X = np.sin(np.arange(12_000)[:, None] / [30, 70, 110]) + 0.3 * gaussian(12_000, 3)
    if call is impute:
        X[::7, 1] = np.nan
    tracemalloc.start()
    call(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6


@pytest.mark.parametrize("mean", [0.01, 0.05, 0.3, 1])
def test_rare_counts_are_recognized_and_keep_their_total(mean):
    rate = np.exp(FIELD) * np.exp(0.5 * gaussian(36, 1, seed=1))
    rate *= mean / rate.mean()
    X = np.random.default_rng(1).poisson(rate)
    found, told = (denoise(X, noise=kind, effort="medium") for kind in ("auto", "poisson"))
    assert found.sum() == pytest.approx(X.sum(), rel=0.02)
    assert error(rate, found) < 1.3 * error(rate, told)
    assert error(rate, told) < 0.85 * error(rate, np.full(rate.shape, mean))


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize(
    "X",
    [np.digitize(FIELD, [1]), np.digitize(FIELD, [0.5, 1.5]), load_digits().images[:500]],
    ids=["mask", "labels", "digits"],
)
def test_a_clean_map_is_not_taken_for_counts(X, capsys):
    assert error(X, denoise(X, effort="low", verbose=True)) < 0.1
    assert "counts" not in capsys.readouterr().err


@pytest.mark.parametrize("std", [1e-4, 0.03])
def test_a_smooth_field_loses_its_faint_noise_without_a_warning(std):
    result = denoise(288 + FIELD + std * gaussian(*FIELD.shape, seed=1))
    assert np.std(result - 288 - FIELD) < 0.5 * std


def test_an_offset_costs_nothing():
    clean = planted((30, 30, 30), 3)
    X = clean + 0.5 * gaussian(30, 30, 30, seed=1)
    errors = [error(clean, denoise(X + offset, effort="low") - offset) for offset in (0, 10)]
    assert errors[1] < 1.05 * errors[0]


@pytest.mark.parametrize("noise", ["auto", "poisson-gaussian"])
def test_a_dim_smooth_picture_loses_its_photon_noise(noise, capsys):
    field = ndimage.gaussian_filter(gaussian(256, 256, seed=1), 30)
    photons = np.maximum(4 + 1.2 * (field - field.mean()) / field.std(), 0.3)
    X = 15 * np.random.default_rng(0).poisson(photons) + 3 * gaussian(256, 256)
    result = denoise(X, noise=noise, effort="low", verbose=True)
    assert "growing with the signal" in capsys.readouterr().err
    assert error(15 * photons, result) < 0.2 * error(15 * photons, X)


def test_a_jpeg_loses_the_noise_that_it_was_saved_with():
    photo = load_sample_image("china.jpg")[:256, 150:406].astype(float)
    clean = 20 + 0.8 * ndimage.gaussian_filter(photo, (4, 4, 0))
    noise = ndimage.gaussian_filter(
        gaussian(256, 256, 3) + 2 * gaussian(256, 256, 1), (0.6, 0.6, 0)
    )
    file = io.BytesIO()
    shot = (clean + 4 * noise / noise.std()).round().astype(np.uint8)
    Image.fromarray(shot).save(file, "JPEG", quality=75)
    X = np.array(Image.open(file))
    assert error(clean, denoise(X, effort="medium")) < 0.85 * error(clean, X)


def test_each_complex_picture_may_have_a_phase_of_its_own(monkeypatch):
    clean = (3 + FIELD[0]) * np.exp(-np.linspace(0, 1, 16))[:, None, None]
    phase = ndimage.gaussian_filter(gaussian(*clean.shape, seed=1), (0, 8, 8))
    noise = 0.1 * (gaussian(*clean.shape, seed=2) + 1j * gaussian(*clean.shape, seed=3))
    X = clean * np.exp(2j * phase / phase.std()) + noise
    ours = error(clean, np.abs(denoise(X, effort="medium")))
    monkeypatch.setattr("sklearn_tensor._artifacts.phases._SIMPLER", 0)
    assert ours < 0.8 * error(clean, np.abs(denoise(X, effort="medium")))


def test_lines_that_recur_are_not_called_spikes():
    lines = np.zeros((3, 200))
    lines[[0, 0, 1, 1, 2, 2], [20, 71, 45, 130, 99, 180]] = 200
    amounts = np.abs(gaussian(80, 3)) * (gaussian(80, 3, seed=1) > 0.9)
    clean = amounts @ lines + 30 * np.hanning(200) * np.exp(0.3 * gaussian(80, 1, seed=2))
    X = clean + gaussian(80, 200, seed=3)
    assert error(clean, denoise(X)) < error(clean, X)


def test_markers_without_any_gap_are_named():
    with pytest.warns(UserWarning, match="-9999"):
        impute(np.where(gaussian(*FIELD.shape) > 2, -9999, FIELD))


def test_the_stated_error_is_that_of_gaps_of_the_same_shape(capsys):
    true = ndimage.gaussian_filter(gaussian(24, 40, 40), (0.5, 2, 2))
    is_gap = np.kron(gaussian(24, 5, 5, seed=1) > 0.85, np.ones((1, 8, 8), bool))
    filled = impute(np.where(is_gap, np.nan, true), verbose=True)
    stated = float(re.search(r"(\S+) in the units of X", capsys.readouterr().err)[1])
    assert np.sqrt(np.mean((filled - true)[is_gap] ** 2)) == pytest.approx(stated, rel=0.5)


@pytest.mark.filterwarnings("ignore:Known entries")
def test_rare_counts_are_filled_with_their_rate():
    rate = 0.1 * np.exp(gaussian(20, 1, 1) / 2 + gaussian(30, seed=1) / 2) * np.ones((20, 25, 30))
    is_gap = gaussian(*rate.shape, seed=2) > 0.5
    filled = impute(np.where(is_gap, np.nan, np.random.default_rng(0).poisson(rate)))
    assert error(rate[is_gap], filled[is_gap]) < 0.3


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
def test_stars_among_rare_counts_stay():
    rate = np.full((200, 200), 0.005)
    stars = tuple(np.random.default_rng(0).integers(0, 200, (2, 25)))
    rate[stars] = 8
    X = np.random.default_rng(1).poisson(rate)
    result = denoise(X)
    assert result[stars].sum() > 0.9 * X[stars].sum()
    assert error(rate, result) < error(rate, X)
