"""The level of each slice from its own finest detail, which no other slice can mislead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sklearn_tensor._noise import residual
from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

_TILE_ENTRIES = 16
_LONGEST_SIDE = 8
_MOST_TILES = 192
_FEWEST_TILES = 8
_MOST_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Details:
    axis: int
    #: An upper bound on the noise of each slice; 0 if it has none.
    levels: Array
    #: The variance of their logarithms that chance alone gives.
    chance: float

    @property
    def jumpiness(self) -> float:
        """The deviation of the logarithms from those of their neighbours, beyond chance."""
        steps = np.diff(np.log(self.levels[self.levels > 0]))
        if not len(steps):
            return 0.0
        return math.sqrt(max(float(np.square(steps).mean()) / 2 - self.chance, 0.0))


def details_of(sampler: Sampler, axis: int, smooth: Sequence[int]) -> Details | None:
    """From the upper cosines of each slice's calmer tiles. None if slices have too few tiles."""
    shape = sampler.shape
    across = [other for other in smooth if other != axis]
    lengths = [min(n, _LONGEST_SIDE) if a in across else 1 for a, n in enumerate(shape)]
    tile = windows.cube(lengths, _TILE_ENTRIES)
    size = windows.replaced(tile, axis, shape[axis])
    count = min(_MOST_TILES, _MOST_ENTRIES // math.prod(size))
    if not across or count < _FEWEST_TILES:
        return None
    tiles = np.moveaxis(sampler.tiles(size, count)[0], axis + 1, 0)
    if tiles.shape[1] < _FEWEST_TILES:
        return None
    tiles = tiles.reshape(*tiles.shape[:2], *(tile[other] for other in across))
    unit = np.abs(tiles).reshape(len(tiles), -1).max(axis=1) + 1e-300
    tiles = tiles / unit.reshape(-1, *[1] * (tiles.ndim - 1))
    cosines = fft.dctn(tiles, axes=range(2, tiles.ndim), norm="ortho")
    energies = np.square(cosines).reshape(*tiles.shape[:2], -1)
    frequencies = np.indices(tiles.shape[2:]).reshape(len(across), -1).sum(axis=0)
    is_fine = frequencies > np.median(frequencies)
    busy = energies[..., ~is_fine & (frequencies > 0)].sum(axis=2)
    # Ties between neighbours are a sign of a mask or of saturation.
    flat = tiles.reshape(energies.shape)
    has_noise = (np.diff(flat) == 0).mean(axis=2) < 0.5
    busy[~has_noise] = np.inf
    ranks = busy.argsort(axis=1).argsort(axis=1)
    is_calm = ranks < has_noise.sum(axis=1, keepdims=True) / 2
    counts = is_calm.sum(axis=1)
    totals = (energies[..., is_fine].mean(axis=2) * is_calm).sum(axis=1)
    levels = unit * np.sqrt(totals / np.maximum(counts, 1)) * (counts >= _FEWEST_TILES / 2)
    freedom = max(float(np.median(counts)), 1) * is_fine.sum()
    return Details(axis, levels, residual.log_variance(freedom))
