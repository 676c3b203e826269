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
#: An entry is wild from this many spreads on,
WILD = 8
# unless a neighbour, up to so many entries away, has this share of its height.
_REACH = 2
_SUPPORT = 0.25
# It must also be this many times as high as any entry that has such a neighbour.
_ABOVE_REAL = 2


def in_spreads(array: Array) -> Array:
    """How far each entry lies from the middle; 0 if nearly all are the same."""
    some = array.flat[:: array.size // (16 * _SAMPLE) | 1]
    centre = np.median(some)
    return (array - centre) / (np.quantile(np.abs(some - centre), SPREAD_QUANTILE) or np.inf)


def odd_fibres(matrix: Array) -> Array:
    """Which columns have a wild entry, as those through a glint or a spike do."""
    count = matrix.shape[1]
    if count < _FEWEST_FIBRES:
        return np.zeros(count, bool)
    some = slice(None, None, count // _SAMPLE | 1)
    centred = matrix - row_quantiles(matrix[:, some], 0.5)
    centred -= row_quantiles(centred[:: len(matrix) // 16 | 1].T, 0.5).T
    distances = np.abs(centred, out=centred)
    spreads = row_quantiles(distances[:, some], SPREAD_QUANTILE)
    # A row that is mostly background has a small spread, and its signal is not wild.
    spreads = np.maximum(spreads, np.median(spreads))
    is_odd = ((distances > _ODD * spreads) & (spreads > 0)).any(axis=0)
    return is_odd & (is_odd.mean() <= _MOST_ODD)


def row_quantiles(rows: Array, share: float) -> Array:
    """Return `np.nanquantile` of each row, as a column. Sorting is several times as fast."""
    ordered = np.sort(rows, axis=1)
    last = rows.shape[1] - 1
    if np.isnan(ordered[:, -1]).any():
        last = last - np.isnan(ordered).sum(axis=1)
    numbers = np.arange(len(rows))
    below = ordered[numbers, np.floor(share * last).astype(int)]
    above = ordered[numbers, np.ceil(share * last).astype(int)]
    return (below + share * last % 1 * (above - below)).astype(rows.dtype)[:, None]


def isolated(deviations: Array, axes: range) -> Array:
    """Which entries are wild, and have no neighbour along `axes` to bear them out.

    `deviations` are in spreads, and NaN in gaps.
    """
    is_wild = np.abs(deviations) > WILD
    places = np.nonzero(is_wild)
    heights = deviations[places]
    is_alone = np.ones(len(heights), bool)
    for axis in axes:
        for step in (*range(-_REACH, 0), *range(1, _REACH + 1)):
            moved = places[axis] + step
            is_inside = (moved >= 0) & (moved < deviations.shape[axis])
            neighbours = deviations[*places[:axis], moved * is_inside, *places[axis + 1 :]]
            is_alone &= ~(is_inside & (neighbours / heights > _SUPPORT))
    # Where real features are nearly as high, a lone one may only have lost its neighbours.
    highest_real = np.abs(heights[~is_alone]).max(initial=0)
    is_wild[places] = is_alone & (np.abs(heights) > _ABOVE_REAL * highest_real)
    return is_wild
