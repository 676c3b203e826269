"""The spectrum of a sample of each unfolding, and the bulk that white noise makes in it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from sklearn_tensor._linalg import singular_values
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

#: The rows of a first sample. So many entries fix a level to a fraction of a percent.
FIRST_ROWS = 128
_ENTRIES = 1 << 17


@dataclass(frozen=True)
class Spectrum:
    """Of a matrix whose constant rows and columns are gone, and whose rows are centred."""

    #: The singular values, with 0 for those that are rounding.
    values: Array
    #: The length of its longer side.
    long: int


class Spectra:
    """Each is computed when it is first asked for."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self._known: dict[tuple[int, int], Spectrum] = {}

    def of(self, axis: int, rows: int = FIRST_ROWS) -> Spectrum:
        shape = self.sampler.shape
        columns = math.prod(shape) // shape[axis]
        rows = min(shape[axis], rows if columns > rows else _ENTRIES // columns)
        if (axis, rows) not in self._known:
            matrix, _ = self.sampler.fibres(axis, rows, max(_ENTRIES // rows, 4 * rows))
            self._known[axis, rows] = spectrum_of(matrix, self.sampler.dtype)
        return self._known[axis, rows]

    def scaled(self, axes: Iterable[int], scale: float) -> dict[int, tuple[Array, int]]:
        return {a: ((self.of(a).values * scale) ** 2, self.of(a).long) for a in axes}


def spectrum_of(matrix: Array, dtype: np.dtype) -> Spectrum:
    nonzero = matrix != 0
    if not nonzero.all():  # Padding and masks hold no noise.
        matrix = matrix[nonzero.any(axis=1)][:, nonzero.any(axis=0)]
    short, long = sorted(matrix.shape)
    if short == 0:
        return Spectrum(np.zeros(0), 1)
    values = singular_values(matrix)
    eps = np.finfo(np.float32 if dtype == np.float32 else np.float64).eps
    return Spectrum(np.where(values > 10 * float(eps) * values[0], values, 0.0), long)


def bulk_std(spectrum: Spectrum) -> float:
    """The noise level at which the median singular value would be that of noise."""
    values, long = spectrum.values, spectrum.long
    std = _median_std(values, long)
    # Once more without the signal, which had pushed the median up.
    edge = std * (math.sqrt(len(values)) + math.sqrt(long))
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
