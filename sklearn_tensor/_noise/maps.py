"""Levels for all slices and fibres of a tensor, from the residual along one axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from sklearn_tensor._artifacts import flats
from sklearn_tensor._noise import patches, residual
from sklearn_tensor._noise.bulk import Bulk
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._noise.residual import EVEN, Residual
from sklearn_tensor._noise.spectra import Spectra
from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array, Window

# A smooth pattern counts from this many standard deviations of chance.
_SIGNIFICANT = 4.0
# Tiles are grouped by their claimed level. Their floors must show this share of its rise.
_GROUPS = 4
_CONFIRMED = 0.5
# A smaller rise than this factor is as likely to be texture, and one level serves it.
_RISE = 1.35
# Noise alone gives a floor this rise.
_NOISE_RISE = 1.05
# Levels that may hold texture are blurred over this share of a smooth axis.
_BLUR = 0.04
# A fibre's level stays above that of its slices, divided by this.
_QUIETEST_FIBRE = 4


def find(spectra: Spectra, white: Residual, read: Callable[[Window], Array]) -> NoiseModel:
    """Levels along the white axis, times levels of its fibres."""
    shape = spectra.sampler.shape
    factors = []
    if white.row_scatter > EVEN:
        levels = _along(spectra, white) / white.level
        factors.append(levels.reshape(windows.replaced((1,) * len(shape), white.axis, -1)))
    if white.has_uneven_fibres:
        factors.append(_pooled(_of_fibres(shape, white, read), white.bulk))
    axes = [a for a in range(len(shape)) if any(factor.shape[a] > 1 for factor in factors)]
    return NoiseModel(white.level, tuple(factors), summary=f"uneven along the axes {axes}")


def confirmed(sampler: Sampler, model: NoiseModel, smooth: Sequence[int]) -> NoiseModel | None:
    """The model, lowered to what quiet patches show; None if its rise is mostly texture.

    A residual holds some signal too, most where its level is highest.
    """
    tiles, std = _tiles_and_factors(sampler, model, smooth)
    claimed = np.sqrt(np.mean(np.square(std).reshape(len(tiles), -1), axis=1))
    kept = flats.noisy_tiles(tiles) & (claimed > 0)
    tiles = tiles[kept]
    claimed = np.log(claimed[kept])
    groups = claimed.argsort().argsort() * _GROUPS // max(len(claimed), 1)
    units = model.level * np.exp(claimed).reshape(-1, *[1] * (tiles.ndim - 1))
    floors = patches.floors_by_group(tiles / units, groups)
    if floors is None or not all(floor.std for floor in floors):
        return model
    middles = np.array([claimed[groups == group].mean() for group in range(_GROUPS)])
    shown = np.log([floor.std for floor in floors])
    excess = np.minimum(shown, 0.0)
    slope = np.polyfit(middles, excess, 1)[0] if np.ptp(middles) > EVEN else 0.0
    power = min(1 + slope, 1.0)
    is_checked = shown.min() < math.log(_RISE)  # Otherwise the patches hold mostly signal.
    if power < _CONFIRMED or (is_checked and power * np.ptp(middles) < math.log(_RISE)):
        return None
    level = model.level * math.exp(np.mean(excess - (power - 1) * middles))
    return replace(model, level=level, factors=tuple(f**power for f in model.factors))


def lowered(sampler: Sampler, model: NoiseModel, smooth: Sequence[int]) -> NoiseModel:
    """The model, at the level that quiet patches show once it is divided out, if that is lower."""
    tiles, std = _tiles_and_factors(sampler, model, smooth)
    kept = flats.noisy_tiles(tiles)
    floor = patches.floor_of(tiles[kept] / std[kept]) if kept.any() else None
    if floor is None or not floor.std:
        return model
    # Signal that still rises just above the floor makes up part of the floor too.
    signal_free = floor.std / math.sqrt(max(floor.rise / _NOISE_RISE, 1.0))
    return replace(model, level=min(model.level, signal_free))


def smoothed(model: NoiseModel, smooth: Sequence[int]) -> NoiseModel:
    """Chance in the levels of neighbouring slices would draw a plaid into the result."""
    factors = []
    for factor in model.factors:
        widths = [n * _BLUR * (axis in smooth) for axis, n in enumerate(factor.shape)]
        logs = np.log(np.where(factor > 0, factor, 1.0))
        factors.append(np.exp(ndimage.gaussian_filter(logs, widths, mode="nearest")) * (factor > 0))
    return replace(model, factors=tuple(factors))


def _tiles_and_factors(
    sampler: Sampler, model: NoiseModel, smooth: Sequence[int]
) -> tuple[Array, Array]:
    size = patches.tile_shape(sampler.shape, smooth)
    tiles, corners = sampler.tiles(size, 2 * patches.TILES)
    index = [
        corners[:, axis].reshape(-1, *[1] * len(size)) + offsets
        for axis, offsets in enumerate(np.indices(size, sparse=True))
    ]
    factors = (np.broadcast_to(factor, sampler.shape)[*index] for factor in model.factors)
    return tiles, np.asarray(math.prod(factors))


def _along(spectra: Spectra, white: Residual) -> Array:
    """The level of every slice of the white axis, a window at a time."""
    length = spectra.sampler.shape[white.axis]
    width = int(np.ptp(white.rows)) + 1
    if width == length == len(white.rows):
        return white.row_std
    levels = np.full(length, white.level)
    for start in windows.starts(length, width, width).tolist():
        found = residual.fit(spectra.draw(white.axis, width, start), white.axis)
        if found is not None:
            levels[found.rows] = found.row_std
    levels[white.rows] = white.row_std
    return levels


def _of_fibres(shape: tuple[int, ...], white: Residual, read: Callable[[Window], Array]) -> Array:
    """The level of every fibre, relative to the rows'; NaN where it has flat entries."""
    axis = white.axis
    first = int(white.rows[0])
    last = int(white.rows[-1]) + 1
    levels = np.empty(windows.replaced(shape, axis, 1))
    for part in windows.split(windows.replaced(shape, axis, last - first), 1 << 20, [axis]):
        block = read(windows.replaced(part, axis, slice(first, last)))
        fibres = np.moveaxis(block, axis, 0)[white.rows - first]
        found = white.levels_of(fibres)
        if (flat := flats.in_runs(fibres, axes=(0,))) is not None:
            found[flat.any(axis=0)] = np.nan
        levels[windows.replaced(part, axis, slice(None))] = np.expand_dims(found, axis)
    return levels


def _pooled(levels: Array, bulk: Bulk) -> Array:
    """A product over the axes, a smooth pattern and the rest, each as far as it exceeds chance."""
    known = levels > 0
    freedom = bulk.width
    if not known.any():
        return np.ones((1,) * levels.ndim)
    logs = np.log(np.where(known, levels, 1.0)) - residual.log_bias(freedom)
    chance = residual.log_variance(freedom)
    kept = np.full((1,) * logs.ndim, logs[known].mean())
    for axis in np.flatnonzero(np.array(logs.shape) > 1):
        others = tuple(a for a in range(logs.ndim) if a != axis)
        count = np.maximum(known.sum(axis=others, keepdims=True), 1)
        profile = ((logs - kept) * known).sum(axis=others, keepdims=True) / count
        kept = kept + beyond_chance(profile, chance * float(np.mean(1 / count)))
    rest = beyond_chance((logs - kept) * known, chance)
    # No fibre's own estimate is so sure that it should weigh far more than the others.
    rest = np.maximum(rest, -math.log(_QUIETEST_FIBRE))
    if not bulk.is_pure:
        rest = np.minimum(rest, np.quantile(rest, residual.COMMON))
    return np.exp(kept + rest) * (levels != 0)


def beyond_chance(logs: Array, chance: float) -> Array:
    cosines = fft.dctn(logs, norm="ortho")
    smooth = fft.idctn(cosines * (cosines**2 > _SIGNIFICANT**2 * chance), norm="ortho")
    rest = logs - smooth
    kept = smooth + rest * max(1 - chance / (np.mean(rest**2) or chance), 0.0)
    if np.abs(kept).max() > EVEN:
        return kept
    return np.zeros((1,) * logs.ndim)
