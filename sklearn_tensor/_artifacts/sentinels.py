"""Values that are no measurement: masks, dropouts and fill values.

A sentinel is far more common than the values next to it, and lies apart from the rest. One at their
edge is data, as dry days are in rainfall.
"""

import numpy as np

from sklearn_tensor._tensor import fill_values
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

_SAMPLE = 1 << 14
# Counts, ratings and drawings have fewer values than this, all of them common.
_MANY_VALUES = 50
# A sentinel has so many entries, and this many times those of the next few values on either side.
_FEWEST = 12
_COMMON = 10
_NEXT = 3
# It lies apart if the entries within a quarter of the data's range are below this share of it.
_NEAR = 0.02
# In patches, neighbours differ less than this share as often as by chance.
_PATCHY = 0.5


def find_sentinels(sampler: Sampler, also_inside: bool = False) -> Array:
    """Return the values that lie apart; if `also_inside`, also those with data on both sides.

    Huge ones are left to the check that refuses them.
    """
    entries = sampler.tiles((1,) * len(sampler.shape), _SAMPLE)[0].ravel()
    entries = entries[np.abs(entries) < fill_values.HUGE]
    values, counts = np.unique(entries, return_counts=True)
    if len(values) < _MANY_VALUES:
        return values[:0]
    sentinels = []
    for place in np.flatnonzero(counts >= max(_FEWEST, len(entries) // 1000)):
        around = counts[max(place - _NEXT, 0) : place + _NEXT + 1]
        if counts[place] > _COMMON * np.sort(around)[-2]:
            others = entries[entries != values[place]]
            low, high = np.percentile(others, [1, 99])
            near = np.count_nonzero(np.abs(others - values[place]) <= (high - low) / 4)
            is_inside = also_inside and low < values[place] < high
            if is_inside or near < _NEAR * min(counts[place], len(others)):
                sentinels.append(values[place])
    return np.array(sentinels)


def patch_axes(array: Array, value: float) -> dict[int, float]:
    """Return how often a sentinel changes along each axis where it has patches, if any."""
    is_sentinel = array == value
    is_seen = ~np.isnan(array)
    share = is_sentinel.sum() / is_seen.sum()
    changes = np.full(is_sentinel.ndim, np.inf)
    for axis in range(is_sentinel.ndim):
        sentinel, seen = (np.moveaxis(each, axis, 0) for each in (is_sentinel, is_seen))
        if (pairs := seen[1:] & seen[:-1]).any():
            changes[axis] = (sentinel[1:] != sentinel[:-1])[pairs].mean()
    by_chance = 2 * share * (1 - share)
    return {axis: rate for axis, rate in enumerate(changes) if rate < _PATCHY * by_chance}
