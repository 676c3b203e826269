"""Finding the fill values that nobody declared. Taking data for one costs bytes, never accuracy."""

from typing import Any

import numpy as np

from sklearn_tensor._tensor import fill_values
from sklearn_tensor._typing import Array

# Any repeated value counts if it lies this many times the range of the others away from them.
_APART = 4
# Among whole numbers, a customary value is data unless it is more common than these together.
_NEIGHBOURS = np.array([-2, -1, 1, 2])
# An extreme is a code if it is this many times as common as the next whole number.
_PILED_UP = 2
# More different huge values than this are data that is just large.
_MOST_HUGE = 32
# So many codes for gaps may lie apart together. So many entries show the range of the others.
_MOST_CODES = 8
_SAMPLE = 4096


def find(values: Array) -> tuple[list[np.generic], Array]:
    """The marks among finite values, and the values that are left."""
    found: list[np.generic] = []
    if values.dtype.kind == "b":
        return found, values
    while len(values) and (more := _marks_in(values)):
        found += more
        values = values[~np.isin(values, more)]
    if len(values) and (more := _piled_up_ends(values)):
        found += more
        values = values[~np.isin(values, more)]
    return found, values


def just_outside(values: Array) -> Array:
    """The customary values next below and next above all of these, which none may turn into."""
    customary = fill_values.customary_in(values.dtype)
    if not len(values):
        return customary[:0]
    below = customary[customary < values.min()]
    above = customary[customary > values.max()]
    return np.append(below[-1:], above[:1]).astype(values.dtype)


def _marks_in(values: Array) -> list[np.generic]:
    low = values.min()
    high = values.max()
    if low == high:
        return [low]
    return (
        _huge(values, low, high)
        or _customary(values, low, high)
        or _apart(values, low, high)
        or _apart_together(values)
    )


def _piled_up_ends(values: Array) -> list[np.generic]:
    """Codes right beside the data: a lowest value of -1, or a whole extreme that is too common."""
    found = []
    for end, inward in ((values.min(), 1), (values.max(), -1)):
        if end == 0 or float(end) % 1:
            continue
        count = np.count_nonzero(values == end)
        beside = np.count_nonzero(values == float(end) + inward)
        if (end, inward) == (-1, 1) or count > max(_PILED_UP * int(beside), 1):
            found.append(end)
    return found


def _huge(values: Array, low: np.generic, high: np.generic) -> list[np.generic]:
    if max(-float(low), float(high)) < fill_values.HUGE:
        return []
    sizes = np.abs(values, dtype=float)
    is_huge = sizes >= fill_values.HUGE
    if sizes.max(where=~is_huge, initial=0) * _APART > sizes.min(where=is_huge, initial=np.inf):
        return []
    kinds = np.unique(values[is_huge])
    return list(kinds) if len(kinds) <= _MOST_HUGE else []


def _customary(values: Array, low: np.generic, high: np.generic) -> list[np.generic]:
    found = []
    for value in fill_values.customary_in(values.dtype):
        if not low <= value <= high:
            continue
        count = np.count_nonzero(values == value)
        if count and (value in (low, high) or count > _count_of_neighbours(values, value)):
            found.append(value)
    return found


def _count_of_neighbours(values: Array, value: np.generic) -> int:
    neighbours = float(value) + _NEIGHBOURS
    near = values[(neighbours[0] <= values) & (values <= neighbours[-1])]
    return int(np.isin(near, neighbours).sum())


def _apart(values: Array, low: Any, high: Any) -> list[np.generic]:
    for end in (low, high):
        is_other = values != end
        if len(values) - np.count_nonzero(is_other) < 2:
            continue
        least = float(values.min(where=is_other, initial=high))
        most = float(values.max(where=is_other, initial=low))
        distance = min(abs(least - float(end)), abs(most - float(end)))
        if 0 < most - least < distance / _APART:
            return [end]
    return []


def _apart_together(values: Array) -> list[np.generic]:
    """Several codes, each of which hides the others from `_apart`."""
    kinds = np.unique(values[:: len(values) // _SAMPLE | 1]).astype(float) / (4 * _APART)
    if len(kinds) <= 2 * _MOST_CODES:
        return []
    # The narrowest range that holds all kinds but the codes, in units that cannot overflow.
    widths = kinds[-_MOST_CODES - 1 :] - kinds[: _MOST_CODES + 1]
    first = int(np.argmin(widths))
    distance = np.abs(values / np.float64(4 * _APART) - (kinds[first] + widths[first] / 2))
    codes, counts = np.unique(values[distance > (_APART + 0.5) * widths[first]], return_counts=True)
    if len(codes) > _MOST_CODES:
        return []
    return list(codes[counts > 1])
