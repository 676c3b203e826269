"""One look at an array in memory, which gathers all that a fit needs while a piece is in cache."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._threads import in_threads, own_threads
from sklearn_tensor._typing import Array, Window

# A piece has rows of up to this length, so that several of them are summed in one call.
_ROW = 1 << 13
# The square of this size still fits in float32.
_LARGEST = 1e19


@dataclass(frozen=True)
class Scan:
    #: The sums of squares along the axis, which keeps a length of 1, and on axis 0 the sums.
    energies: Array
    sums: Array
    #: The least and the greatest entry of the pieces that may hold one of the suspicious size.
    ends: tuple[float, float]


def scan(array: Array, axis: int, suspicious: Callable[[float, float], float]) -> Scan:
    """Scan a dense array. Bad values give bad results, and no warning.

    `suspicious` gets the range of some entries, and returns the size from which others matter.
    """
    order = kernels.memory_order(array)
    stack = kernels.as_stack(array, axis, order)
    before, length, after = stack.shape
    width = min(after, _ROW)
    height = min(length, kernels.PIECE // width // kernels.RUN * kernels.RUN)
    energies, sums = np.zeros((2, before, after))
    ones = np.ones(height, array.dtype)
    places = windows.tile((before, after), (max(kernels.PIECE // (height * width), 1), width))
    ends = [_ends(stack[places[0][0], :height, places[0][1]])]
    least_energy = min(suspicious(*ends[0]), _LARGEST) ** 2

    def look(places: Sequence[Window]) -> None:
        for first, last in places:
            for start in range(0, length, height):
                piece = stack[first, start : start + height, last]
                # The sums come first, since BLAS brings the piece into cache faster.
                if axis == 0:
                    sums[first, last] += ones[: piece.shape[1]] @ piece
                squares = kernels.stack_energies(piece)
                energies[first, last] += squares
                if squares.max() >= least_energy:  # No entry is larger than its fibre's norm.
                    ends.append(_ends(piece))

    with np.errstate(all="ignore"), own_threads(array.size >= kernels.WORTH_THREADS):
        in_threads(look, places)
    shape = windows.replaced(array.shape, axis, 1)
    energies, sums = (kernels.from_stack(total, shape, order) for total in (energies, sums))
    return Scan(energies, sums, _ends(np.array(ends)))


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
