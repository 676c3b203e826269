"""Products with the unfoldings of an array in memory, without forming them.

A contiguous array is a stack of matrices for any axis, whatever the order of its axes
in memory. Results come back as views in whichever memory order was fastest to write.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._threads import blas_has_small_kernel, has_own_threads, in_threads, own_threads
from sklearn_tensor._typing import Array, Shape, Window

# Entries of a piece that is rearranged in cache.
_PANEL = 1 << 18
#: Neighbouring entries that are about as fast to fetch as one.
RUN = 16
# Products on our own threads lose about 40 ms if those of BLAS still spin from an earlier call.
# They make up for that from so many entries on, or from the second number without a small kernel.
_WORTH_THREADS = 30_000_000
_WORTH_THREADS_WITH_PACKING = 100_000_000
#: Work that BLAS would not spread anyway has only the start of the threads to make up for.
WORTH_SPREADING = 10_000_000
#: From this size on, an array is worked on in pieces that stay in cache.
LARGE = 1 << 19
PIECE = 1 << 17
# Our own threads pay for products with up to so many vectors. With more, BLAS is as good.
_THIN = 48
# Such a product is a batch of panels of at most this width and so many multiply-adds, if BLAS
# makes those without repacking. Otherwise panels would cost up to a fifth more.
_WIDTH = 128
_SMALL_PRODUCT = 900_000
# A product with a matrix of this many entries keeps the threads busy.
_WIDE_PRODUCT = 200_000


def is_worth_threads(size: int, vectors: float) -> bool:
    """Whether our own threads speed up the products of so many entries with so many vectors."""
    least = _WORTH_THREADS if blas_has_small_kernel() else _WORTH_THREADS_WITH_PACKING
    return size >= least and vectors <= _THIN


def memory_order(array: Array) -> list[int]:
    """The axes from the slowest in memory to the fastest."""
    if array.flags.c_contiguous:
        return list(range(array.ndim))
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))


def is_dense(array: Array) -> bool:
    """Whether some order of the axes makes the array contiguous."""
    return array.flags.aligned and array.transpose(memory_order(array)).flags.c_contiguous


def unfold(array: Array, axis: int) -> Array:
    """The unfolding, with columns in C order. It copies, so it is for small arrays."""
    others = [other for other in range(array.ndim) if other != axis]
    return array.transpose(axis, *others).reshape(array.shape[axis], -1)


def sum_of_squares(array: Array) -> float:
    flat = array.ravel(order="K")
    if _is_split(flat):
        pieces = np.split(flat, range(PIECE, flat.size, PIECE))
        return sum(in_threads(lambda some: sum(map(sum_of_squares, some)), pieces))
    if flat.dtype == np.float64 or flat.size <= 4096:
        return float(np.dot(flat, flat))  # Unlike @, it lets other threads run.
    # Short runs summed in float64: one long float32 sum would lose half its digits.
    cut = flat.size - flat.size % 4096
    runs = flat[:cut].reshape(-1, 4096)
    return float(np.vecdot(runs, runs).sum(dtype=np.float64)) + sum_of_squares(flat[cut:])


def sum_of_samples(array: Array) -> Array:
    """The sum along axis 0, in float64."""
    if array.dtype != np.float64:
        return array.sum(axis=0, dtype=np.float64)
    return mode_product(array, np.ones((1, len(array))), 0)[0]


def column_energies(array: Array, axis: int) -> Array:
    """The sum of squares along `axis`, which keeps a length of 1."""
    order = memory_order(array)
    energies = stack_energies(as_stack(array, axis, order))
    return from_stack(energies, windows.replaced(array.shape, axis, 1), order)


def stack_energies(stack: Array) -> Array:
    """The sum of squares along the middle axis. BLAS is faster where that is contiguous."""
    if stack.shape[2] == 1:
        return np.vecdot(stack.mT, stack.mT)
    return np.einsum("aij,aij->aj", stack, stack)


def slice_sums(array: Array) -> list[Array]:
    """For each axis, the sum of each slice. Products keep the loops long where axes are short."""
    sums = {}
    order = memory_order(array)
    rest = array.transpose(order)
    for axis in order:
        rows = rest.reshape(array.shape[axis], -1)
        sums[axis] = rows @ np.ones(rows.shape[1], array.dtype)
        rest = np.ones(len(rows), array.dtype) @ rows
    return [sums[axis] for axis in range(array.ndim)]


def slices_with_any(mask: Array) -> list[Array]:
    """For each axis, which slices hold a True."""
    axes = range(mask.ndim)
    return [np.asarray(mask.any(axis=tuple(a for a in axes if a != axis))) for axis in axes]


def norm(array: Array) -> float:
    """The Frobenius norm, also where squares would overflow or underflow."""
    with np.errstate(over="ignore"):
        squares = sum_of_squares(array)
    if math.sqrt(np.finfo(array.dtype).tiny) < squares < math.inf:
        return math.sqrt(squares)
    peak = float(np.abs(array).max(initial=0))
    if 0 < peak < math.inf:
        return peak * math.sqrt(sum_of_squares(array / peak))
    return peak


def extremes(array: Array) -> tuple[float, float]:
    """Return the least and the greatest entry that is not NaN."""

    def look(places: Sequence[Window]) -> list[tuple[float, float]]:
        return [_ends(array[window]) for window in places]

    if array.size < LARGE:
        return _ends(array)
    order = memory_order(array)
    places = windows.tile(array.shape, windows.block_shape(array.shape, PIECE, order=order))
    with own_threads(array.size >= WORTH_SPREADING):
        return _ends(np.concatenate(in_threads(look, places)))


def _ends(piece: Array) -> tuple[float, float]:
    if np.isnan(low := piece.min()):
        return float(np.fmin.reduce(piece, None)), float(np.fmax.reduce(piece, None))
    return float(low), float(piece.max())


def ratio(error: float, reference: float) -> float:
    """``error / reference``, where no error is 0 even against nothing."""
    if reference:
        return error / reference
    return math.inf if error else 0.0


def mode_product(array: Array, matrix: Array, axis: int) -> Array:
    """Multiply every fibre along `axis` by `matrix`."""
    order = memory_order(array)
    stack = as_stack(array, axis, order)
    before, length, after = stack.shape
    matrix = matrix.astype(array.dtype, copy=False)
    if before > 64 and 1 < after <= 4 and length <= 64:
        # A few idle multiplications turn many tiny products into one.
        rows = stack.reshape(before, -1)
        wide = np.kron(matrix, np.eye(after, dtype=array.dtype))
        result = _thin_product(rows[..., None], wide) if _is_split(array) else rows @ wide.T
    elif _is_split(array):
        result = _thin_product(stack, np.ascontiguousarray(matrix))
    elif after == 1 and array.dtype == np.float32 and length >= 128:
        result = stack[:, :, 0] @ matrix.T
    elif before > 1 and after < 16 and len(matrix) < length:
        # Except for long float32 rows, BLAS is faster with the short side of the result first.
        result = np.empty((len(matrix), before * after), array.dtype)
        start = 0
        for panel in _panels(stack, length):
            np.matmul(matrix, panel, out=result[:, start : start + panel.shape[1]])
            start += panel.shape[1]
        order.remove(axis)
        order.insert(0, axis)
    elif after == 1:
        result = stack[:, :, 0] @ matrix.T
    else:
        result = matrix @ stack
    return from_stack(result, windows.replaced(array.shape, axis, len(matrix)), order)


def mode_products(array: Array, matrices: Mapping[int, Array]) -> Array:
    """Multiply along several axes, in the cheapest order."""
    pending = dict(matrices)
    while pending:
        order = memory_order(array)
        axis = min(pending, key=lambda axis: _urgency(pending[axis], array.shape, order, axis))
        array = mode_product(array, pending.pop(axis), axis)
    return array


def gram(array: Array, axis: int) -> Array:
    """``A Aᵀ``, for the unfolding A."""
    stack = as_stack(array, axis, memory_order(array))
    return _sum_over_panels(_panel_gram, stack)


def gram_times(array: Array, axis: int, basis: Array) -> Array:
    """``A Aᵀ basis``, without the Gram matrix."""
    stack = as_stack(array, axis, memory_order(array))
    rows = np.ascontiguousarray(basis.T, dtype=array.dtype)
    return _sum_over_panels(lambda panel: rows @ panel @ panel.T, stack).T


def cross(array: Array, other: Array, axis: int) -> Array:
    """``A Bᵀ``, for the unfoldings of two arrays that differ in length only on `axis`."""
    order = memory_order(array)
    ours = as_stack(array, axis, order)
    theirs = as_stack(other.astype(array.dtype, copy=False), axis, order)
    if other.shape[axis] > _THIN:
        return _sum_over_panels(lambda left, right: left @ right.T, ours, theirs)
    # BLAS makes a thin product faster with the short side of the result first.
    return _sum_over_panels(lambda left, right: right @ left.T, ours, theirs).T


def cross_piecewise(
    block: Array, window: Window, axis: int, piece: Callable[[Window], Array], width: int
) -> Array:
    """``A Bᵀ`` for one block, making B in pieces that are small, or small beside the block."""
    shape = windows.replaced(block.shape, axis, width)
    entries = max(windows.CACHE_ENTRIES, block.size // 8)
    if math.prod(shape) > entries:  # Pieces of the block are copied, so keep those small too.
        entries = windows.CACHE_ENTRIES * min(width, block.shape[axis]) // block.shape[axis]
    origin = windows.replaced(window, axis, slice(0, width))
    total = np.zeros((block.shape[axis], width))
    for part in windows.split(shape, max(entries, 256 * width), whole=[axis]):
        columns = block[windows.replaced(part, axis, slice(None))]
        total += cross(columns, piece(windows.shifted(part, origin)), axis)
    return total


def take_columns(array: Array, axis: int, where: Sequence[Array]) -> Array:
    """The columns of the unfolding whose positions on the other axes are `where`."""
    order = memory_order(array)
    stack = as_stack(array, axis, order)
    before, length, after = stack.shape
    positions = [*where[:axis], where[0], *where[axis:]]
    others = [other for other in order if other != axis]
    flat = np.ravel_multi_index(
        [positions[other] for other in others], [array.shape[other] for other in others]
    )
    if before > 1:
        return stack[flat // after, :, flat % after].T
    starts = flat[::RUN] // RUN
    if not np.array_equal(flat, (RUN * starts[:, None] + np.arange(RUN)).ravel()):
        return stack[0].take(flat, axis=1)
    taken = np.empty((length, len(starts), RUN), array.dtype)
    runs = stack[0, :, : after - after % RUN].reshape(length, -1, RUN)
    for row, out in zip(runs, taken, strict=True):
        row.take(starts, axis=0, out=out, mode="clip")
    return taken.reshape(length, -1)


def _is_split(array: Array) -> bool:
    return array.size >= LARGE and has_own_threads()


def _thin_product(stack: Array, matrix: Array) -> Array:
    """Return ``matrix @ stack``, made in pieces on our own threads."""
    before, length, after = stack.shape
    result = np.empty((before, len(matrix), after), stack.dtype)
    width = int(np.clip(_SMALL_PRODUCT // matrix.size // RUN * RUN, RUN, _WIDTH))
    columns = np.ascontiguousarray(matrix.T)

    def panels(part: Array) -> Array:
        return part.reshape(*part.shape[:2], -1, width).transpose(0, 2, 1, 3)

    def in_panels(count: int) -> int:
        return count // width * width if blas_has_small_kernel() else 0

    def multiply(pieces: Sequence[Window]) -> None:
        for piece in pieces:
            if after == 1:
                rows, out = stack[piece][..., 0], result[piece][..., 0]
                cut = in_panels(len(rows))
                batch = out[:cut].reshape(-1, width, len(matrix))
                np.matmul(rows[:cut].reshape(-1, width, length), columns, out=batch)
                np.matmul(rows[cut:], columns, out=out[cut:])
            elif after < RUN:  # So short a row would make each product tiny.
                product = matrix @ unfold(stack[piece], 1)
                result[piece] = product.reshape(len(matrix), -1, after).transpose(1, 0, 2)
            else:
                part, out = stack[piece], result[piece]
                cut = in_panels(part.shape[2])
                np.matmul(matrix, panels(part[..., :cut]), out=panels(out[..., :cut]))
                np.matmul(matrix, part[..., cut:], out=out[..., cut:])

    in_threads(multiply, _column_pieces(stack.shape))
    return result


def _column_pieces(shape: Shape) -> list[Window]:
    """Cut a stack into groups of whole columns, few enough that Python's share stays small."""
    before, length, after = shape
    columns = max(4 * PIECE // length, 4 * _WIDTH)
    tiles = windows.tile((before, after), (max(columns // after, 1), min(after, columns)))
    return [(first, slice(None), last) for first, last in tiles]


def _sum_over_panels(term: Callable[..., Array], *stacks: Array, may_split: bool = True) -> Array:
    """Sum `term` of each panel of the first stack, and of the same panels of the others."""

    def of_pieces(pieces: Sequence[Window]) -> Array:
        parts = ([stack[piece] for stack in stacks] for piece in pieces)
        return reduce(iadd, (_sum_over_panels(term, *part, may_split=False) for part in parts))

    if may_split and _is_split(stacks[0]):
        return reduce(iadd, in_threads(of_pieces, _column_pieces(stacks[0].shape)))
    total: Any = None
    length = stacks[0].shape[1]
    for panels in zip(*(_panels(stack, length) for stack in stacks), strict=True):
        if total is None:
            total = term(*panels).astype(np.float64, copy=False)
        else:
            total += term(*panels)
    return total


def _panel_gram(panel: Array) -> Array:
    rows, columns = panel.shape
    if not 2 <= rows <= 16 or columns < 8192:
        return panel @ panel.T
    # With so few rows, the symmetric routine that NumPy would pick is several times slower
    # on some processors than general products on pieces. Halving the rows avoids it.
    cut = columns - columns % 1024
    pieces = panel[:, :cut].reshape(rows, -1, 1024).transpose(1, 0, 2)
    halves = [half @ pieces.mT for half in np.array_split(pieces, 2, axis=1)]
    return np.hstack(halves).sum(axis=0, dtype=np.float64) + _panel_gram(panel[:, cut:])


def _urgency(matrix: Array, shape: Shape, order: list[int], axis: int) -> float:
    """Sort key: work saved for the later products per unit of work, negated.

    A product costs its number of rows per entry, plus about 20 for reading the entry.
    """
    rows, length = matrix.shape
    after = math.prod(shape[other] for other in order[order.index(axis) + 1 :])
    if axis == order[0] or length * after >= _WIDE_PRODUCT:
        slowdown = 1.0
    elif after == 1:
        slowdown = 1.2  # The rows are short.
    elif after < RUN:
        slowdown = 2.0  # The pieces are copied.
    else:
        slowdown = 1.5  # Small products use the threads badly.
    return (rows / length - 1) / ((rows + 20) * slowdown)


def as_stack(array: Array, axis: int, order: list[int]) -> Array:
    """The array as (before, length of axis, after), with its axes in `order`."""
    view = array.transpose(order)
    position = order.index(axis)
    shape = view.shape
    return view.reshape(
        math.prod(shape[:position]), shape[position], math.prod(shape[position + 1 :])
    )


def from_stack(stack: Array, shape: Shape, order: list[int]) -> Array:
    view = stack.reshape([shape[axis] for axis in order])
    return view.transpose([order.index(axis) for axis in range(len(shape))])


def _panels(stack: Array, length: int) -> Iterator[Array]:
    """Consecutive groups of columns of the unfolding; views wherever BLAS can use one."""
    before, rows, after = stack.shape
    if after == 1:
        yield stack[:, :, 0].T
        return
    wide_enough = after >= 512 or (after >= 128 and 128 <= length <= after)
    step = 1 if wide_enough else max(1, max(_PANEL // length, 512) // after)
    for start in range(0, before, step):
        piece = stack[start : start + step]
        if after < 8:  # A copy is slow if its innermost loop is short.
            yield piece.transpose(0, 2, 1).reshape(-1, rows).T
        else:
            yield piece.transpose(1, 0, 2).reshape(rows, -1)
