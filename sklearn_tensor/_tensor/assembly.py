"""Adding up overlapping shares of a result, so that each entry is written once, finished."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.waiting import Ticket, WaitingRoom
from sklearn_tensor._typing import Array, Window


def in_writing_order(grid: Sequence[Window]) -> list[int]:
    """The order in which `Assembly` needs the windows of a grid.

    The axis with most windows changes slowest, which leaves least waiting.
    """
    counts = [len({part.start for part in parts}) for parts in zip(*grid, strict=True)]
    axes = np.argsort(counts)[::-1]
    return sorted(range(len(grid)), key=lambda n: [grid[n][axis].start for axis in axes])


class Assembly:
    """Takes one share for each window of a grid, `in_writing_order`.

    A window owns the tile from its start to its next neighbours' starts. No later window
    reaches back into that tile, so it is final. The rest of the share waits
    for the tiles that it falls in.
    """

    def __init__(self, grid: Sequence[Window], room: WaitingRoom) -> None:
        self._edges = [
            sorted({part.start for part in parts} | {max(part.stop for part in parts)})
            for parts in zip(*grid, strict=True)
        ]
        self._waiting: dict[tuple[int, ...], list[tuple[Window, Ticket]]] = defaultdict(list)
        self._room = room

    def add(self, window: Window, share: Array) -> tuple[Window, Array]:
        """The window's own tile, and the finished sum there. `share` is used up."""
        own, *later = itertools.product(*map(_tiles_within, self._edges, window))
        for tile in later:
            piece = share[windows.relative(tile, window)]
            self._waiting[tuple(part.start for part in tile)].append((tile, self._room.keep(piece)))
        for place, kept in self._waiting.pop(tuple(part.start for part in own), []):
            share[windows.relative(place, window)] += self._room.take(kept)
        return own, share[windows.relative(own, window)]


def _tiles_within(edges: list[int], part: slice) -> list[slice]:
    inner = edges[bisect.bisect_left(edges, part.start) : bisect.bisect_left(edges, part.stop)]
    return [slice(*pair) for pair in itertools.pairwise([*inner, part.stop])]
