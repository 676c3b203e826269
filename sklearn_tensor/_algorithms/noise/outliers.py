"""Whether a few wild entries pass for signal, and so decide a rank."""

import numpy as np

from sklearn_tensor._algorithms.noise.bulk import bulk_of
from sklearn_tensor._algorithms.noise.evidence import Evidence
from sklearn_tensor._algorithms.screening import wild
from sklearn_tensor._linalg import singular_values
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# They decide it if it is this many times as high with them.
_INFLATED = 1.5
_MOST_WILD = 0.02


def decide_the_rank(evidence: Evidence) -> bool:
    box = evidence.box
    some = box.flat[:: box.size // 4096 | 1]
    centre = np.median(some)
    spread = np.quantile(np.abs(some - centre), wild.SPREAD_QUANTILE)
    if not spread or max(box.max() - centre, centre - box.min()) < wild.WILD * spread:
        return False
    is_wild = np.abs(box - centre) > wild.WILD * spread
    if is_wild.mean() > _MOST_WILD:
        return False
    # Where the large entries are signal, taking them away raises the rank.
    return _signal_rank(box) > _INFLATED * max(
        _signal_rank(np.where(is_wild, centre, box)), box.ndim
    )


def _signal_rank(array: Array) -> int:
    """The sum over the axes."""
    total = 0
    for axis in range(array.ndim):
        matrix = kernels.unfold(array, axis)
        values = singular_values(matrix)
        if values[0] > 0:
            total += bulk_of(values[values > 0], max(matrix.shape)).signal
    return total
