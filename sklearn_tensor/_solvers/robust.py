"""Low rank plus sparse: ordinary fits at a falling noise level, with far entries pulled in."""

from collections.abc import Callable

import numpy as np

from sklearn_tensor._artifacts import flats, units, wild
from sklearn_tensor._artifacts.gaps import screened
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

#: From a tensor and a noise level to its approximation, and the model's share of its size.
Fit = Callable[[Array, float], tuple[Array, float]]

# The first fit sees nothing beyond so many spreads from the median.
_FIRST_CLIP = 10
# The level starts at so many deviations of the data, falls by this factor in a round, and ends at
# so many of the residual. A model that is too small for the outliers cannot learn them.
_FIRST_LEVEL = 3.0
_FALL = 0.6
_LAST_LEVEL = 1.5
_MOST_ROUNDS = 25
# So can a model above this share of the data's size, which ends the rounds after the first few.
_LARGE_MODEL = 0.05
_FEWEST_ROUNDS = 4
# The fit has settled when a round moves it by this share of the residual.
_SETTLED = 0.1
# Residuals are clipped at so many robust deviations, and dropped at this many times that.
_CLIP = 2.5
_DROP = 3
# In the last rounds, they are dropped sooner and not clipped.
_LAST_ROUNDS = 2
_LAST_DROP = 2
# Outliers hold this many times the energy of the residual. Real detail has heavy tails too, but
# holds less, and clumps along two axes.
_OUTWEIGH = 3.0
_CLUMPED = 0.25
# What a fit at some level leaves of the signal is no outlier, so a deviation is at least this
# share of the level.
_UNFITTED = 0.1
# So many entries show the deviation of a slice. With fewer than the least, a spike spreads over
# all of its residuals and would hide among them, so only this share of their deviation counts.
_SLICE_SAMPLE = 300
_LEAST_SLICE = 32
_OF_A_SHORT_SLICE = 0.3
_SAMPLE_ROUNDS = 15


def separated(data: Array, start: Array, fit: Fit) -> tuple[Array, Array, float | None] | None:
    """The data without its outliers, their mask, and its noise; None if it has no outliers.

    The noise is known only if a small model holds the rest. `data` has NaN in its gaps, and
    `start` is `clipped(data)` with them filled.
    """
    is_seen = ~np.isnan(data)
    has_noise = is_seen & ~_background(data)
    unit = float(start.std(where=has_noise))
    if not unit:
        return None

    def pulled_in(work: Array, level: float) -> tuple[Array, Array, Array, float]:
        fitted, share = fit(work, level)
        residual = data - fitted
        distances = np.abs(residual)
        usual = _robust_deviations(np.where(has_noise, distances, np.nan))
        distances /= _CLIP * np.maximum(usual, max(_UNFITTED * level, 1e-7 * unit))
        if not is_seen.all():
            residual[~is_seen] = distances[~is_seen] = 0
        return fitted, residual, distances, share

    work = last = start
    level = _FIRST_LEVEL * unit
    for number in range(_MOST_ROUNDS):
        fitted, residual, distances, share = pulled_in(work, level)
        kept = residual * np.clip(_DROP - distances, 0, 1) / np.maximum(distances, 1)
        work = fitted + kept
        rest = kernels.norm(kept)
        lowest = _LAST_LEVEL * rest / np.sqrt(has_noise.sum())
        has_settled = level < 1.1 * lowest and kernels.norm(fitted - last) < _SETTLED * rest
        if has_settled or (share > _LARGE_MODEL and number >= _FEWEST_ROUNDS):
            break
        level = max(_FALL * level, lowest)
        last = fitted
    threshold = (1 + _LAST_DROP) / 2
    outweigh = kernels.sum_of_squares(residual - kept) > _OUTWEIGH * rest**2
    if not outweigh or _clumping(np.sign(residual) * (distances > threshold)) > _CLUMPED:
        return None
    for _ in range(_LAST_ROUNDS):
        fitted, residual, distances, share = pulled_in(work, level)
        work = fitted + residual * np.clip(_LAST_DROP - distances, 0, 1)
    outliers = distances > threshold
    # Peaks are signal if a model holds them in fewer numbers than it takes to list them.
    _, plain_share = fit(np.where(is_seen, data, fitted), level)
    if plain_share <= share + outliers.mean():
        return None
    return work, outliers, level / _LAST_LEVEL if share <= _LARGE_MODEL else None


def clipped(data: Array, axis: int | None = None) -> Array:
    """Without entries that are so far off that even a tiny model would be spent on them."""
    varying = data if axis else np.where(_background(data), np.nan, data)
    centre = np.nanmedian(varying, axis, keepdims=True)
    spread = np.nanquantile(np.abs(varying - centre), wild.SPREAD_QUANTILE, axis, keepdims=True)
    reach = np.where(spread > 0, _FIRST_CLIP * spread, np.inf)
    result = np.clip(data, centre - reach, centre + reach).astype(data.dtype)
    return np.where(np.isnan(varying), data, result)


def units_of(samples: Array) -> Array:
    """What to divide a sample by, if some of its slices are in larger units than most; else 1."""
    screen = screened(samples)
    scale = screen.unit[:1] / np.median(screen.unit)
    is_mixed = len(screen.unit) == 1 and units.in_larger_units(scale).any()
    return (scale[0] if is_mixed else np.ones(())).astype(samples.dtype)


def _background(data: Array) -> Array:
    """Patches of one value, which say nothing of the noise. A dead line is none."""
    runs = [flats.in_runs(data, axes=(axis,)) for axis in range(data.ndim)]
    is_flat = sum((run for run in runs if run is not None), np.zeros(data.shape, np.int8)) > 1
    return is_flat & ~(is_flat | np.isnan(data)).all()


def without_outliers(rows: Array, project: Callable[[Array], Array]) -> Array:
    """Each row, with its outliers replaced by its robust projection, if they outweigh the rest."""
    is_gap = np.isnan(rows)
    # A row that is all gaps has no median, and nothing to replace.
    known = np.where(is_gap.all(axis=1, keepdims=True), 0, rows)
    work = np.nan_to_num(clipped(known, axis=1))
    least = 1e-7 * np.abs(work).max(axis=1, keepdims=True) + np.finfo(rows.dtype).tiny
    for number in range(_SAMPLE_ROUNDS):
        fitted = project(work)
        residual = known - fitted
        usual = _row_medians(np.abs(residual))[:, None] / 0.6745
        residual[is_gap] = 0
        distances = np.abs(residual) / (_CLIP * np.maximum(usual, least))
        if number < _SAMPLE_ROUNDS - _LAST_ROUNDS:
            kept = residual * np.clip(_DROP - distances, 0, 1) / np.maximum(distances, 1)
        else:
            kept = residual * np.clip(_LAST_DROP - distances, 0, 1)
        work = fitted + kept
    removed, rest = (np.square(part, dtype=float).sum(axis=1) for part in (residual - kept, kept))
    return np.where((removed > _OUTWEIGH * rest)[:, None] & ~is_gap, work, rows)


def _robust_deviations(distances: Array) -> Array:
    """At each entry, that of the noisiest slice through it."""
    rng = np.random.default_rng(0)
    some = distances.flat[:: distances.size // _SLICE_SAMPLE**2 | 1]
    largest = _row_medians(some[None]).reshape((1,) * distances.ndim)
    for axis in range(distances.ndim):
        others = np.delete(distances.shape, axis)
        places = [rng.integers(length, size=_SLICE_SAMPLE) for length in others]
        if others.prod() < _SLICE_SAMPLE:
            places = list(np.indices(others.tolist()).reshape(len(others), -1))
        medians = _row_medians(np.moveaxis(distances, axis, -1)[tuple(places)].T)
        if others.prod() < _LEAST_SLICE:
            medians *= _OF_A_SHORT_SLICE
        largest = np.maximum(largest, medians.reshape(-1, *[1] * (distances.ndim - 1 - axis)))
    return largest / 0.6745


def _row_medians(rows: Array) -> Array:
    """Without NaN; 0 for a row of nothing else."""
    middles = np.count_nonzero(~np.isnan(rows), axis=1) // 2
    return np.nan_to_num(np.sort(rows, axis=1)[np.arange(len(rows)), middles])


def _clumping(signs: Array) -> float:
    """How often a flagged entry's neighbour has its sign too, on the axis where that is second."""
    count = int(np.count_nonzero(signs)) or 1
    moved = (np.moveaxis(signs, axis, 0) for axis in range(signs.ndim))
    return sorted(float(np.sum(each[1:] * each[:-1])) / count for each in moved)[-2]
