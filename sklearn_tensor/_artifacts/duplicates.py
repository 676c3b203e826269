"""Slices that are equal in nearly all entries: repeated or stamped frames, and enlarged pictures.

A duplicate has the noise of its original, and would pass for proof that it is signal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._tensor.windows import replaced
from sklearn_tensor._typing import Array, Shape, Window

#: So many entries of each slice are compared.
FIBRES = 128
_MOST_ENTRIES = 1 << 24
# Duplicates differ in at most this share of their entries. They agree in at least so many different
# values, and differ in fewer entries than this share of those.
_DIFFERING = 0.1
_FEWEST_VALUES = 12
_OF_THE_VALUES = 0.3
# Sorting the slices by a few entries puts duplicates side by side. So many such keys are tried.
_KEY = 8
_KEYS = 4
# With so few distinct slices, their being alike is the structure of the data, unless they are
# channels, as in a grey picture that is stored in colour.
_FEWEST_DISTINCT = 5


@dataclass(frozen=True)
class Duplicates:
    #: For each axis: the first slice of each kind, and the kind of each slice.
    firsts: list[Array]
    kinds: list[Array]

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.firsts))

    def merged(self, array: Array) -> Array:
        """One slice of each kind. Its gaps are filled from its duplicates."""
        for axis, (firsts, kinds) in enumerate(zip(self.firsts, self.kinds, strict=True)):
            if len(firsts) < array.shape[axis]:
                order = np.argsort(kinds, kind="stable")
                starts = np.searchsorted(kinds[order], np.arange(len(firsts)))
                from_any = np.fmax.reduceat(array.take(order, axis), starts, axis)
                array = array.take(firsts, axis)
                array = np.where(np.isnan(array), from_any, array)
        return array

    def firsts_within(self, window: Window) -> tuple[Window, tuple[Array, ...]]:
        """Which kinds have their first slice in a window, and where in it."""
        places = []
        inside = []
        for firsts, span in zip(self.firsts, window, strict=True):
            places.append(slice(*np.searchsorted(firsts, [span.start, span.stop])))
            inside.append(firsts[places[-1]] - span.start)
        return tuple(places), np.ix_(*inside)

    def repeated(self, array: Array) -> Array:
        return array[np.ix_(*self.kinds)]


def among(sampler: Sampler) -> Duplicates | None:
    return found(sampler.shape, lambda axis: sampler.fibres(axis, 0, sampler.shape[axis], FIBRES))


def found(shape: Shape, fibres: Callable[[int], Array]) -> Duplicates | None:
    """`fibres` draws columns of the unfolding of an axis. They may hold NaN."""
    firsts = []
    kinds = []
    for axis, length in enumerate(shape):
        originals = np.arange(length)
        others = np.prod(replaced(shape, axis, 1))
        if 1 < length <= _MOST_ENTRIES // FIBRES and others >= _FEWEST_VALUES:
            originals = _originals(fibres(axis))
        first, kind = np.unique(originals, return_inverse=True)
        if len(first) < _FEWEST_DISTINCT <= length:
            first = kind = np.arange(length)
        firsts.append(first)
        kinds.append(kind)
    duplicates = Duplicates(firsts, kinds)
    return duplicates if duplicates.shape != shape else None


def _originals(rows: Array) -> Array:
    """For each row, the first one that it is a duplicate of, or itself."""
    numbers = np.arange(len(rows))
    head = rows.T[np.random.default_rng(0).permutation(rows.shape[1])[: _KEYS * _KEY]]
    orders = [numbers, *(np.lexsort(key) for key in np.array_split(head, _KEYS))]
    before = np.concatenate([order[:-1] for order in orders])
    after = np.concatenate([order[1:] for order in orders])
    # Most pairs differ in too many of their first entries already.
    in_order = (head.take(order, axis=1).T for order in orders)
    differing = np.concatenate([_count_differing(each[:-1], each[1:]) for each in in_order])
    is_pair = differing <= _DIFFERING * rows.shape[1]
    is_pair[is_pair] = _are_duplicates(rows[before[is_pair]], rows[after[is_pair]])
    if not is_pair.any():
        return numbers
    links = coo_array((is_pair[is_pair], (before[is_pair], after[is_pair])), (len(rows),) * 2)
    groups = csgraph.connected_components(links, directed=False)[1]
    originals = np.unique(groups, return_index=True)[1][groups]
    # A chain of small changes may lead far from the first.
    linked = np.flatnonzero(originals != numbers)
    strays = linked[~_are_duplicates(rows[linked], rows[originals[linked]])]
    originals[strays] = strays
    return originals


def _are_duplicates(first: Array, second: Array) -> Array:
    """Row by row. Each value counts once: masks, labels and rare counts agree in a few anyway."""
    differing = _count_differing(first, second)
    result = differing <= _DIFFERING * first.shape[1]
    agreeing = np.sort(np.where(first == second, first, np.nan)[result], axis=1)
    kinds = 1 + np.count_nonzero(np.diff(agreeing, axis=1) > 0, axis=1)
    result[result] = (kinds >= _FEWEST_VALUES) & (differing[result] <= _OF_THE_VALUES * kinds)
    return result


def _count_differing(first: Array, second: Array) -> Array:
    return np.count_nonzero((first < second) | (first > second), axis=1)
