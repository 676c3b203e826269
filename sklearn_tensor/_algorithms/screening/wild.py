"""Entries that lie far beyond all the others."""

import numpy as np

from sklearn_tensor._typing import Array

#: The spread of some values is this quantile of their distances from their median.
SPREAD_QUANTILE = 0.9
# A fibre is odd if an entry of it is this many spreads from its row's and its own middle.
_ODD = 5
# If more than this share of the fibres is odd, that is how the data is.
_MOST_ODD = 0.25
_FEWEST_FIBRES = 50
# So many fibres show the middle and the spread of a row.
_SAMPLE = 256


def odd_fibres(matrix: Array) -> Array:
    """Which columns have a wild entry, as those through a glint or a spike do."""
    count = matrix.shape[1]
    if count < _FEWEST_FIBRES:
        return np.zeros(count, bool)
    some = slice(None, None, count // _SAMPLE | 1)
    centred = matrix - np.median(matrix[:, some], axis=1, keepdims=True)
    centred -= np.median(centred[:: len(matrix) // 16 | 1], axis=0)
    distances = np.abs(centred, out=centred)
    spreads = np.quantile(distances[:, some], SPREAD_QUANTILE, axis=1, keepdims=True)
    is_odd = ((distances > _ODD * spreads) & (spreads > 0)).any(axis=0)
    return is_odd & (is_odd.mean() <= _MOST_ODD)
