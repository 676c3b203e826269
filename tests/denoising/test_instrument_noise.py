"""The noise and the mishaps that instruments give, and the check behind the guesses."""

import io
import warnings

import numpy as np
import pytest
import tensorly
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage
from sklearn import config_context
from sklearn.datasets import load_sample_image

from sklearn_tensor import denoise
from sklearn_tensor._noise import residual, rules
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, memory, sampling
from sklearn_tensor.denoising._whole import check
from sklearn_tensor.exceptions import NoiseWarning
from sklearn_tensor.metrics import estimate_noise
from tests.helpers import CountingArray, gaussian, planted

PHOTO = load_sample_image("flower.jpg")[120:248, 200:328].astype(float)
CUBE = np.asarray(tensorly.datasets.load_indian_pines().tensor, float)[20:60, 20:60, ::5]
FIELD = ndimage.gaussian_filter(gaussian(20, 40, 40, seed=7), 3)
SIGNALS = [
    ndimage.gaussian_filter(PHOTO[..., 1], 1),
    np.stack([PHOTO[t : t + 40, t : t + 40, 0] for t in range(16)]),
    CUBE,
    FIELD,
]
SIGNALS = [(X - X.mean()) / X.std() for X in SIGNALS]


def rms(X):
    return np.sqrt(np.mean(np.square(X)))


def blurred(shape, widths, seed=0):
    noise = ndimage.gaussian_filter(gaussian(*shape, seed=seed), widths, mode="wrap")
    return noise / noise.std()


def random_trial(seed):
    rng = np.random.default_rng(seed)
    clean = SIGNALS[seed % 4].copy()
    clean[rng.integers(len(clean))] += rng.choice([0, 5])  # A flash.
    clean[tuple(rng.integers(n) for n in clean.shape[:2])] += rng.choice([0, 20])  # A glint.
    noise = gaussian(*clean.shape, seed=seed)
    kind = seed // 4 % 4
    if kind == 1:
        noise *= np.geomspace(0.5, 2, clean.shape[-1])
    elif kind == 2:
        noise *= np.sqrt((clean - clean.min() + 0.3) / (0.3 - clean.min()))
    elif kind == 3:
        noise = blurred(clean.shape, [0] * (clean.ndim - 2) + [0.7, 0.7], seed)
    return clean, clean + rng.uniform(0.2, 0.5) * noise


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize(("first", "offset", "unit"), [(0, 0, 1), (16, 1e4, 1e-3)])
def test_no_slice_is_harmed_and_most_trials_gain_much(first, offset, unit):
    ratios = []
    for seed in range(first, first + 16):
        clean, noisy = random_trial(seed)
        result = denoise((noisy + offset) * unit, effort="medium") / unit - offset
        ratios.append(rms(result - clean) / rms(noisy - clean))
        for axis in range(clean.ndim):
            others = tuple(a for a in range(clean.ndim) if a != axis)
            before, after = (np.square(X - clean).mean(others) for X in (noisy, result))
            assert np.all(after < 2 * np.maximum(before, before.mean())), seed
    assert max(ratios) <= 1  # Equal where the noise cannot be measured.
    assert np.mean(np.less(ratios, 0.8)) > 0.85


@pytest.mark.parametrize("effort", ["low", "medium"])
def test_the_check_stops_a_model_that_claims_too_much(effort, monkeypatch):
    clean = SIGNALS[3] * 30 + np.cos(2 * np.arange(40))
    noisy = clean + 0.1 * gaussian(*clean.shape)
    monkeypatch.setattr(rules, "full_model", lambda evidence: NoiseModel(30.0))
    monkeypatch.setattr(check, "capped", lambda noise, evidence: noise)
    with pytest.warns(NoiseWarning, match="finest detail"):
        result = denoise(noisy, effort=effort)
    assert rms(result - noisy) < 0.5 * rms(denoise(noisy, noise_std=30, effort=effort) - noisy)


def test_what_overflows_is_left_with_a_warning():
    X = np.float32(1e30) * SIGNALS[3].astype("f4")
    std = np.where(np.arange(40) == 3, 1e-12, 1e29)
    with pytest.warns(NoiseWarning, match="overflows"):
        assert_array_equal(denoise(X, noise_std=std, block_shape=10), X)


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("quality", [50, 90])
def test_a_jpeg_picture_stays_close(quality):
    file = io.BytesIO()
    Image.fromarray(load_sample_image("china.jpg")[:128, 200:328]).save(
        file, "JPEG", quality=quality
    )
    X = np.asarray(Image.open(file), float)
    assert rms(denoise(X) - X) < 2.5


def test_brief_spots_are_kept():
    clean = 4 * SIGNALS[3]
    spots = tuple(np.random.default_rng(0).integers(n, size=12) for n in clean.shape)
    noisy = clean + gaussian(*clean.shape)
    noisy[spots] += 8
    assert (denoise(noisy) - clean)[spots].mean() > 7


def test_glints_change_neither_the_levels_nor_themselves():
    rng = np.random.default_rng(0)
    clean = 100 + 100 * rng.random((40, 40, 4)) @ rng.random((4, 50))
    clean[30, 20:22] += 3000 * rng.random((2, 50))
    levels = np.linspace(0.5, 3, 50)
    noisy = clean + levels * gaussian(*clean.shape)
    assert rms(estimate_noise(noisy, axis=2).ravel() / levels - 1) < 0.06
    assert rms(denoise(noisy) - clean) < 0.5 * rms(noisy - clean)


def test_saturation_does_not_lower_the_level():
    noisy = 3 * planted((40, 40, 40), 2).clip(-1.5, 1.5) + gaussian(40, 40, 40)
    noisy[:12] += 30
    unclipped = estimate_noise(noisy)
    assert estimate_noise(np.minimum(noisy, 29)) == pytest.approx(unclipped, rel=0.1)


def test_repeated_frames_are_denoised_once_also_from_disk():
    noisy = SIGNALS[1] + 0.3 * gaussian(*SIGNALS[1].shape)
    frames = np.arange(0, 16, 0.8).astype(int)
    with config_context(working_memory=0.5):
        result = denoise(CountingArray(noisy[frames]), effort="low")
        np.testing.assert_allclose(result, denoise(CountingArray(noisy), effort="low")[frames])


@pytest.mark.parametrize("noise", ["auto", "poisson-gaussian"])
@pytest.mark.parametrize(("gain", "offset"), [(5, 100), (1e-4, -3)])
def test_photons_with_any_gain_and_offset_are_as_good_as_counts(gain, offset, noise):
    field = ndimage.gaussian_filter(gaussian(160, 160), 5)
    photons = 1 + 30 * np.maximum(field / field.std(), 0)
    counts = np.random.default_rng(1).poisson(photons)
    recorded = gain * (counts + 0.3 * gaussian(160, 160, seed=2)) + offset
    result = (denoise(recorded, noise=noise) - offset) / gain
    assert rms(result - photons) < 1.1 * rms(denoise(counts, noise="poisson") - photons)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)


@pytest.mark.parametrize("noise", ["auto", "correlated"])
def test_a_cameras_noise_is_removed(noise):
    clean = ndimage.gaussian_filter(PHOTO, (1.5, 1.5, 0))
    noisy = (
        clean + 6 * blurred((128, 128, 1), (0.7, 0.7, 0)) + 4 * blurred(PHOTO.shape, (1, 1, 0), 1)
    )
    assert rms(denoise(noisy, noise=noise) - clean) < 0.7 * rms(noisy - clean)


@pytest.mark.parametrize("noise_std", [None, 15])
def test_a_magnitude_scan_loses_its_floor(noise_std):
    radius = np.linalg.norm(np.indices((32, 32, 32)) - 15.5, axis=0)
    clean = 60 * np.clip(11 - radius, 0, 3) / 3
    noisy = np.hypot(clean + 15 * gaussian(32, 32, 32), 15 * gaussian(32, 32, 32, seed=1))
    result = denoise(noisy, noise="rician", noise_std=noise_std)
    assert result[radius > 13].mean() < 0.5 * noisy[radius > 13].mean()
    assert result[radius < 7].mean() == pytest.approx(60, abs=1)


def test_spikes_are_named_and_go_on_request():
    clean = 8 * SIGNALS[3]
    noisy = clean + gaussian(*clean.shape) + 60 * (gaussian(*clean.shape, seed=1) > 2.6)
    with pytest.warns(NoiseWarning, match="outliers='remove'"):
        denoise(noisy, effort="low")
    assert rms(denoise(noisy, outliers="remove", effort="low") - clean) < 0.4


def test_stripes_in_a_cube_are_named_and_go_on_request():
    clean = 30 * SIGNALS[2]
    stripes = 20 * gaussian(40, 40) * (gaussian(40, 40, seed=1) > 1.7)
    noisy = clean + 2 * gaussian(*clean.shape) + stripes
    with pytest.warns(NoiseWarning, match="stripes=0"):
        denoise(noisy, effort="low")
    assert rms((denoise(noisy, stripes=0, effort="low") - clean).mean(axis=0)) < 0.2 * rms(stripes)


def test_stripes_in_a_picture_go_on_request():
    clean = SIGNALS[0]
    noisy = clean + 0.1 * gaussian(128, 128) + 0.3 * gaussian(128, 1, seed=1)
    assert rms(denoise(noisy, stripes=-1) - clean) < 0.15


@pytest.mark.parametrize("clean", [*SIGNALS, np.stack([SIGNALS[0][:40, :40]] * 20)])
def test_ordinary_data_gets_no_warning(clean):
    with warnings.catch_warnings(action="error"):
        denoise(clean + 0.2 * gaussian(*clean.shape), effort="low")


@pytest.mark.parametrize("options", [{"outliers": "drop"}, {"stripes": 3}, {"stripes": (0, 1)}])
def test_bad_requests_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        denoise(FIELD, **options)


def test_removing_outliers_spares_a_rough_signal_and_reaches_the_corners():
    clean = planted((30, 20, 25), 3) ** 2
    noisy = clean + 0.1 * gaussian(*clean.shape)
    assert rms(denoise(noisy, outliers="remove", effort="low") - clean) < 0.06
    stack = SIGNALS[1] + 0.1 * gaussian(*SIGNALS[1].shape)
    stack[:, 0, 0] = 100
    assert denoise(stack, outliers="remove", effort="low").max() < 10


def found_model(X):
    return rules.full_model(Evidence(Tensor.of(np.ascontiguousarray(X))))


def test_a_glint_is_not_the_noise_of_the_fibres_that_cross_it():
    clean = planted((30, 36, 42), 4)
    clean = clean / clean.std()
    clean[[3, 17, 25], [8, 20, 31]] += 30 * np.random.default_rng(0).random((3, 42))
    noisy = clean + 0.15 * np.linspace(0.5, 2, 42) * gaussian(*clean.shape)
    fit = residual.fit(Evidence(Tensor.of(noisy)).spectra.of(0), 0)
    fibres = fit.mean[:, None] + fit.row_std[:, None] * gaussian(30, 500, seed=1)
    fibres[5, :50] += 200 * fit.row_std[5]
    assert fit.levels_of(fibres)[:50].mean() == pytest.approx(1, rel=0.1)
    assert rms(denoise(noisy, effort="low") - clean) < 0.5 * rms(noisy - clean)


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_blurred_noise_in_a_channel_of_other_units_is_removed_as_in_the_rest(unit):
    clean = ndimage.gaussian_filter(PHOTO, (1, 1, 0))
    noisy = clean + 8 * blurred(clean.shape, (0.7, 0.7, 0))
    units = np.array([1, unit, 1])
    in_one_unit = rms(denoise(noisy, effort="medium") - clean)
    assert in_one_unit < 0.75 * 8
    assert rms(denoise(noisy * units, effort="medium") / units - clean) < 1.05 * in_one_unit


def test_the_usual_texture_of_unlike_pictures_is_not_taken_for_a_map():
    photo = load_sample_image("china.jpg").mean(axis=2)
    corners = np.random.default_rng(0).integers(180, 360, (40, 2))
    clean = np.stack([photo[y : y + 32, x : x + 32] for y, x in corners])
    clean = ndimage.gaussian_filter(clean, (0, 0.3, 0.3))
    vignette = np.exp(-np.square(np.linspace(-0.8, 0.8, 32)))
    clean *= np.outer(vignette, vignette)
    noisy = clean + 8 * gaussian(*clean.shape)
    assert found_model(noisy).std().max() < 1.5 * 8


def test_the_peak_of_a_passband_is_not_removed_at_every_frequency():
    clean = ndimage.zoom(CUBE[:30, :30, :30], 2)
    noisy = ndimage.zoom(CUBE[:30, :30, :30] + 200 * gaussian(30, 30, 30), 2)
    assert found_model(noisy).rule == "flat_passband"
    at_the_peak = denoise(noisy, noise_std=estimate_noise(noisy), effort="medium")
    assert rms(denoise(noisy, effort="medium") - clean) < 0.9 * rms(at_the_peak - clean)


def test_moving_texture_is_not_taken_for_a_map_of_noise():
    photo = load_sample_image("china.jpg").mean(axis=2)
    clean = np.stack([photo[150:198, 520 + t : 568 + t] for t in range(20)])
    levels = 5 * np.random.default_rng(0).permutation(np.geomspace(0.4, 2.5, 20))[:, None, None]
    assert (found_model(clean + levels * gaussian(*clean.shape)).std() / levels).max() < 1.5


@pytest.mark.parametrize("contrast", [8, 0.3], ids=["smooth", "lost in the noise"])
@pytest.mark.parametrize("share", [0.001, 0.01, 0.03])
def test_spikes_that_stay_spoil_nothing_else(contrast, share):
    clean = contrast * SIGNALS[3]
    noisy = clean + gaussian(*clean.shape)
    is_spike = np.random.default_rng(1).random(clean.shape) < share
    with pytest.warns(NoiseWarning, match="isolated spikes"):
        result = denoise(np.where(is_spike, 300, noisy), effort="low")
    assert (result[is_spike] == 300).all()
    assert rms((result - clean)[~is_spike]) < 0.1 + rms(denoise(noisy, effort="low") - clean)


def test_the_peaks_of_a_rough_signal_are_not_called_spikes():
    clean = planted((30, 20, 25), 1) ** 3
    with warnings.catch_warnings(action="error"):
        denoise(clean + 0.1 * gaussian(*clean.shape), effort="low")


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_peaks_that_a_low_rank_explains_are_not_called_spikes(seed):
    clean = planted((30, 20, 25), 3, seed=seed) ** 2
    with warnings.catch_warnings(action="error"):
        result = denoise(clean + gaussian(*clean.shape, seed=50 + seed), effort="low")
    assert rms(result - clean) < 0.5


def test_spikes_do_not_make_a_large_tensor_load_whole(monkeypatch):
    monkeypatch.setattr(memory, "SMALL_BYTES", 0)
    monkeypatch.setattr(sampling, "_WHOLE_ENTRIES", 0)
    noisy = 8 * blurred((110, 110, 110), 3) + gaussian(110, 110, 110, seed=1)
    noisy[gaussian(*noisy.shape, seed=2) > 2.5] = 300
    stored, out = CountingArray(noisy), np.empty_like(noisy)
    with config_context(working_memory=2), pytest.warns(NoiseWarning, match="isolated spikes"):
        denoise(stored, effort="low", out=out)
    assert max(stored.sizes) < noisy.size


def test_texture_that_grows_with_the_brightness_is_not_taken_for_noise():
    brightness = ndimage.gaussian_filter(gaussian(256, 256, seed=3), 12)
    brightness = np.maximum(brightness / brightness.std() + 1, 0)
    clean = 1000 * brightness + 60 * np.sqrt(brightness) * blurred((256, 256), 0.55, seed=1)
    noisy = clean + 3 * gaussian(256, 256)
    assert rules.grows_with_the_signal(Evidence(Tensor.of(noisy))) is None
    noisy += 150 * np.sqrt(brightness) * gaussian(256, 256, seed=2)
    assert rules.grows_with_the_signal(Evidence(Tensor.of(noisy))) is not None


def test_a_few_thick_slices_have_no_stripes():
    clean = 30 * SIGNALS[2][:10]
    details = 20 * gaussian(40, 40) * (gaussian(40, 40, seed=1) > 1.7)
    with warnings.catch_warnings(action="error"):
        denoise(clean + details + 2 * gaussian(*clean.shape), effort="low")


def test_a_spectrum_that_falls_only_to_a_tenth_is_no_passband():
    evidence = Evidence(
        Tensor.of(ndimage.zoom(CUBE[:30, :30, :30] + 200 * gaussian(30, 30, 30), 2))
    )
    evidence.floor = 0.1 * rules.flat_passband(evidence).level
    assert rules.flat_passband(evidence) is None
