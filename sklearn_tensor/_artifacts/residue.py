"""Dead channels that hold only rounding, as a filter leaves it of a constant."""

import numpy as np
from scipy import linalg, special

from sklearn_tensor._typing import Array

# Rounding is at least so many times fainter than the faintest measurement.
_GAP = 1e12
# Faint entries are data in a tiny unit if chance explains their tie to the targets this seldom.
_CHANCE = 0.01


def flattened(samples: Array, targets: Array) -> Array:
    """The samples with such entries made constant, so that no scaling blows them up.

    `targets` has a row for each sample.
    """
    ranges = np.ptp(samples, axis=0)
    ladder = np.sort(ranges[ranges > 0])
    lower_half = ladder[: len(ladder) // 2 + 1]
    below_gaps = lower_half[:-1][lower_half[:-1] < lower_half[1:] / _GAP]
    if len(below_gaps) == 0:
        return samples
    is_faint = (ranges > 0) & (ranges <= below_gaps[-1])
    if _tell_of(samples[:, is_faint] / ranges[is_faint], targets):
        return samples
    return np.where(is_faint, samples[0], samples)


def _tell_of(columns: Array, targets: Array) -> bool:
    """Whether the targets explain any column beyond chance, by an F-test."""
    columns = columns - columns.mean(axis=0)
    basis = linalg.orth(targets - targets.mean(axis=0))
    count, width = basis.shape
    explained = np.square(basis.T @ columns).sum(axis=0) / np.square(columns).sum(axis=0)
    chance = special.betaincc(width / 2, (count - 1 - width) / 2, min(explained.max(), 1.0))
    return bool(chance * len(explained) < _CHANCE)
