"""Choosing a block shape from the data, by estimated risk on a few sample blocks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sklearn_tensor._tensor.windows import replaced, tile
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.denoising._whole.blockwise import (
    fit_small_block,
    in_least_precision,
    is_small,
)

_START_ENTRIES = 1 << 15
_SHORTEST = 4
# Averaging over half-overlapping blocks removes about this much variance per axis cut.
_AVERAGING = 0.2
# A shape that takes twice as long must lower the risk by this fraction, once time matters.
_PRICE_OF_TIME = 0.1
_STRONG_GAIN = 0.1
# A change that raised the risk by this fraction is not tried again from another shape.
_CLEAR_LOSS = 0.03


@dataclass(frozen=True)
class Search:
    #: Of a block.
    least_entries: int
    #: Shapes are compared on a quarter of the entries, but within these limits.
    least_sample: int
    most_sample: int


ALONE = Search(1, 1 << 18, 1 << 21)
#: Groups serve fine detail better than small blocks would, and make the shape matter less.
BESIDE_GROUPS = Search(4000, 1 << 17, 1 << 18)


def choose_block(
    shape: Shape,
    read: Callable[[Window], Array],
    overlap: float,
    order: Sequence[int],
    search: Search,
) -> Shape:
    """The search takes the axes in `order`, so that their own cannot change its path."""
    back = np.argsort(order).tolist()

    def read_in_order(window: Window) -> Array:
        return read(tuple(window[axis] for axis in back)).transpose(order)

    block = _search(tuple(shape[axis] for axis in order), read_in_order, overlap, search)
    return tuple(block[axis] for axis in back)


def _search(shape: Shape, read: Callable[[Window], Array], overlap: float, search: Search) -> Shape:
    """Change the block shape step by step, as long as that lowers the estimated risk.

    `read` gives data with a noise of 1. Two shapes are always compared by cutting the same sample
    boxes into blocks of each, so that busy and quiet parts cannot tip the comparison.
    """

    @cache
    def risk(size: Shape, box: Shape) -> tuple[float, float]:
        """Up to a constant of the box; and the degrees of freedom."""
        cuts = sum(part < length for part, length in zip(size, shape, strict=True))
        weight = 2 - _AVERAGING * min(cuts, 4) * min(2 * overlap, 1.0)
        samples = (in_least_precision(read(window), size) for window in _sample(shape, box, search))
        fits = [fit_small_block(sample[part]) for sample in samples for part in tile(box, size)]
        return sum(fit.residual + weight * fit.dof for fit in fits), sum(fit.dof for fit in fits)

    def gain(size: Shape, other: Shape) -> float:
        """As a fraction of the risk, for which twice the degrees of freedom stand in."""
        box = tuple(map(max, size, other))
        before, dof = risk(size, box)
        after, other_dof = risk(other, box)
        slowdown = math.log2(_time(shape, other) / _time(shape, size))
        return (before - after) / (dof + other_dof) - _PRICE_OF_TIME * slowdown

    size = _shrunk(shape, _START_ENTRIES)
    growth = 0.0
    visited = {size}
    lost: set[tuple[int, bool]] = set()
    while True:
        gains = {
            (move, other): gain(size, other)
            for move, other in _neighbours(shape, size).items()
            if move not in lost
            and other not in visited
            and math.prod(other) >= search.least_entries
            and is_small(tuple(map(max, size, other)))
        }
        lost |= {move for (move, _), value in gains.items() if value < -_CLEAR_LOSS}
        if max(gains.values(), default=0.0) <= 0:
            break
        (_, grows), size = best = max(gains, key=gains.__getitem__)
        growth = gains[best] * grows
        visited.add(size)
    # Still gaining much at the largest size that can be tried: the structure is global.
    at_limit = not all(map(is_small, _neighbours(shape, size).values()))
    return shape if at_limit and growth > _STRONG_GAIN else size


def _time(shape: Shape, size: Shape) -> float:
    """Roughly the nanoseconds to cover the tensor once, or as many as nobody would mind."""
    total = math.prod(shape)
    entries = math.prod(size)
    per_block = 5 * entries + 1e5 + sum(50 * min(part, entries // part) ** 2 for part in size)
    return max(per_block * total / entries, 11 * total, 3e8)


def _neighbours(shape: Shape, size: Shape) -> dict[tuple[int, bool], Shape]:
    """By the axis that changes, and whether it grows."""
    found = {}
    for axis, part in enumerate(size):
        found[axis, True] = replaced(size, axis, _doubled(part, shape[axis]))
        if _halved(part) >= _SHORTEST:
            found[axis, False] = replaced(size, axis, _halved(part))
    return found


def _halved(length: int) -> int:
    return (length + 1) // 2


def _doubled(part: int, length: int) -> int:
    """The size that halving `length` passes just before it reaches `part`."""
    while _halved(length) > part:
        length = _halved(length)
    return length


def _shrunk(shape: Shape, entries: int) -> Shape:
    """Halve the longest axis until the block is small."""
    size = shape
    while math.prod(size) > entries:
        axes = [axis for axis, part in enumerate(size) if _halved(part) >= _SHORTEST]
        if not axes:
            break
        axis = max(axes, key=size.__getitem__)
        size = replaced(size, axis, _halved(size[axis]))
    return size


def _sample(shape: Shape, size: Shape, search: Search) -> list[Window]:
    """Evenly scattered windows."""
    total = math.prod(shape)
    entries = min(total, search.most_sample, max(total // 4, search.least_sample))
    count = max(1, entries // math.prod(size))
    # Multiples of these irrational steps fill the unit cube evenly.
    steps = 2 ** (np.arange(1, len(shape) + 1) / (len(shape) + 1))
    positions = (0.5 + np.arange(min(count, 96))[:, None] * steps) % 1
    starts = (positions * (np.array(shape) - size + 1)).astype(int).tolist()
    return [
        tuple(slice(start, start + part) for start, part in zip(row, size, strict=True))
        for row in starts
    ]
