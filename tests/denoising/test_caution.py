"""A guess at the noise claims no more than the data plainly shows."""

import string
import warnings

import numpy as np
import pytest
from PIL import Image, ImageDraw
from sklearn.datasets import load_sample_image

from sklearn_tensor import denoise
from sklearn_tensor._noise import rules
from sklearn_tensor._noise.model import NoiseModel
from tests.helpers import error, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")


def advises_removing_spikes(X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        denoise(X, effort="low")
    return any("outliers='remove'" in str(each.message) for each in caught)


def pixel_art(seed):
    rng = np.random.default_rng(seed)
    tones = rng.choice(np.linspace(0, 255, rng.integers(3, 7)), (48, 48))
    clean = np.kron(tones, np.ones((2 + seed % 2,) * 2))
    return clean, rng.normal(clean, rng.uniform(2, 8))


@pytest.mark.parametrize("seed", range(6))
def test_pixel_art_is_not_harmed(seed):
    clean, noisy = pixel_art(seed)
    assert error(clean, denoise(noisy, effort="medium")) < 1.1 * error(clean, noisy)
    assert not advises_removing_spikes(noisy)


@pytest.mark.parametrize("factors", [(), (np.where(np.arange(96) % 8, 0.2, 1.0)[:, None],)])
def test_the_finest_detail_caps_a_measured_level(factors, monkeypatch, capsys):
    noisy = load_sample_image("flower.jpg")[:96, :96, 0] + 5 * gaussian(96, 96)
    monkeypatch.setattr(rules, "full_model", lambda evidence: NoiseModel(25.0, factors))
    denoise(noisy, effort="low", verbose=True)
    printed = "".join(capsys.readouterr())
    assert float(printed.split("deviation of ")[1].split()[0]) == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize("seed", range(7))
def test_lines_of_print_are_no_uneven_noise(seed):
    rng = np.random.default_rng(seed)
    letters = np.kron(rng.random((64, 80)) < 0.4, np.ones((2, 2)))
    ink = (letters + np.roll(letters, 1, 0) + np.roll(letters, 1, 1)) / 3
    clean = 220 - 150 * ink * (np.arange(128) % 16 < 7)[:, None]
    noisy = rng.normal(clean, 2)
    assert error(clean, denoise(noisy, effort="medium")) < 1.1 * error(clean, noisy)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_line_that_drifts_is_not_called_spikes(seed):
    rng = np.random.default_rng(seed)
    centres = 40 + rng.uniform(0.4, 1) * np.arange(100)
    clean = 50 * np.exp(-(((np.arange(200) - centres[:, None]) / 0.5) ** 2))
    assert not advises_removing_spikes(rng.normal(clean, 0.3))


@pytest.mark.parametrize("seed", range(4))
def test_small_sharp_print_is_not_harmed(seed):
    rng = np.random.default_rng(seed)
    picture = Image.new("L", (120, 64), 255)
    for top in range(0, 60, 10):
        letters = "".join(rng.choice(list(string.ascii_lowercase + "   "), 40))
        ImageDraw.Draw(picture).text((0, top), letters, fill=0)
    clean = np.array(picture, float)
    noisy = rng.normal(clean, 2 + seed)
    assert error(clean, denoise(noisy)) < 1.1 * error(clean, noisy)
