"""Patches of a C-ordered array, addressed by the flat index of their corner."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, Shape


def flat_index(shape: Shape, per_axis: Iterable[Sequence[int] | Array]) -> Array:
    """Of all combinations of the positions on each axis."""
    return np.ravel(np.ravel_multi_index(np.ix_(*per_axis), shape))


def offsets(shape: Shape, patch: Shape) -> Array:
    """From a patch's corner to each of its entries."""
    return flat_index(shape, map(range, patch))


def box(shape: Shape, entries: float, whole: Collection[int] = ()) -> Shape:
    """Of about so many entries, with equal sides on the axes that it need not span."""
    free = [1 if axis in whole else length for axis, length in enumerate(shape)]
    sides = windows.cube(free, entries * math.prod(free) / math.prod(shape))
    return tuple(n if a in whole else max(sides[a], min(n, 2)) for a, n in enumerate(shape))


def turned(array: Array, matrices: Iterable[Array]) -> Array:
    """Each axis in turn times its (old, new) matrix. The caller restores the shape."""
    for matrix in matrices:
        array = array.reshape(len(matrix), -1).T @ matrix
    return array
