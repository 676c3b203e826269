"""Each rule has an input that it catches, and that the others would describe otherwise."""

import numpy as np
import pytest
import tensorly
from scipy import ndimage, signal
from sklearn.datasets import load_digits, load_sample_image

from sklearn_tensor._noise import rules
from sklearn_tensor._noise.bulk import white_std
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import Tensor
from tests.helpers import gaussian, planted

CUBE = np.asarray(tensorly.datasets.load_indian_pines().tensor, float)[:48, :48, ::4]
PHOTO = load_sample_image("flower.jpg")[120:216, 200:296].astype(float)
CLIP = np.stack([PHOTO[t : t + 48, 2 * t : 2 * t + 40].mean(axis=-1) for t in range(16)])
LOW_RANK = planted((60, 32, 100), 3)
NOISE = gaussian(*LOW_RANK.shape, seed=3)
RAMP = np.linspace(0.3, 3, 32)[:, None]
poisson = np.random.default_rng(0).poisson


def low_pass(X):
    return signal.filtfilt(*signal.butter(4, 0.4), X)


def noisy(X, std):
    return X + std * gaussian(*X.shape)


def blurred_scan(signal_rank):
    noise = ndimage.gaussian_filter(gaussian(10, 10, 10, 60), (0.7, 0.7, 0, 0))
    return planted((10, 10, 10, 60), (9, 9, 9, signal_rank)) + 0.3 * noise


INPUTS = {
    "poisson_counts": lambda: poisson(30 * CUBE / CUBE.max()),
    "falling_spectrum": lambda: low_pass(LOW_RANK + RAMP * NOISE),
    "grows_with_the_signal": lambda: noisy(CLIP, np.sqrt(CLIP + 5)),
    "colour_channels": lambda: noisy(PHOTO, 15)[..., [0] * 3],
    "uneven_and_correlated": lambda: blurred_scan(4),
    "uneven_in_a_pure_residual": lambda: CUBE[:10, :10],
    "slices_jump": lambda: noisy(CLIP, np.random.default_rng(0).uniform(3, 30, (16, 1, 1))),
    "uneven_in_quiet_patches": lambda: noisy(CUBE, np.linspace(30, 300, 50)),
    "axes_agree": lambda: planted((30, 30), 2, 0.1),
    "correlated_residual": lambda: low_pass(LOW_RANK + NOISE),
    "flat_floor": lambda: noisy(load_digits().images, 0.6),
    "flat_passband": lambda: ndimage.zoom(noisy(CUBE[:30, :30, :30], 400), 2),
    "exactly_of_low_rank": lambda: LOW_RANK,
    "lowest_estimate": lambda: noisy(CLIP, 2),
}


def described(X):
    model = rules.full_model(Evidence(Tensor.of(np.asarray(X, float))))
    return model.rule, (model.level, model.summary, model.doubt, model.rotation is None)


@pytest.mark.parametrize(
    "rule", [*rules.MODEL_RULES, *rules.LEVEL_RULES], ids=lambda rule: rule.__name__
)
def test_only_this_rule_catches_its_input(rule, monkeypatch):
    X = INPUTS[rule.__name__]()
    name, model = described(X)
    assert name == rule.__name__
    if rule is not rules.LEVEL_RULES[-1]:  # The last one catches whatever is left.
        for table in ("MODEL_RULES", "LEVEL_RULES"):
            monkeypatch.setattr(rules, table, [r for r in getattr(rules, table) if r is not rule])
        assert described(X)[1] != model


def test_moving_texture_is_not_taken_for_uneven_correlated_noise_either(monkeypatch):
    monkeypatch.setattr(Evidence, "has_moving_texture", True)
    assert described(INPUTS["uneven_and_correlated"]())[0] != "uneven_and_correlated"


def test_a_short_axis_is_measured_on_few_of_its_many_fibres():
    sample = Evidence(Tensor.of(gaussian(8, 200, 200))).spectra.of(0)
    assert sample.matrix.shape[1] <= 4096
    assert white_std(sample.values, sample.long) == pytest.approx(1, rel=0.02)
