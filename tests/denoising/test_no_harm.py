"""Inputs whose signal can pass for noise."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image, load_wine

from sklearn_tensor import denoise
from sklearn_tensor._noise import patches
from sklearn_tensor._tensor import Tensor
from sklearn_tensor.exceptions import NoiseWarning
from tests.helpers import error, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")


@pytest.mark.parametrize("seed", range(4))
def test_a_table_of_rare_counts(seed):
    means = load_wine().data / 56
    counts = np.random.default_rng(seed).poisson(means)
    assert error(means, denoise(counts)) < 1.05 * error(means, counts)


def test_fine_texture():
    texture = 100 + 150 * gaussian_filter(gaussian(128, 128), 1.0)
    noisy = texture + gaussian(128, 128, seed=1)
    assert error(texture, denoise(noisy)) < 1.05 * error(texture, noisy)


def test_a_clean_series_with_jumps():
    time = np.arange(2000)
    series = np.sin(time / 20) + (time % 300 < 100)
    assert error(series, denoise(series)) < 0.005


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_on_a_small_picture_is_not_taken_for_correlated(seed, capsys):
    y, x = np.ogrid[-1:1:130j, -1:1:130j]
    radius = np.hypot(1.3 * x, y)
    clean = 255.0 * (radius < 0.9) - 200 * (radius < 0.82) + 60 * (np.hypot(x - 0.2, y) < 0.25)
    denoise(clean + 25 * gaussian(130, 130, seed=seed), effort="low", verbose=True)
    assert "Noise: white" in capsys.readouterr().err


def test_texture_in_one_picture_is_not_taken_for_uneven_noise():
    foliage = load_sample_image("china.jpg")[200:328, 100:228].mean(axis=-1)
    noisy = foliage + 3 * gaussian(128, 128)
    with pytest.warns(NoiseWarning, match="could not be measured"):
        assert np.array_equal(denoise(noisy, effort="low"), noisy)


def test_a_flat_band_of_texture_is_not_taken_for_filtered_noise():
    trees = load_sample_image("china.jpg")[299:, :128].mean(axis=-1)
    noisy = trees + 2 * gaussian(128, 128)
    assert error(trees, denoise(noisy, effort="low")) < 1.05 * error(trees, noisy)


def test_a_band_of_a_few_cosines_is_no_passband():
    pictures = gaussian_filter(gaussian(30, 64, 64), (0, 2.5, 2.5)) + 1e-3 * gaussian(30, 64, 64)
    level = patches.passband_std(Tensor.of(pictures).sampler(), [1, 2])
    assert level is None


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(
    ("name", "top", "left", "step"),
    [("china", 150, 250, 2), ("china", 100, 150, 3), ("flower", 200, 350, 1)],
)
def test_a_pan_over_texture(name, top, left, step, axis):
    scene = load_sample_image(f"{name}.jpg").mean(axis=2)[top:, left:]
    clip = np.stack([scene[t : t + 48, t : t + 48] for t in range(0, 24 * step, step)], axis)
    noisy = clip + 0.05 * clip.std() * gaussian(*clip.shape)
    assert error(clip, denoise(noisy, effort="medium")) < 1.05 * error(clip, noisy)


def test_a_stack_of_unrelated_tiles():
    scene = load_sample_image("flower.jpg").mean(axis=2)[100:, 150:]
    corners = np.random.default_rng(1).integers(100, size=(24, 2))
    stack = np.stack([scene[top : top + 48, left : left + 48] for top, left in corners])
    noisy = stack + 0.1 * stack.std() * gaussian(*stack.shape)
    assert error(stack, denoise(noisy, effort="medium")) < error(stack, noisy)
