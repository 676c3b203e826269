"""Overlapping parts of a tensor, with weights that add up to 1 everywhere."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, DType, Shape, Window

_SHORTEST_CUT = 32


@dataclass(frozen=True)
class Span:
    """Where a block lies on one axis, and its weights there."""

    start: int
    taper: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.taper)


#: Per axis, some neighbouring spans. Its blocks are all combinations of them.
Region = tuple[list[Span], ...]


def spans(length: int, block: int, overlap: float) -> list[Span]:
    """Evenly spread blocks on one axis, with weights that add up to 1 everywhere."""
    starts = windows.starts(length, block, round(block * (1 - overlap)))
    taper = np.sin(np.pi * (np.arange(block) + 0.5) / block)
    total = np.zeros(length)
    for start in map(int, starts):
        total[start : start + block] += taper
    return [Span(start, taper / total[start : start + block]) for start in map(int, starts)]


def of_blocks(
    shape: Shape, block: Shape, overlap: float, entries: int, whole: Collection[int] = ()
) -> list[Region]:
    """All blocks, in groups that each cover about `entries` and span the `whole` axes."""
    per_axis = [spans(*pair, overlap) for pair in zip(shape, block, strict=True)]
    counts = [len(axis) for axis in per_axis]

    def covered(axis: int) -> int:
        return per_axis[axis][counts[axis] - 1].stop

    while math.prod(map(covered, range(len(shape)))) > entries:
        most = max(range(len(shape)), key=lambda axis: counts[axis] * (axis not in whole))
        if counts[most] == 1 or most in whole:
            break
        counts[most] = (counts[most] + 1) // 2
    groups = [
        [axis[first : first + count] for first in range(0, len(axis), count)]
        for axis, count in zip(per_axis, counts, strict=True)
    ]
    return list(itertools.product(*groups))


def window_of(region: Region) -> Window:
    return tuple(slice(axis[0].start, axis[-1].stop) for axis in region)


def weights_of(region: Region, dtype: DType) -> list[Array]:
    """The region's share of each entry is the product of these, which broadcast."""
    sums = []
    for axis in region:
        total = np.zeros(axis[-1].stop - axis[0].start, dtype)
        for span in axis:
            total[span.start - axis[0].start :][: len(span.taper)] += span.taper
        sums.append(total)
    return list(np.ix_(*sums))


def cover(
    shape: Shape,
    whole: Collection[int],
    entries: int,
    overlap: int,
    longest: float = math.inf,
) -> list[Region]:
    """Tiles that overlap a little, span the `whole` axes, and are otherwise nearly cubes."""
    counts = [1] * len(shape)
    sides = list(shape)
    while True:
        axis = max(range(len(shape)), key=lambda axis: sides[axis] * (axis not in whole))
        fits = math.prod(sides) <= entries and sides[axis] <= longest
        if fits or axis in whole or sides[axis] <= _SHORTEST_CUT:
            break
        counts[axis] += 1
        sides[axis] = math.ceil((shape[axis] - overlap) / counts[axis]) + overlap
    pairs = zip(shape, sides, strict=True)
    per_axis = [spans(length, side, min(overlap / side, 0.5)) for length, side in pairs]
    return [tuple([span] for span in tile) for tile in itertools.product(*per_axis)]
