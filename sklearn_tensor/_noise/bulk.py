"""The bulk that white noise makes in the spectrum of a matrix."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from sklearn_tensor._linalg import noise_edge, singular_values
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# The ends of the bulk waver. They may lie this much further apart than in the limit.
_SLACK = 1.15
# The tail of a decaying spectrum can pass for a bulk, but not if it is this share of it all,
_WIDE = 0.6
# or if the energy falls by this factor at its edge.
_GAP = 3.0
# A signal that ends within so small a part of the bulk needs no gap to show that it has ended.
_BULK_PER_SIGNAL = 5


@dataclass(frozen=True)
class Bulk:
    #: How many directions lie above it, and in it.
    signal: int
    width: int
    std: float
    #: Whether a gap parts it from the signal.
    is_distinct: bool

    @property
    def is_credible(self) -> bool:
        return self.is_distinct or self.is_wide

    @property
    def is_pure(self) -> bool:
        """Whether no signal is left in it."""
        return self.is_wide and (
            self.is_distinct or self.width >= _BULK_PER_SIGNAL * self.signal > 0
        )

    @property
    def is_wide(self) -> bool:
        return self.width >= max(_WIDE * (self.signal + self.width), 4)


def bulk_of(values: Array, long: int) -> Bulk:
    """The longest tail of these positive singular values that is as flat as noise would be."""
    energies = (values / values[0]) ** 2
    count = len(values)
    widths = np.arange(count, 0, -1)
    lengths = np.maximum(long - np.arange(count), 1)
    means = np.cumsum(energies[::-1])[::-1] / widths
    # The Marchenko-Pastur law: the bulk spans 4 sqrt(width / length) times its mean.
    fits = energies - energies[-1] <= _SLACK * 4 * np.sqrt(widths / lengths) * means
    signal = int(np.argmax(fits))
    width = count - signal
    std = values[0] * math.sqrt(means[signal] / lengths[signal])
    is_distinct = signal > 0 and width > 2 and energies[signal - 1] > _GAP * energies[signal]
    return Bulk(signal, width, std, bool(is_distinct))


def signal_rank(array: Array) -> int:
    """How many directions lie above the bulk, summed over the axes."""
    matrices = [kernels.unfold(array, axis) for axis in range(array.ndim)]
    spectra = [(singular_values(matrix), max(matrix.shape)) for matrix in matrices]
    return sum(bulk_of(values[values > 0], long).signal for values, long in spectra if values[0])


def white_std(values: Array, long: int) -> float:
    """The level of white noise. The median is the more precise, if it lies in the bulk."""
    bulk = bulk_of(values, long)
    if bulk.signal > bulk.width:
        return bulk.std
    edge = _median_std(values, long) * noise_edge(len(values), long)
    # Once more without the signal, which had pushed the median up.
    signal = min(int((values > edge).sum()), len(values) // 2)
    return _median_std(values[signal:], long - signal)


@lru_cache(maxsize=1024)
def marchenko_pastur_median(ratio: float) -> float:
    """The median eigenvalue of ``N Nᵀ / n`` for large m x n unit noise, with m / n = `ratio`."""
    root = math.sqrt(ratio)

    def excess(angle: float) -> float:
        # The distribution function at 1 + ratio - 2 root cos(angle), less one half.
        turn = math.atan2(root * math.sin(angle), 1 - root * math.cos(angle))
        return (angle + math.sin(angle) / root - (1 - ratio) / ratio * turn) / math.pi - 0.5

    return 1 + ratio - 2 * root * math.cos(brentq(excess, 0.0, math.pi))


def _median_std(values: Array, long: int) -> float:
    median = math.hypot(values[len(values) // 2], values[(len(values) - 1) // 2]) / math.sqrt(2)
    return median / math.sqrt(long * marchenko_pastur_median(len(values) / long))
