"""Small pieces from all over a tensor, for statistics that need no pass over it."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.passes import check_finite, refuse_infinity
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array, Shape

# A stored tensor up to this size is read once. Of a larger one, each draw reads a few boxes.
_WHOLE_ENTRIES = 1 << 22
_BOXES = 4
_BOX_ENTRIES = 1 << 17


class Sampler:
    """Draws the same pieces whenever it is asked the same. They are in the data's own units."""

    def __init__(self, storage: Storage, allows_nan: bool = False) -> None:
        self.shape = storage.shape
        self.dtype = storage.dtype
        self._storage = storage
        self._check = refuse_infinity if allows_nan else check_finite
        self._array = storage.source if isinstance(storage, InMemory) else None
        if self._array is None and math.prod(self.shape) <= _WHOLE_ENTRIES:
            self._array = storage.read(windows.everything(self.shape))
        self.sees_all = self._array is not None

    @classmethod
    def of(cls, array: Array) -> "Sampler":
        """Of an array that may have gaps."""
        return cls(InMemory(array), allows_nan=True)

    def tiles(
        self, size: Shape, count: int, starts: Mapping[int, int] | None = None
    ) -> tuple[Array, Array]:
        """Up to `count` boxes of `size` that do not overlap, in float64, and their corners.

        On the axes in `starts`, all begin there.
        """
        starts = starts or {}
        rng = np.random.default_rng(0)
        origin = np.array([starts.get(axis, 0) for axis in range(len(size))])
        grid = [1 if a in starts else self.shape[a] // side for a, side in enumerate(size)]
        if self._array is not None:
            corners = origin + _cells(grid, count, rng) * size
            return _gathered(size, corners, self._check, self._array), corners
        share = -(-count // _BOXES)
        box = _box_of(grid, max(share, _BOX_ENTRIES // math.prod(size)))
        tiles = []
        places = []
        for cell in _cells([n // side for n, side in zip(grid, box, strict=True)], _BOXES, rng):
            first = origin + cell * box * size
            inner = _cells(box, share, rng) * size
            window = tuple(map(slice, first.tolist(), (first + np.multiply(box, size)).tolist()))
            tiles.append(self._storage.apply(partial(_gathered, size, inner, self._check), window))
            places.append(first + inner)
        return np.concatenate(tiles), np.concatenate(places)

    def middle(self, entries: int) -> Array:
        """A box of about so many entries."""
        size = windows.cube(self.shape, entries)
        starts = (part.start for part in windows.middle(self.shape, size))
        return self.tiles(size, 1, dict(enumerate(starts)))[0][0]

    def fibres(self, axis: int, start: int, length: int, count: int) -> Array:
        """Up to `count` columns of the unfolding, cut to `length` rows from `start`."""
        size = windows.replaced((1,) * len(self.shape), axis, length)
        return self.tiles(size, count, {axis: start})[0].reshape(-1, length).T


def _gathered(size: Shape, corners: Array, check: Callable[[Array], None], array: Array) -> Array:
    tiles = sliding_window_view(array, size)[tuple(corners.T)].astype(np.float64, copy=False)
    check(tiles)
    return tiles


def _cells(grid: list[int], count: int, rng: np.random.Generator) -> Array:
    total = math.prod(grid)
    chosen = np.arange(total) if count >= total else np.sort(rng.choice(total, count, False))
    return np.array(np.unravel_index(chosen, grid)).T


def _box_of(grid: list[int], cells: int) -> list[int]:
    """A box of at least so many cells, as near a cube as the grid allows."""
    box = list(grid)
    while math.prod(box) >= 3 * cells:
        box[box.index(max(box))] //= 2
    return box
