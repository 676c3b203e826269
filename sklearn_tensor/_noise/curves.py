"""Noise whose level depends on the signal, and the change of scale that makes it even."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sklearn_tensor._typing import Array

_KNOTS = 256
# Beyond the usual values, knots go on at growing steps, to this many times their range.
_REACH = 1e9
# A root evens out Poisson noise best if it is shifted by this many counts.
_ANSCOMBE = 3 / 8
# Below the darkest signal that was seen, the variance stays above this share of that one's.
_LEAST_VARIANCE = 0.3
# Rician noise is tabulated up to this many deviations. Beyond, it is Gaussian.
_RICIAN_RANGE = 40


@dataclass(frozen=True)
class Curve:
    """Tables over rising `means` of the data, with straight lines between their entries."""

    means: Array
    stds: Array
    #: The scale on which the noise has a variance of about 1.
    evened: Array
    #: The signal that gives each mean, if the noise itself has a mean.
    signals: Array | None = None

    def even(self, values: Array) -> Array:
        return _looked_up(values, self.means, self.evened)

    def uneven(self, evened: Array) -> Array:
        return _looked_up(evened, self.evened, self.means)

    def std(self, means: Array) -> Array:
        return _looked_up(means, self.means, self.stds)

    def signal(self, means: Array) -> Array:
        if self.signals is None:
            return means
        return _looked_up(means, self.means, self.signals)


def line(gain: float, darkest: float, brightest: float, dark_std: float) -> Curve:
    """A variance of ``dark_std² + gain (signal - darkest)``, as photons and read noise give it."""
    span = max(brightest - darkest, dark_std)
    tail = np.geomspace(1, _REACH, _KNOTS // 2)
    above = np.concatenate([-tail[::-1], np.linspace(-1, 1, 2 * _KNOTS)[1:-1], tail])
    above = np.sign(above) * np.square(above).clip(max=np.abs(above))  # Finest near the darkest.
    ratios = 1 + gain / dark_std * (span / dark_std) * above
    stds = dark_std * np.sqrt(np.maximum(ratios, _LEAST_VARIANCE))
    shifted = dark_std * np.sqrt(
        np.maximum(ratios + _ANSCOMBE * (gain / dark_std) ** 2, _LEAST_VARIANCE)
    )
    means = darkest + span * above
    return Curve(means, stds, _integrated(span * above, shifted))


def rician(std: float) -> Curve:
    """The magnitude of a complex signal whose parts each have noise of this deviation."""
    signals = np.linspace(0, 1, _KNOTS) ** 2 * _RICIAN_RANGE
    means, stds = rician_moments(signals)
    # Single entries fall below the least mean, and may lie far above the table.
    means = np.concatenate([[-_REACH], means, [_REACH]])
    signals = np.concatenate([[0], signals, [_REACH]])
    stds = np.concatenate([stds[:1], stds, [1]])
    return Curve(std * means, std * stds, _integrated(means, stds), std * signals)


def rician_moments(signals: Array) -> tuple[Array, Array]:
    """The mean and the deviation of the magnitude, all in units of the noise."""
    half = np.square(signals) / 4
    laguerre = (1 + 2 * half) * special.i0e(half) + 2 * half * special.i1e(half)
    means = math.sqrt(math.pi / 2) * laguerre
    return means, np.sqrt(np.square(signals) + 2 - np.square(means))


def _integrated(means: Array, stds: Array) -> Array:
    """The integral of one over the deviation, from the knot that is nearest to 0."""
    steps = 2 * np.diff(means) / (stds[1:] + stds[:-1])
    middle = int(np.argmin(np.abs(means)))
    below = -np.cumsum(steps[:middle][::-1])[::-1]
    return np.concatenate([below, [0], np.cumsum(steps[middle:])])


def _looked_up(values: Array, knots: Array, table: Array) -> Array:
    return np.interp(values, knots, table).astype(values.dtype, copy=False)
