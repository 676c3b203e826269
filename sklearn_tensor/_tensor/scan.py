"""One look at an array in memory, which gathers all that a fit needs while a piece is in cache."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._threads import in_threads, own_threads
from sklearn_tensor._typing import Array, Window

# A piece has rows of up to this length, so that several of them are summed in one call.
_ROW = 1 << 13


@dataclass(frozen=True)
class Scan:
    #: The sums of squares, and the sums in float64, along the axis. It keeps a length of 1.
    energies: Array
    sums: Array

    def bounds(self, length: int, eps: float) -> tuple[float, float]:
        """Return bounds on all entries: none is further from its fibre's mean than all together."""
        means = self.sums / length
        reach = np.sqrt(np.maximum(self.energies * (1 + length * eps) - self.sums * means, 0))
        return float((means - reach).min()), float((means + reach).max())


def scan(array: Array, axis: int) -> Scan:
    """Scan a dense array. Bad values give bad results, and no warning."""
    order = kernels.memory_order(array)
    stack = kernels.as_stack(array, axis, order)
    before, length, after = stack.shape
    width = min(after, _ROW)
    height = min(length, kernels.PIECE // width)
    energies, sums = np.zeros((2, before, after))
    ones = np.ones(height, array.dtype)

    def look(places: Sequence[Window]) -> None:
        for first, last in places:
            for start in range(0, length, height):
                piece = stack[first, start : start + height, last]
                energies[first, last] += np.einsum("aij,aij->aj", piece, piece)
                sums[first, last] += ones[: piece.shape[1]] @ piece

    places = windows.tile((before, after), (max(kernels.PIECE // (height * width), 1), width))
    with np.errstate(all="ignore"), own_threads(array.size >= kernels.WORTH_THREADS):
        in_threads(look, places)
    shape = windows.replaced(array.shape, axis, 1)
    totals = (kernels.from_stack(total, shape, order) for total in (energies, sums))
    return Scan(*totals)


def extremes(array: Array) -> tuple[float, float]:
    """Return the least and the greatest entry that is not NaN."""

    def look(places: Sequence[Window]) -> list[tuple[float, float]]:
        return [_ends(array[window]) for window in places]

    if array.size < kernels.LARGE:
        return _ends(array)
    order = kernels.memory_order(array)
    places = windows.tile(array.shape, windows.block_shape(array.shape, kernels.PIECE, order=order))
    return _ends(np.concatenate(in_threads(look, places)))


def _ends(piece: Array) -> tuple[float, float]:
    if np.isnan(low := piece.min()):
        return float(np.fmin.reduce(piece, None)), float(np.fmax.reduce(piece, None))
    return float(low), float(piece.max())
