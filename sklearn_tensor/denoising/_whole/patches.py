"""Patches of a C-ordered array, addressed by the flat index of their corner."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, DType, Shape

# NumPy moves runs of 16 or 32 bytes several times faster than others.
_RUN_MULTIPLE = 4


def flat_index(shape: Shape, per_axis: Iterable[Sequence[int] | Array]) -> Array:
    """Of all combinations of the positions on each axis."""
    return np.ravel(np.ravel_multi_index(np.ix_(*per_axis), shape))


def box(shape: Shape, entries: float, whole: Collection[int] = ()) -> Shape:
    """Of about so many entries, with equal sides on the axes that it need not span."""
    free = [1 if axis in whole else length for axis, length in enumerate(shape)]
    sides = windows.cube(free, entries * math.prod(free) / math.prod(shape))
    return tuple(n if a in whole else max(sides[a], min(n, 2)) for a, n in enumerate(shape))


class Layout:
    """Patches as rows, moved as runs along the last axis, which is faster than single entries.

    A row has the runs side by side, each padded to `width` entries. Multiply it by a matrix from
    `padded`, whose zeros drop what the padding holds.
    """

    def __init__(self, shape: Shape, patch: Shape) -> None:
        self.shape = shape
        self.patch = patch
        self.width = patch[-1] + -patch[-1] % _RUN_MULTIPLE
        # From a patch's corner to the start of each of its runs.
        self._runs = flat_index(shape, map(range, (*patch[:-1], 1)))
        self._pairs = (self._runs[:, None] + np.arange(0, self.width, 2)).ravel()

    def padded(self, matrix: Array) -> Array:
        """`matrix` has a row for each entry of a patch."""
        result = np.zeros((len(self._runs), self.width, matrix.shape[1]), matrix.dtype)
        result[:, : self.patch[-1]] = matrix.reshape(len(self._runs), -1, matrix.shape[1])
        return result.reshape(-1, matrix.shape[1])

    def source(self, array: Array) -> Array:
        """What `gather` reads: the run that starts at each entry."""
        flat = np.concatenate([array.ravel(), np.zeros(self.width, array.dtype)])
        return np.ascontiguousarray(sliding_window_view(flat, self.width))

    def gather(self, source: Array, corners: Array) -> Array:
        return source.take(corners[:, None] + self._runs, axis=0).reshape(len(corners), -1)

    def new_total(self, dtype: DType) -> Array:
        return np.zeros(math.prod(self.shape) + self.width, dtype)

    def scatter(self, total: Array, corners: Array, rows: Array) -> None:
        """Add the rows to `total`. Two floats go as one complex number, in half the time."""
        kind = np.result_type(total.dtype, np.complex64)
        pairs = np.ndarray(len(total) - 1, kind, total, strides=total.strides)
        np.add.at(pairs, (corners[:, None] + self._pairs).ravel(), rows.view(kind).ravel())

    def averaged(self, total: Array, coverage: Array) -> Array:
        return total[: -self.width].reshape(self.shape) / coverage

    def coverage(self, corners: Array, weights: Array, tapers: Sequence[Array]) -> Array:
        """At each entry, the sum of the weights of the patches over it, each times its taper."""
        total = np.bincount(corners, weights, math.prod(self.shape)).reshape(self.shape)
        for axis, taper in enumerate(tapers):
            first = -(len(taper) // 2)  # The taper starts at the corner.
            total = ndimage.convolve1d(total, taper, axis, mode="constant", origin=first)
        return total.astype(weights.dtype)
