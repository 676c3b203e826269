"""A value that marks entries rather than measures them, such as a fill value, and is kept exact."""

import numpy as np

from sklearn_tensor._tensor import fill_values
from sklearn_tensor._typing import Array

# Any repeated value counts if it lies this many times the range of the others away from them.
_APART = 4


def find(values: Array) -> np.generic | None:
    """Among values without NaN. It is their least or their greatest."""
    if not values.size or values.dtype.kind == "b":
        return None
    low, high = values.min(), values.max()
    if low == high:
        return low
    for end in (low, high):
        is_other = values != end
        if values.size - np.count_nonzero(is_other) < (
            1 if abs(float(end)) > fill_values.HUGE else 2
        ):
            continue
        if fill_values.is_customary(float(end)):
            return end
        ends = [
            float(pick(where=is_other, initial=x))
            for pick, x in ((values.min, high), (values.max, low))
        ]
        if 0 < ends[1] - ends[0] < min(abs(x - float(end)) for x in ends) / _APART:
            return end
    return None


def restore(result: Array, is_marked: Array, mark: np.generic) -> None:
    """Other integers that were rounded onto the mark are moved off it, toward the data."""
    if result.dtype.kind != "f":
        others = result[~is_marked]
        inward = 1 if (others > mark).any() else -1 if (others < mark).any() else 0
        result[result == mark] = int(mark.item()) + inward
    result[is_marked] = mark
