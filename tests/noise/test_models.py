"""Noise as instruments make it. Each oracle is told the model that the default has to find."""

import numpy as np
import pytest
import sklearn
import tensorly
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal
from sklearn.datasets import load_digits, load_sample_image
from sklearn.preprocessing import StandardScaler

from sklearn_tensor import HOSVD, RBKITucker, denoise
from sklearn_tensor._tensor import memory
from sklearn_tensor.datasets import make_power_tensor
from sklearn_tensor.exceptions import NoiseWarning
from sklearn_tensor.metrics import estimate_noise
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import CountingArray, error, gaussian, planted

pytestmark = pytest.mark.filterwarnings("error")

WAVES = np.sin(np.linspace(0, 1, 100) * [[9], [17], [31]]) * np.hanning(100)
MIXING = gaussian(32, 3, seed=1)
CLEAN = np.einsum("er,cr,rt->ect", 1 + gaussian(60, 3, seed=2) / 2, MIXING, WAVES)
NOISE = gaussian(*CLEAN.shape, seed=3)
BUMP = 1 + 3 * np.exp(-4 * np.add.outer(*(np.linspace(-1, 1, n) ** 2 for n in (60, 32))))
LEVELS = {
    "units": np.r_[[1e-13] * 20, [1e-6] * 12][:, None],
    "trials": np.random.default_rng(0).uniform(0.3, 3, (60, 1, 1)),
    "one bad channel": np.where(np.arange(32) == 5, 10.0, 1.0)[:, None],
    "map": BUMP[..., None],
}


@pytest.fixture(scope="module")
def cube():
    return np.asarray(tensorly.datasets.load_indian_pines().tensor, float)[:48, :48, ::2]


@pytest.fixture(scope="module")
def photo():
    return load_sample_image("china.jpg")[40:296, 200:520].astype(float)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)], ids=str)
@pytest.mark.parametrize("kind", LEVELS)
def test_uneven_noise_is_found(kind, order):
    std = np.broadcast_to(LEVELS[kind], CLEAN.shape).transpose(order)
    clean = CLEAN.transpose(order) * (std if kind == "units" else 1)
    noisy = clean + std * NOISE.transpose(order)
    unit = std if kind == "units" else 1
    found, told = (error(clean / unit, denoise(noisy, noise_std=s) / unit) for s in (None, std))
    assert found < 1.25 * told < 0.3 * error(clean / unit, noisy / unit)


@pytest.mark.parametrize("kind", ["low-pass", "projected", "repeated"])
def test_correlated_noise_has_the_level_from_before_the_filter(kind):
    basis = np.linalg.qr(np.c_[MIXING, gaussian(32, 12)])[0]
    apply, level = {
        "low-pass": (lambda X: signal.filtfilt(*signal.butter(4, 0.4), X), 1),
        "projected": (lambda X: basis @ basis.T @ X, 1),
        "repeated": (lambda X: np.repeat(X, 2, axis=1), 1),
    }[kind]
    noisy = apply(CLEAN + NOISE)
    assert estimate_noise(noisy) == pytest.approx(level, rel=0.1)
    assert RBKITucker(random_state=0).fit(noisy).rank_ == (3, 3, 3)
    assert error(apply(CLEAN), denoise(noisy)) < 0.09


def test_noise_that_was_interpolated_on_every_axis(cube):
    small = cube[..., :48]
    clean, noisy = (ndimage.zoom(X, 2) for X in (small, small + 400 * gaussian(*small.shape)))
    assert estimate_noise(noisy) == pytest.approx(400 * 8**0.5, rel=0.2)
    assert error(clean, denoise(noisy, block_shape=32)) < 0.6 * error(clean, noisy)


@pytest.mark.parametrize("value", [0.0, -55.5])
@pytest.mark.parametrize("working_memory", [1024, 1])
def test_a_mask_comes_back_exactly_and_does_not_lower_the_level(value, working_memory):
    land = np.zeros(CLEAN.shape, bool)
    land[:, 5:15, 20:70] = land[:, :2] = True
    noisy = np.where(land, value, CLEAN + NOISE)
    with sklearn.config_context(working_memory=working_memory):
        result = denoise(noisy)
    assert estimate_noise(noisy) == pytest.approx(1, rel=0.03)
    assert_array_equal(result[land], value)
    assert error(CLEAN[~land], result[~land]) < 0.2 * error(CLEAN[~land], noisy[~land])


@pytest.mark.parametrize("unit", [1, 0.25])
def test_counts_are_recognized(cube, unit, capsys):
    mean = 30 * cube / cube.max()
    counts = np.random.default_rng(0).poisson(mean) * unit
    result = denoise(counts, verbose=True)
    assert "Poisson" in capsys.readouterr().err
    assert_allclose(result, denoise(counts, noise="poisson"))
    assert error(mean * unit, result) < 0.25 * error(mean * unit, counts)
    assert result.mean() == pytest.approx(mean.mean() * unit, rel=0.003)


def test_rounded_white_noise_is_not_taken_for_counts(cube, capsys):
    denoise((200 * cube / cube.max() + 50 + 10 * gaussian(*cube.shape)).round(), verbose=True)
    assert "white" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["grey", "unequal", "subsampled"])
def test_colour_channels(photo, kind):
    noise, std = 15 * gaussian(*photo.shape), 15
    if kind == "grey":
        photo, noise, std = photo[..., [0] * 3], noise[..., [0] * 3], 15 * 3**0.5
    elif kind == "unequal":
        noise, std = noise * [0.3, 1, 2], 15 * np.array([0.3, 1, 2])
    else:
        chroma = (noise - (luma := noise.mean(axis=2, keepdims=True))).reshape(128, 2, 160, 2, 3)
        noise = luma + chroma.mean(axis=(1, 3)).repeat(2, axis=0).repeat(2, axis=1)
    found, told = (
        error(photo, denoise(photo + noise, noise_std=s, effort="low")) for s in (None, std)
    )
    assert found < 1.1 * told < error(photo, photo + noise)


@pytest.mark.parametrize("share", [0.1, 0.3, 1])
def test_texture_neither_raises_the_level_nor_causes_harm(photo, cube, share):
    for clean in (photo, cube, load_digits().images):
        std = share * clean.std()
        noisy = clean + std * gaussian(*clean.shape)
        assert estimate_noise(noisy) == pytest.approx(std, rel=0.1)
        assert error(clean, denoise(noisy, effort="low")) < error(clean, noisy)


def test_signal_may_fill_most_of_a_short_axis():
    clean = gaussian(1000, 6) @ np.linalg.qr(gaussian(10, 6, seed=1))[0].T
    model = RBKITucker(center=True).fit(clean + 0.01 * gaussian(1000, 10, seed=2))
    assert (model.rank_, model.noise_std_) == ((6, 6), pytest.approx(0.01, rel=0.05))


@pytest.mark.parametrize("X", [CLEAN, make_power_tensor((30, 30, 30)), np.ones((9, 9))])
def test_data_without_noise_comes_back_with_no_warning(X):
    assert_allclose(denoise(X), X, atol=1e-9 * np.abs(X).max())


def test_noise_that_cannot_be_measured_warns_and_little_is_removed():
    field = np.cumsum(np.cumsum(gaussian(200, 200), axis=0), axis=1)
    with pytest.warns(NoiseWarning, match="noise_std"):
        assert np.std(denoise(field) - field) < 0.1  # Its finest detail is 0.5.
    with pytest.warns(NoiseWarning, match="no structure"):
        denoise(gaussian(40, 40, 40))


def test_estimators_name_the_scaler_which_then_helps():
    noisy = CLEAN + np.linspace(0.2, 3, 32)[:, None] * NOISE
    with pytest.warns(NoiseWarning, match="AxisScaler"):
        HOSVD().fit(noisy)
    levels = estimate_noise(noisy, axis=1)
    assert_allclose(levels, np.linspace(0.2, 3, 32)[None, :, None], rtol=0.1)
    assert RBKITucker().fit(AxisScaler(by="noise", with_mean=False).fit_transform(noisy)).rank_ == (
        3,
        3,
        3,
    )


def test_a_stored_tensor_gets_the_same_model(monkeypatch):
    monkeypatch.setattr(memory, "SMALL_BYTES", 0)
    noisy = CLEAN + LEVELS["map"] * NOISE
    with sklearn.config_context(working_memory=1):
        stored = denoise(CountingArray(noisy), block_shape=None, random_state=0)
    assert error(CLEAN, stored) < 1.05 * error(CLEAN, denoise(noisy, block_shape=None))


@pytest.mark.parametrize("shape", [(1000,), (1, 1000), (1000, 1)], ids=str)
def test_a_series_is_denoised(shape):
    clean = np.sin(np.linspace(0, 20, 1000)).reshape(shape)
    assert np.std(denoise(clean + 0.1 * gaussian(*shape)) - clean) < 0.04


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "pink"}, "choose one of"),
        ({"noise_std": np.ones(32)}, "must broadcast"),
        ({"noise_std": -np.ones(100)}, "not negative"),
        ({"noise": "poisson"}, "negative entries"),
        ({"noise": "poisson", "noise_std": 1}, "Drop it"),
    ],
)
def test_a_wrong_model_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(CLEAN, **options)


def test_axis_scaler_is_standard_scaler_on_a_matrix(small_blocks):
    X = planted((700, 9), 3, noise=1) * np.logspace(-5, 5, 9) + 7
    X[3, 4], X[:, 0] = np.nan, 2
    scaler = AxisScaler().fit(CountingArray(X))
    assert_allclose(scaler.transform(X), StandardScaler().fit_transform(X), atol=1e-8)
    assert_allclose(scaler.inverse_transform(scaler.transform(X)), X)


def test_the_scaler_tells_varying_float32_from_constant():
    X = (4e6 + np.random.default_rng(0).integers(-7, 8, (200, 3))).astype(np.float32)
    X[:, 2] = 0.1
    assert_allclose(AxisScaler().fit(X).scale_.ravel(), StandardScaler().fit(X).scale_, rtol=1e-3)


@pytest.mark.parametrize("mean", [3, 500])
def test_counts_keep_their_mean(mean):
    rates = mean * np.exp(0.3 * planted((20, 30, 28), 2).clip(-3, 3))
    result = denoise(np.random.default_rng(0).poisson(rates), noise="poisson", effort="low")
    assert result.mean() == pytest.approx(rates.mean(), rel=0.015 / mean**0.5)
