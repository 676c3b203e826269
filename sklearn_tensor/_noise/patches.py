"""Noise in the quiet patches of a tensor, which texture elsewhere does not reach."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sklearn_tensor._artifacts import flats
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._noise.spectra import CHANNELS, Spectra
from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array, Shape

TILES = 2048
_ENTRIES = 64
# On a smooth axis, neighbours differ by less than this share of what distant slices do.
_SMOOTH = 0.9
# In a large sample, it is enough that they differ less by this over its shorter side.
_CHANCE = 6
# The share of the tiles that counts as quiet, if they are many.
_QUIET = 0.1
# A floor is flat if the next quarter of the directions has at most this much more energy.
_FLAT = 1.4
# A passband is flat if its lower half has at most this much more energy than its upper half.
_PLATEAU = 1.35
_PASSBAND_ENTRIES = 1728
_NARROWEST = 3
# The lowest few cosines of any picture are about equally strong, so a band must be this wide.
_LEAST_BAND = 0.2
# The calmest squares of single slices have this side, and are this share of at least so many.
_SQUARE = 8
_CALMEST = 0.05
_FEWEST_SQUARES = 50


@dataclass(frozen=True)
class Floor:
    std: float
    #: The energy of the next quarter of the directions, over that of the weakest.
    rise: float

    @property
    def is_flat(self) -> bool:
        return self.rise <= _FLAT


def smooth_axes(spectra: Spectra) -> list[int]:
    def is_smooth(matrix: Array) -> bool:
        matrix = matrix[:, :: matrix.shape[1] // 512 + 1]
        matrix = matrix / (np.abs(matrix).max() or 1.0)
        near, far = (np.var(matrix[lag:] - matrix[:-lag]) for lag in (1, len(matrix) // 2))
        return bool(near < max(_SMOOTH, 1 - _CHANCE / min(matrix.shape)) * far)

    samples = {a: spectra.of(a).matrix for a in range(len(spectra.sampler.shape))}
    return [a for a, m in samples.items() if len(m) > CHANNELS and m.size and is_smooth(m)]


def tile_shape(shape: Shape, smooth: Sequence[int]) -> Shape:
    """Cubes on the smooth axes, with all channels; small enough to be many."""
    entries = _ENTRIES if math.prod(shape) >= 8 * _ENTRIES**2 else _ENTRIES // 4
    channels = [a for a, length in enumerate(shape) if length <= CHANNELS]
    lengths = [n if a in (*smooth, *channels) else 1 for a, n in enumerate(shape)]
    return windows.cube(lengths, entries)


def floor_of(tiles: Array) -> Floor | None:
    """The level in the weakest directions of the quietest tiles; None if there are too few."""
    energies = energies_of(tiles[flats.noisy_tiles(tiles)])
    return None if energies is None else _quiet_floor(*energies)


def floors_by_group(tiles: Array, groups: Array) -> list[Floor] | None:
    """`floor_of` for each group, in directions that all of them share."""
    found = energies_of(tiles)
    if found is None:
        return None
    energies, unit = found
    return [_quiet_floor(energies[groups == group], unit) for group in np.unique(groups)]


def passband_std(sampler: Sampler, smooth: Sequence[int]) -> float | None:
    """The level of noise that a filter has cut off on several axes; None if no band is flat.

    A box of the quiet tiles' cosines shrinks until its lower and upper halves are equally strong.
    """
    lengths = [min(n // 2, 24) if a in smooth else 1 for a, n in enumerate(sampler.shape)]
    size = windows.cube(lengths, _PASSBAND_ENTRIES)
    band = [size[axis] for axis in smooth]
    if len(band) < 2 or min(band) < 2 * _NARROWEST:
        return None
    tiles = sampler.tiles(size, (1 << 20) // math.prod(size))[0]
    tiles = tiles[flats.noisy_tiles(tiles)]
    if len(tiles) < 16:
        return None
    unit = np.abs(tiles).max()
    cosines = fft.dctn(tiles.reshape(-1, *band) / unit, axes=range(1, len(band) + 1), norm="ortho")
    squares = np.square(cosines)
    busy = squares.reshape(len(tiles), -1)[:, 1:].sum(axis=1)
    table = squares[busy <= np.quantile(busy, max(1 / 3, 12 / len(tiles)))].mean(axis=0)
    while min(band) >= _NARROWEST and (np.divide(band, table.shape) >= _LEAST_BAND).all():
        upper = tuple(slice((top + 1) // 2, top) for top in band)
        lower = [windows.replaced(upper, a, slice(1, part.start)) for a, part in enumerate(upper)]
        rises = [table[part].mean() / (table[upper].mean() or 1.0) for part in lower]
        if max(rises) <= _PLATEAU:
            return float(unit * math.sqrt(table[upper].mean() * math.prod(rises)))
        band[int(np.argmax(rises))] -= 1
    return None


def calmest_slow_std(sampler: Sampler) -> float:
    """The strength of the slower cosines in the calmest squares of single slices.

    Correlated noise lies under every square, whereas texture leaves some calm. Infinite if the
    tensor is a single picture, or too small to tell.
    """
    shape = sampler.shape
    if sum(length > CHANNELS for length in shape) < 3:
        return math.inf
    one_entry = [length if length <= CHANNELS else 1 for length in shape]
    wide = [axis for axis, length in enumerate(shape) if length >= 2 * _SQUARE]
    least = math.inf
    for plane in itertools.combinations(wide, 2):
        size = tuple(_SQUARE if axis in plane else n for axis, n in enumerate(one_entry))
        tiles = sampler.tiles(size, TILES)[0]
        tiles = tiles[flats.noisy_tiles(tiles)]
        if len(tiles) < _FEWEST_SQUARES:
            continue
        unit = float(np.abs(tiles).max())
        squares = np.moveaxis(tiles / unit, [axis + 1 for axis in plane], [1, 2])
        slow = fft.dctn(squares, axes=(1, 2), norm="ortho")[:, : _SQUARE // 2, : _SQUARE // 2]
        energies = np.square(slow).reshape(len(tiles), (_SQUARE // 2) ** 2, -1)[:, 1:]
        least = min(least, unit * math.sqrt(np.quantile(energies.mean(axis=(1, 2)), _CALMEST)))
    return least


def energies_of(tiles: Array) -> tuple[Array, float] | None:
    """Of each tile in each direction, strongest first, as learned on the other half of them."""
    entries = math.prod(tiles.shape[1:])
    if entries < 8 or len(tiles) < 4 * entries:
        return None
    rows = tiles.reshape(len(tiles), entries)
    rows = rows - rows.mean(axis=0)
    unit = float(np.abs(rows).max()) or 1.0
    rows /= unit
    energies = np.empty_like(rows)
    for half in (0, 1):
        others = rows[1 - half :: 2]
        energies[half::2] = (rows[half::2] @ eigh_descending(others.T @ others)[1]) ** 2
    return energies, unit


def _quiet_floor(energies: Array, unit: float) -> Floor:
    quarter = energies.shape[1] // 4
    busy = energies[:, 1 : -2 * quarter].sum(axis=1)
    ranked = energies[np.argsort(busy)]
    count = min(max(int(_QUIET * len(busy)), 64), len(busy) // 4 + 1)
    # Take more tiles, for precision, as long as they agree with the quietest.
    means = np.cumsum(ranked[:, -quarter:].mean(axis=1)) / np.arange(1, len(busy) + 1)
    chance = 2 * math.sqrt(2 / (count * quarter))
    agreeing = np.flatnonzero(means[: len(busy) // 2] <= means[count - 1] * (1 + chance))
    quiet = ranked[: max(count, agreeing.max(initial=0) + 1)]
    weakest = quiet[:, -quarter:].mean()
    next_weakest = quiet[:, -2 * quarter : -quarter].mean()
    return Floor(unit * math.sqrt(weakest), float(next_weakest / weakest) if weakest else math.inf)
