"""Holding what is to be removed against evidence that does not rest on the noise model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from sklearn_tensor._artifacts import flats, saturation
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._noise.spectra import CHANNELS
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array

# Gaussian noise does not reach this many deviations. What exceeds it is put back, all of it
# from the second on.
_UNLIKELY = 4.5
_IMPOSSIBLE = 5.5
# A slice may lose this many times its own finest detail. White noise would make the two equal.
_MOST_LOSS = 1.3
# Correlated noise is stronger than its finest detail, so a slice is compared with the usual one.
_MOST_OVER_USUAL = 2.0
# So many entries of each slice are compared. Fewer than the least would show mostly chance.
_COMPARED = 256
_FEWEST = 16
_CHANCE = 4
# Of noise, more than this share of the finest detail is removed.
_LEAST_LOSS = 0.4
# Detail with more than this share of the data's spread may be a rough signal.
_ROUGH = 0.3
# Differences of any order show the same noise, whereas those of a signal fall below this share.
_FLAT = 0.7
_MEDIAN_DEVIATION = 0.6745
# Levels above this quantile must show at least this share of themselves in the finest detail.
_HIGHEST = 0.9
_LEAST_OF_A_CLAIM = 0.7
# That detail is read at this quantile, since print has calm gaps between its edges.
_CALM = 0.15
# More than this share of clipped entries hides the noise, unless they lie in runs as long as this.
_MOST_CLIPPED = 0.1
_MASK_RUN = 32


def capped(noise: NoiseModel, evidence: Evidence) -> NoiseModel:
    """Lower a measured level to what the finest detail of the data leaves room for.

    A level that varies must show in the detail where it is highest, or one level replaces it.
    """
    box = evidence.box
    wide = [axis for axis, length in enumerate(box.shape) if length > CHANNELS]
    is_white = not (noise.is_correlated or noise.rotation or noise.value_per_count)
    if not noise.level or not is_white or len(wide) < 2:
        return noise
    pair = sorted(wide, key=lambda axis: (axis in evidence.smooth_axes, box.shape[axis]))[-2:]
    picture = np.moveaxis(box / noise.level, pair, (0, 1))
    details = np.abs(np.diff(np.diff(picture, axis=0), axis=1)) / 2
    if noise.is_one_level:
        return replace(noise, level=noise.level * min(_deviation_shown(details), 1))
    variances = noise.cut(windows.middle(evidence.tensor.shape, box.shape)).variance(box)
    claimed = np.sqrt(np.moveaxis(variances, pair, (0, 1))[1:, 1:])
    is_high = claimed >= np.quantile(claimed[claimed > 0], _HIGHEST)
    in_units = details / np.where(is_high, claimed, np.inf)
    if _deviation_shown(in_units, _CALM) > _LEAST_OF_A_CLAIM:
        return noise
    return NoiseModel(noise.level * _deviation_shown(details), rule="finest_detail")


def _deviation_shown(details: Array, quantile: float = 0.5) -> float:
    """The most noise that diagonal Haar wavelets allow, on the grid that fits the edges best."""
    chance = _CHANCE * math.sqrt((1 - quantile) / quantile)
    bound = math.inf
    for row, column in np.ndindex(2, 2):
        grid = details[row::2, column::2]
        grid = grid[grid > 0]  # Masks and saturated parts show no noise.
        if grid.size:
            bound = min(bound, np.quantile(grid, quantile) * (1 + chance / math.sqrt(grid.size)))
    return float(bound / special.ndtri((1 + quantile) / 2))


def put_back(white: Array, cleaned: Array) -> Array:
    """The estimate, with what noise of a variance of 1 cannot have made."""
    removed = white - cleaned
    far = np.nonzero(np.abs(removed) > _UNLIKELY)
    if not len(far[0]):
        return cleaned
    shares = (np.abs(removed[far]) - _UNLIKELY) / (_IMPOSSIBLE - _UNLIKELY)
    cleaned = cleaned.copy()
    cleaned[far] += np.minimum(shares, 1) * removed[far]
    return cleaned


def limit(block: Array, change: Array, is_correlated: bool) -> bool:
    """Lower the change, in place, in each slice that would lose too much. Whether any would."""
    is_limited = False
    for axis in range(block.ndim):
        losses, count = _losses(block, change, axis)
        if count < _FEWEST:
            continue
        allowed = 1.0
        most = _MOST_LOSS
        if is_correlated:
            allowed = max(float(np.median(losses)), 1.0)
            most = _MOST_OVER_USUAL * allowed
        is_over = losses > most * (1 + _CHANCE / math.sqrt(count))
        if is_over.any():
            factors = allowed / np.where(is_over, losses, allowed)
            np.moveaxis(change, axis, -1)[...] *= factors.astype(change.dtype)
            is_limited = True
    return is_limited


def _losses(block: Array, change: Array, axis: int) -> tuple[Array, int]:
    """For each slice, the change over the finest detail; and the count of entries behind that.

    The detail is a difference of neighbours along the two longest other axes. Noise that is
    white passes it in full, and signal can only add to it.
    """
    block = np.moveaxis(block, axis, -1)
    change = np.moveaxis(change, axis, -1)
    shape = block.shape[:-1]
    across = [int(a) for a in np.argsort(shape, kind="stable")[-2:] if shape[a] > CHANNELS]
    if not across:
        return np.zeros(0), 0
    room = [length - (a in across) for a, length in enumerate(shape)]
    count = min(math.prod(room), _COMPARED)
    chosen = np.random.default_rng(0).choice(math.prod(room), count, replace=False)
    corners = np.array(np.unravel_index(chosen, room))
    detail = np.zeros((count, block.shape[-1]))
    removed = []
    for steps in np.ndindex((2,) * len(across)):
        index = corners.copy()
        index[across] += np.array(steps)[:, None]
        detail += (-1) ** sum(steps) * block[tuple(index)]
        removed.append(change[tuple(index)])
    unit = np.maximum(np.abs(detail).max(axis=0), np.abs(removed).max(axis=(0, 1))) + 1e-300
    lost = np.square(removed / unit).sum(axis=(0, 1))
    shown = np.square(detail / unit).sum(axis=0)
    return np.sqrt(lost / np.maximum(shown, 1e-12)), count


def leaves_noise(block: Array, removed: float, axes: Sequence[int]) -> bool:
    """Whether the deviation of what was `removed` is far below the finest detail on these axes."""

    def level_of(order: int) -> float:
        detail = block
        for axis in axes:
            detail = np.diff(detail, order, axis) / math.sqrt(math.comb(2 * order, order))
        return float(np.median(np.abs(detail))) / _MEDIAN_DEVIATION

    level = level_of(2)
    if level < _FLAT * level_of(1):
        return False
    is_fine = level * math.sqrt(block.size) < _ROUGH * kernels.norm(block - block.mean())
    return is_fine and removed < _LEAST_LOSS * level


def is_cut_off(block: Array) -> bool:
    """Whether so many entries were clipped amid noisy ones that no level can be measured well."""
    is_clipped = saturation.clipped(block)
    mask = flats.in_runs(block, _MASK_RUN)
    return bool(np.mean(is_clipped if mask is None else is_clipped & ~mask) > _MOST_CLIPPED)
