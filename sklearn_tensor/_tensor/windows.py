"""Cutting a tensor into boxes."""

import bisect
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from sklearn_tensor._typing import Array, Shape, Window

#: Entries of a block that should stay in the processor's cache.
CACHE_ENTRIES = 1 << 20


def everything(shape: Shape) -> Window:
    return tuple(slice(0, length) for length in shape)


def extent(window: Window) -> Shape:
    return tuple(part.stop - part.start for part in window)


def size(window: Window) -> int:
    return math.prod(extent(window))


def common(first: Window, second: Window) -> Window:
    """The part that two overlapping windows share."""
    return tuple(
        slice(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in zip(first, second, strict=True)
    )


def shifted(window: Window, origin: Window) -> Window:
    """The place in the whole tensor of a window that is given relative to `origin`."""
    return tuple(
        slice(base.start + part.start, base.start + part.stop)
        for part, base in zip(window, origin, strict=True)
    )


def relative(window: Window, origin: Window) -> Window:
    """The opposite of `shifted`."""
    return tuple(
        slice(part.start - base.start, part.stop - base.start)
        for part, base in zip(window, origin, strict=True)
    )


def of_broadcast(array: Array, window: Window) -> Array:
    """A window of an array whose axes of length 1 stand for all slices."""
    pairs = zip(window, array.shape, strict=True)
    return array[tuple(part if length > 1 else slice(None) for part, length in pairs)]


def replaced(items: tuple, axis: int, item: object) -> tuple:
    return (*items[:axis], item, *items[axis + 1 :])


def tile(shape: Shape, block: Sequence[int]) -> list[Window]:
    """All windows of size `block` that cover `shape`; the last on each axis may be shorter."""
    parts = [
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, block, strict=True)
    ]
    return list(itertools.product(*parts))


def starts(length: int, size: int, step: int) -> Array:
    """Of windows that are evenly spread, at most `step` apart, and reach both ends."""
    count = math.ceil((length - size) / max(step, 1)) + 1
    return np.linspace(0, length - size, count).round().astype(int)


def cube(shape: Sequence[int], entries: float) -> Shape:
    """A box of about so many entries, whose sides are equal as far as `shape` allows."""

    def volume(side: int) -> float:
        return math.prod(min(length, side + 0.5) for length in shape)

    side = 1 + bisect.bisect_left(range(1, max(shape)), entries, key=volume)
    return tuple(min(length, side) for length in shape)


def block_shape(
    shape: Shape,
    entries: int,
    *,
    chunks: Sequence[int] | None = None,
    order: Sequence[int] | None = None,
    whole: Collection[int] = (),
    prefer: int | None = None,
) -> Shape:
    """The largest block of at most `entries` that is made of whole `chunks`.

    A block is never less than one chunk, unless it must span the axes in `whole` and
    would then be too large. It grows along `prefer` first, and then along the axes that
    are fastest in `order`, so that reads are long.
    """
    if order is None:
        order = range(len(shape))
    unit = [min(pair) for pair in zip(chunks or [1] * len(shape), shape, strict=True)]
    block = [shape[axis] if axis in whole else unit[axis] for axis in range(len(shape))]
    limit = max(entries, math.prod(unit))
    if math.prod(block) > limit:
        for axis in order:
            if axis not in whole:
                block[axis] = max(1, min(block[axis], limit * block[axis] // math.prod(block)))
        return tuple(block)

    def grow(axis: int, room: int) -> None:
        block[axis] = min(shape[axis], block[axis] * max(1, room // math.prod(block)))

    if prefer is not None:
        # Leave room for rows of a useful length.
        grow(prefer, min(entries, math.prod(block) * entries // 256))
    for axis in reversed(order):
        grow(axis, entries)
    return tuple(block)


def split(shape: Shape, entries: int, whole: Collection[int] = ()) -> list[Window]:
    """Windows of at most `entries` that cover an array in C order."""
    return tile(shape, block_shape(shape, entries, whole=whole))


def taken(array: Array, slices: Sequence[Array]) -> Array:
    """With those `slices` of each axis that are True. An axis of length 1 broadcasts, and stays."""
    for axis, is_kept in enumerate(slices):
        if array.shape[axis] > 1 and not is_kept.all():
            array = array.compress(is_kept, axis)
    return array


def middle(shape: Shape, size: Shape) -> Window:
    return tuple(slice((n - k) // 2, (n + k) // 2) for n, k in zip(shape, size, strict=True))
