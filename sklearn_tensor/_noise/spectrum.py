"""Noise that neighbouring entries share: its spectrum, and whether it is noise at all.

The spectrum is that of the quietest tiles. Texture has a falling spectrum too, but it comes and
goes, whereas noise puts the same floor under every tile.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from sklearn_tensor._artifacts import flats, units
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._noise.spectra import CHANNELS
from sklearn_tensor._noise.whitening import Spectrum
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array

# The side of a tile, by the number of its axes; and on two, if there are many layers of tiles.
_SIDES = {1: 16, 2: 16, 3: 6}
_LAYERED_SIDE = 8
_MOST_TILES = 4096
_MOST_COEFFICIENTS = 1 << 20
_FEWEST_TILES = 16
# The share of the tiles that counts as quiet, and that which must be near them in a floor.
_QUIET = 0.1
_COMMON = 0.4
# The level is read at this share of the highest frequency, below which signal hides the noise.
_LEVEL_RADIUS = 5 / 16
_MIDDLE_RADIUS = 9 / 16
_FINE_RADIUS = 14 / 16
_SLOW_RADIUS = 0.15
# JPEG rounds most finer cosines to 0, which makes any noise look like spots.
_CODED_RADIUS = 0.45
# Texture is Gaussian in the others too, so they count only up to this share of the data's spread.
_SMALL_SHARE = 0.1
# No cosine is taken for weaker than this share of the level. Full whitening did not pay.
_WEAKEST = 0.4
# The noise is stronger below that frequency, so its variance counts up to this many times.
_MARGIN = 2.1
# In a picture, noise is correlated from this fall on. Beside a white axis, a lower one shows it.
_PICTURE_FALL = 3.5
_LAYER_FALL = 2.0
# It falls on to the finest cosines, whereas a smooth picture with white noise levels off.
_LEAST_TAIL = 1.5
# Noise grows with brightness, so its floor is not quite even. Texture is far less so.
_MOST_UNEVEN = 8
# The spectrum of blurred noise levels off at slow cosines. That of a rough surface climbs on.
_MOST_CLIMB = 25
# The quiet tiles must be nearly Gaussian, and quite so if they hold a large share of it.
_NEARLY_GAUSSIAN = 3.4
_GAUSSIAN = 3.08
_LARGE_SHARE = 0.2
# What has more than this share of the data's spread is the data.
_MOST_SHARE = 0.6
# Layers of white noise rise by less than this. Up to the second rise, signal is mixed in.
_WHITE_RISE = 1.22
_MIXED_RISE = 1.75
# Noise that is blurred along two axes falls by at least this, whichever axis gives the layers.
_LEAST_OTHER_FALL = 1.45


@dataclass(frozen=True)
class Measured:
    spectrum: Spectrum
    #: The principal channels of the noise, as columns.
    directions: Array
    #: What to divide by, besides the spectrum.
    level: float
    #: The deviation of an entry.
    std: float
    #: The variance where the level is read, over that in the finest cosines.
    fall: float
    #: By how much the energies of common tiles exceed the quietest, beyond chance.
    unevenness: float
    #: The energy of the stronger half of the layers, over that of the weaker.
    rise: float
    #: Of the cosines within common tiles. It is 3 for noise, and more for edges and spots.
    kurtosis: float
    #: The same, of those that JPEG keeps.
    coded_kurtosis: float
    #: The variance in the slowest cosines, over that where the level is read.
    climb: float
    #: The variance halfway to the finest cosines, over that in them. White noise has 1.
    tail: float
    #: What each channel was divided by, and the deviation of the data after that.
    units: Array | float = 1.0
    spread: float = 0.0


def measure(layers: Array, axes: Sequence[int], channel_axis: int | None) -> Measured | None:
    """`layers` has independent layers on axis 0, channels on axis 1, and then the `axes`.

    None if it has too few tiles with noise.
    """
    ndim = len(axes)
    side = _LAYERED_SIDE if ndim == 2 and len(layers) > 1 else _SIDES[ndim]
    if min(layers.shape[2:]) < 2 * side:
        return None
    unit = float(np.abs(layers).max()) or 1.0
    cosines = _tile_cosines(layers / unit, side)
    if len(cosines) < _FEWEST_TILES:
        return None
    index = np.indices((side,) * ndim).reshape(ndim, -1)
    radius = np.sqrt(np.square(index).mean(axis=0) * min(ndim, 2)) / side
    directions = _principal_channels(cosines, radius)
    by_layer = np.square(kernels.mode_product(cosines, directions.T, 2)) + 1e-24
    energies = by_layer.mean(axis=1)

    # Tiles are chosen on one half of the cosines and measured on the other, so that choosing
    # them does not lower the result.
    is_odd = index.sum(axis=0) % 2 == 1
    weights = (radius > 0) / (1 + 16 * radius)
    table = np.median(energies, axis=0)
    for _ in range(2):
        means = []
        for half in (~is_odd, is_odd):
            scores = np.tensordot(energies, half * weights / table, 2)
            means.append(energies[scores <= np.quantile(scores, _QUIET)].mean(axis=0))
        table = np.where(is_odd, *means)
    table[:, 0] = table[:, 1:].max(axis=1)

    scores = np.tensordot(energies[:, 0], weights / table[0], 1) / weights.sum()
    chance = math.sqrt(2 * np.square(weights).sum() / len(layers)) / weights.sum()
    quiet, common = np.quantile(scores, [_QUIET, _COMMON])
    in_common = by_layer[scores <= common][:, :, 0]
    of_layers = in_common.mean(axis=0) @ (weights / table[0])
    halves = np.array_split(of_layers, min(len(layers), 2))

    logs = np.log(table).reshape(len(table), *(side,) * ndim)
    table = np.exp(ndimage.gaussian_filter(logs, (0, *[0.6] * ndim), mode="nearest"))

    def ring(middle: float) -> float:
        return float(np.exp(np.log(table[0].ravel()[np.abs(radius - middle) < 1.5 / side]).mean()))

    level = ring(_LEVEL_RADIUS)
    climb = ring(_SLOW_RADIUS / 2) / level
    margin = min(max(climb, 1.0), _MARGIN)
    tables = np.sqrt(np.clip(table / level, _WEAKEST, 1))
    return Measured(
        Spectrum(tuple(axes), channel_axis, tables),
        directions,
        level=unit * math.sqrt(margin * level),
        std=unit * math.sqrt(np.minimum(table, _MARGIN * level).mean()),
        fall=level / ring(_FINE_RADIUS),
        unevenness=float(common / quiet - 1 - chance),
        kurtosis=_kurtosis(in_common[..., radius > _SLOW_RADIUS]),
        coded_kurtosis=_kurtosis(
            in_common[..., (radius > _SLOW_RADIUS) & (radius < _CODED_RADIUS)]
        ),
        climb=climb,
        tail=ring(_MIDDLE_RADIUS) / ring(_FINE_RADIUS),
        rise=float(halves[0].mean() / halves[-1].mean()),
    )


def _kurtosis(energies: Array) -> float:
    """With each cosine, and then each tile, brought to the same mean energy."""
    energies = energies / energies.mean(axis=(0, 1))
    energies /= energies.mean(axis=(1, 2), keepdims=True)
    return float(np.square(energies).mean())


def _tile_cosines(layers: Array, side: int) -> Array:
    """By tile, layer, channel and cosine. Tiles with flat parts are left out."""
    ndim = layers.ndim - 2
    per_tile = math.prod(layers.shape[:2]) * side**ndim
    count = min(_MOST_TILES, max(_MOST_COEFFICIENTS // per_tile, 4 * _FEWEST_TILES))
    step = max(side // 4, round((layers[0, 0].size / count) ** (1 / ndim)))
    starts = [windows.starts(length, side, step) for length in layers.shape[2:]]
    view = sliding_window_view(layers, (side,) * ndim, tuple(range(2, layers.ndim)))
    tiles = view[np.ix_(*map(np.arange, layers.shape[:2]), *starts)].reshape(
        *layers.shape[:2], -1, *(side,) * ndim
    )
    tiles = np.moveaxis(tiles, 2, 0)
    tiles = tiles[flats.noisy_tiles(tiles[:, 0, 0])]
    cosines = fft.dctn(tiles, axes=range(3, tiles.ndim), norm="ortho")
    return cosines.reshape(*tiles.shape[:3], side**ndim)


def _principal_channels(cosines: Array, radius: Array) -> Array:
    busy = np.square(cosines[..., 1:]).sum(axis=(1, 2, 3))
    calm = cosines[busy <= np.quantile(busy, _COMMON)][..., radius > _SLOW_RADIUS]
    return eigh_descending(kernels.gram(np.ascontiguousarray(calm), 2))[1]


def candidates(box: Array) -> list[Measured]:
    """A picture's own spectrum; or for each of more axes, that of its weakest directions."""
    long_axes = [axis for axis, length in enumerate(box.shape) if length > CHANNELS]
    channel_axes = [axis for axis, length in enumerate(box.shape) if 1 < length <= CHANNELS]
    if len(channel_axes) > 1 or len(long_axes) - 1 not in _SIDES:
        return []
    channel_axis = next(iter(channel_axes), None)
    arranged = np.moveaxis(box, channel_axes, [0] * len(channel_axes))
    arranged = arranged.reshape(-1, *(box.shape[axis] for axis in long_axes))
    scales = _channel_units(arranged)
    arranged = arranged / scales.reshape(-1, *[1] * len(long_axes))
    if len(long_axes) == 2:
        found = [measure(arranged[None], long_axes, channel_axis)]
    else:
        found = []
        for position, axis in enumerate(long_axes, 1):
            others = [other for other in long_axes if other != axis]
            found.append(measure(_weakest(arranged, position), others, channel_axis))
    peak = float(np.abs(arranged).max()) or 1.0
    spread = peak * float(np.std(arranged / peak))
    return [replace(each, units=scales, spread=spread) for each in found if each is not None]


def _channel_units(channels: Array) -> Array:
    """1, except for a channel whose detail shows that it is in other units than the rest."""
    steps = np.abs(np.diff(channels)).reshape(len(channels), -1).mean(axis=1, dtype=float)
    is_odd = units.in_other_units(steps)
    return np.divide(steps, units.usual_spread(steps), out=np.ones_like(steps), where=is_odd)


def plainly_noise(found: Sequence[Measured]) -> Measured | None:
    """The candidate that is correlated noise beyond doubt."""
    best = most_likely(found)
    if best is None or best.std > _MOST_SHARE * best.spread or best.unevenness > _MOST_UNEVEN:
        return None
    if best.climb > _MOST_CLIMB:
        return None
    is_gaussian = best.kurtosis < (
        _GAUSSIAN if best.std > _LARGE_SHARE * best.spread else _NEARLY_GAUSSIAN
    )
    is_gaussian |= best.std < _SMALL_SHARE * best.spread and best.coded_kurtosis < _NEARLY_GAUSSIAN
    if len(best.spectrum.axes) == 2 and len(found) == 1:
        is_plain = best.fall > _PICTURE_FALL and best.tail > _LEAST_TAIL and is_gaussian
    elif best.rise < _WHITE_RISE:
        is_plain = best.fall > _LAYER_FALL
    else:
        falls_everywhere = min(each.fall for each in found) > _LEAST_OTHER_FALL
        is_steep = best.fall > _LAYER_FALL * best.rise
        is_plain = best.rise < _MIXED_RISE and is_steep and falls_everywhere and is_gaussian
    return best if is_plain else None


def most_likely(found: Sequence[Measured]) -> Measured | None:
    """The one whose layers are most alike, as they are along an axis where the noise is white."""
    return min(found, key=lambda each: each.rise, default=None)


def _weakest(array: Array, axis: int) -> Array:
    """The weaker half of the principal directions of an axis, as layers on a new first axis."""
    moved = np.moveaxis(array, axis, 0)
    unit = float(np.abs(array).max()) or 1.0
    rows = moved.reshape(len(moved), -1) / unit
    rows = rows[np.ptp(rows, axis=1) > 0]
    if len(rows) < 2:
        return np.zeros((1, *moved.shape[1:]))
    rows -= rows.mean(axis=1, keepdims=True)
    vectors = eigh_descending(rows @ rows.T)[1][:, len(rows) // 2 :]
    return (vectors.T @ rows * unit).reshape(-1, *moved.shape[1:])
