"""The one loop over regions: their shares are added up, and each entry is written once."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, effective_n_jobs
from tqdm.auto import tqdm

from sklearn_tensor._tensor import memory, windows, writing
from sklearn_tensor._tensor.regions import Region, weights_of, window_of
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.waiting import Ticket, WaitingRoom
from sklearn_tensor._typing import Array, Window


def write_blended(
    out: Storage,
    read: Callable[[Window], Array],
    regions: Sequence[Region],
    call_for: Callable[[Array, Region], Any],
    finish: Callable[[Array, Array, Window], Array] = lambda data, blend, window: blend,
    n_jobs: int | None = 1,
    label: str | None = None,
) -> list[Any]:
    """Write what `finish` makes of the data and the weighted mean of the regions' results.

    `call_for` gives a delayed call, which returns a region's result and a note. The notes are
    returned. Reads and writes stay in this thread, and an entry is written after the last read
    of it, so `out` may be the data itself. With a `label`, there is a progress bar.
    """
    grid = [window_of(region) for region in regions]
    order = _in_writing_order(grid)
    width = effective_n_jobs(n_jobs)
    if width > 1:  # A worker gets a block's worth of small regions, so that it seldom waits.
        width *= max(memory.block_bytes() // (windows.size(grid[0]) * out.dtype.itemsize), 1)
    notes = []
    with (
        WaitingRoom() as room,
        Parallel(n_jobs if len(regions) > 1 else 1, max_nbytes=None) as parallel,
        tqdm(total=len(regions), desc=label, unit="region", disable=label is None) as bar,
    ):
        assembly = _Assembly(grid, room)
        writer = writing.Writer(out, room)
        for first in range(0, len(order), width):
            wave = {number: read(grid[number]) for number in order[first : first + width]}
            results = parallel([call_for(wave[number], regions[number]) for number in wave])
            for number, (share, note) in zip(list(wave), results, strict=True):
                for weight in weights_of(regions[number], share.dtype):
                    if weight.min() < 1 - 1e-6:
                        share *= weight
                own, blend = assembly.add(grid[number], share)
                data = wave.pop(number)[windows.relative(own, grid[number])]
                writer.write(own, finish(data, blend, own))
                notes.append(note)
                bar.update()
    return notes


def _in_writing_order(grid: Sequence[Window]) -> list[int]:
    """The order in which `_Assembly` needs the windows of a grid.

    The axis with most windows changes slowest, which leaves least waiting.
    """
    counts = [len({part.start for part in parts}) for parts in zip(*grid, strict=True)]
    axes = np.argsort(counts)[::-1]
    return sorted(range(len(grid)), key=lambda n: [grid[n][axis].start for axis in axes])


class _Assembly:
    """Takes one share for each window of a grid, `_in_writing_order`.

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
