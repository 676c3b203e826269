"""Low rank plus sparse: ordinary fits at a falling noise level, with far entries pulled in."""

from collections.abc import Callable

import numpy as np

from sklearn_tensor._artifacts import flats, spikes, units, wild
from sklearn_tensor._artifacts.gaps import screened
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

#: From a tensor and a noise level to its approximation, and the model's share of its size.
Fit = Callable[[Array, float], tuple[Array, float]]

# The deviation of the data is taken within so many spreads of the median.
_FIRST_CLIP = 10
# The first fit of a matrix sees nothing beyond so many deviations, or a few spikes in one column
# would be its first component.
_FIRST_REACH = 2
# The level starts at so many deviations of the data, falls by this factor in a round, and ends at
# so many of the residual. A model that is too small for the outliers cannot learn them.
_FIRST_LEVEL = 3.0
_FALL = 0.6
_LAST_LEVEL = 1.5
_MOST_ROUNDS = 40
# It falls more slowly while it is below this many times the last round's move. Otherwise the model
# would learn its own error at the dropped entries.
_LAG = 8
_SLOWEST_FALL = 0.9
# Below this level, the rounds end if a model above this share of the data's size still grows.
_LOW_LEVEL = 0.4
_LARGE_MODEL = 0.05
# The factors of a matrix take a far larger share at the same rank.
_LARGE_MATRIX_MODEL = 0.2
# The fit has settled when a round moves it by this share of the residual.
_SETTLED = 0.1
# Residuals are clipped at so many robust deviations, and dropped at this many times that.
_CLIP = 2.5
_DROP = 3
# In the last rounds, they are dropped sooner and not clipped.
_LAST_ROUNDS = 2
_LAST_DROP = 2
# Outliers hold this many times the energy of the residual. Real detail has heavy tails too, but
# holds less.
_OUTWEIGH = 3.0
# What a fit at some level leaves of the signal is no outlier, so a deviation is at least this
# share of the level.
_UNFITTED = 0.2
# Beside this share of background, the signal has higher peaks and weaker components.
_MUCH_BACKGROUND = 0.25
_UNFITTED_ON_A_BACKGROUND = 0.4
_LAST_LEVEL_ON_A_BACKGROUND = 1.15
# So many entries show the deviation of a slice. With fewer than the least, a spike spreads over
# all of its residuals and would hide among them, so only this share of their deviation counts.
_SLICE_SAMPLE = 300
_LEAST_SLICE = 32
_OF_A_SHORT_SLICE = 0.3
# A slice is background if it has less than this share of the fullest one's other entries.
_BLANK = 0.25
# So many entries show the units of the slices.
_UNIT_SAMPLE = 1 << 18
# A new sample gets so many rounds. The codes of stored models depend on it.
_SAMPLE_ROUNDS = 15
# On a background, spikes may be so many of a sample's other entries that they set its spread. That
# shows if it is this many times both its median deviation and the size of the training samples.
# Such spikes start at the median, since clipping them to the spread would not tame them.
_WIDEST_SPREAD = 1e3
# So many entries of new samples are worked on at a time, which stay in cache.
_PIECE = 1 << 16
# Outliers that outweigh the rest leave a squared mean residual below this share of the mean square.
# For Gaussian noise it is 0.64.
_HEAVY_TAILS = 0.55


def separated(data: Array, start: Array, fit: Fit) -> tuple[Array, Array, float | None] | None:
    """The data without its outliers, their mask, and its noise; None if it has no outliers.

    The noise is known only if the rounds came down to it. `data` has NaN in its gaps, and
    `start` is `clipped(data)` with them filled.
    """
    is_seen = ~np.isnan(data)
    has_noise = is_seen & ~_background(data)
    unit = float(start.std(where=has_noise))
    if not unit:
        return None

    # The singular values of noise grow with the root of the share of a slice that it fills.
    counts = kernels.slice_sums(has_noise.astype(float))
    fullest = max(each.max() * len(each) for each in counts) / data.size
    has_background = has_noise.sum() < (1 - _MUCH_BACKGROUND) * is_seen.sum()
    unfitted = _UNFITTED_ON_A_BACKGROUND if has_background else _UNFITTED
    last_level = _LAST_LEVEL_ON_A_BACKGROUND if has_background else _LAST_LEVEL

    def residual_of(fitted: Array) -> Array:
        return np.subtract(data, fitted, out=np.zeros_like(fitted), where=is_seen)

    def distances_from(fitted: Array, level: float) -> Array:
        """Return the residuals' sizes, in units of the size at which they are clipped."""
        distances = data - fitted
        np.abs(distances, out=distances)
        usual = _robust_deviations(distances, has_noise)
        distances /= np.maximum(usual, max(unfitted * level, 1e-7 * unit), out=usual)
        distances /= _CLIP
        distances[~is_seen] = 0
        return distances

    def pulled_in(fitted: Array, distances: Array, drop: float, clips: bool) -> Array:
        """Return the residual, with far entries dropped, and perhaps the nearer ones clipped."""
        kept = drop - distances
        np.clip(kept, 0, 1, out=kept)
        kept *= residual_of(fitted)
        return np.divide(kept, distances, out=kept, where=clips & (distances > 1))

    centre = np.median(start[has_noise])
    reach = _FIRST_REACH * unit if data.ndim == 2 else np.inf
    work = fitted = np.where(has_noise, start.clip(centre - reach, centre + reach), start)
    level = _FIRST_LEVEL * unit
    share = 0.0
    large = _LARGE_MATRIX_MODEL if data.ndim == 2 else _LARGE_MODEL
    for _ in range(_MOST_ROUNDS):
        last, last_share = fitted, share
        fitted, share = fit(work, level)
        moved = kernels.norm(fitted - last)
        del last, work  # Each is as large as the data.
        work = pulled_in(fitted, distances_from(fitted, level), _DROP, clips=True)
        rest = kernels.norm(work)
        work += fitted
        lowest = last_level * rest * np.sqrt(fullest / has_noise.sum())
        has_settled = level < 1.1 * lowest and moved < _SETTLED * rest
        is_too_large = share > max(large, last_share) and level < _LOW_LEVEL * unit
        if has_settled or is_too_large:
            break
        lagging = min(_LAG * moved / np.sqrt(data.size), _SLOWEST_FALL * level)
        level = max(_FALL * level, lagging, lowest)

    if kernels.sum_of_squares(residual_of(work)) <= _OUTWEIGH * rest**2:
        return None
    threshold = (1 + _LAST_DROP) / 2
    distances = distances_from(fitted, level)
    if spikes.are_clumped(np.sign(residual_of(fitted)) * (distances > threshold)):
        return None
    for _ in range(_LAST_ROUNDS):
        fitted, share = fit(work, level)
        distances = distances_from(fitted, level)
        work = fitted + pulled_in(fitted, distances, _LAST_DROP, clips=False)
    outliers = distances > threshold
    # Peaks are signal if a model holds them in fewer numbers than it takes to list them.
    _, plain_share = fit(np.where(is_seen, data, fitted), level)
    if plain_share <= share + outliers.mean():
        return None
    return work, outliers, None if is_too_large else level / last_level / np.sqrt(fullest)


def clipped(data: Array) -> Array:
    """Without entries that are so far off that even a tiny model would be spent on them."""
    is_background = _background(data)
    varying = data[~is_background & ~np.isnan(data)]
    centre = np.median(varying)
    reach = _FIRST_CLIP * np.quantile(np.abs(varying - centre), wild.SPREAD_QUANTILE) or np.inf
    result = np.clip(data, centre - reach, centre + reach)
    if is_background.any():  # What lies in no run there is a spike.
        level = np.nanmedian(data[is_background])
        runs = flats.in_runs(data)
        stays = np.isnan(data) if runs is None else runs | np.isnan(data)
        result[is_background] = np.where(stays, data, level)[is_background]
    return result


def foreground(samples: Array) -> Array:
    """Enough of the samples to show their units, with NaN in place of any background."""
    some = samples[:: max(min(samples.size // _UNIT_SAMPLE, len(samples) // _SLICE_SAMPLE), 1)]
    return np.where(_background(some), np.nan, some)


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
    if is_flat.any():
        # Spikes break the runs. A slice that has far fewer other entries than some is blank too.
        values, counts = np.unique(data[is_flat], return_counts=True)
        is_flat |= data == values[counts.argmax()]
        shares = kernels.slice_sums((~is_flat & ~np.isnan(data)).astype(float))
        for axis, share in enumerate(shares):
            np.moveaxis(is_flat, axis, 0)[share < _BLANK * share.max()] = True
    return is_flat & ~(is_flat | np.isnan(data)).all()


def background_value(data: Array) -> float | None:
    """The value that fills patches of the data, if one does."""
    values, counts = np.unique(data[_background(data)], return_counts=True)
    return float(values[counts.argmax()]) if len(values) else None


def without_outliers(
    rows: Array, project: Callable[[Array], Array], is_flat: Array, size: float
) -> Array:
    """Each row, with its outliers replaced by its robust projection, if they outweigh the rest.

    Entries that are `is_flat` background are right as they are, and say nothing of the noise.
    `size` is that of the entries of the training samples.
    """
    sizes = rows - project(rows)
    np.abs(sizes, out=sizes)
    with np.errstate(over="ignore"):
        is_plain = sizes.sum(axis=1) ** 2 > _HEAVY_TAILS * rows.shape[1] * np.vecdot(sizes, sizes)
    if is_plain.all():
        return rows
    result = rows.copy()
    suspects = np.flatnonzero(~is_plain)
    step = max(_PIECE // rows.shape[1], 1)
    for some in np.split(suspects, range(step, len(suspects), step)):
        result[some] = _reweighted(rows[some], project, is_flat[some], size)
    return result


def _reweighted(
    rows: Array, project: Callable[[Array], Array], is_flat: Array, size: float
) -> Array:
    is_gap = np.isnan(rows)
    # A row that is all gaps has no median, and nothing to replace.
    known = np.where(is_gap.all(axis=1, keepdims=True), 0, rows)
    is_flat = is_flat & ~(is_flat | is_gap).all(axis=1, keepdims=True)
    varying = np.where(is_flat, np.nan, known)
    centres = wild.row_quantiles(varying, 0.5)
    deviations = np.abs(varying - centres)
    spreads = wild.row_quantiles(deviations, wild.SPREAD_QUANTILE)
    reach = np.where(spreads > 0, _FIRST_CLIP * spreads, np.inf)
    work = np.where(is_flat, known, known.clip(centres - reach, centres + reach))
    widest = _WIDEST_SPREAD * np.maximum(wild.row_quantiles(deviations, 0.5), size)
    work = np.where((spreads > widest) & (deviations > widest), centres, work)
    work[is_gap] = 0
    least = 1e-7 * np.abs(work).max(axis=1) + np.finfo(rows.dtype).tiny
    for number in range(_SAMPLE_ROUNDS):
        fitted = project(work)
        work = _pulled_in(known, varying, fitted, least, number < _SAMPLE_ROUNDS - _LAST_ROUNDS)
    removed = np.square(np.where(is_gap, 0, known - work), dtype=float).sum(axis=1)
    rest = np.square(work - fitted, dtype=float).sum(axis=1)
    return np.where((removed > _OUTWEIGH * rest)[:, None] & ~is_gap, work, rows)


def _pulled_in(known: Array, varying: Array, fitted: Array, least: Array, clips: bool) -> Array:
    """Return the rows with gaps filled, far entries dropped, and perhaps nearer ones clipped."""
    sizes = varying - fitted
    np.abs(sizes, out=sizes)
    limits = _CLIP * np.maximum(_row_medians(sizes) / 0.6745, least)
    far = np.divmod(np.flatnonzero(sizes > limits[:, None]), sizes.shape[1])
    distances = sizes[far] / limits[far[0]]
    if clips:
        weights = np.clip(_DROP - distances, 0, 1) / distances
    else:
        weights = np.clip(_LAST_DROP - distances, 0, 1)
    work = known.copy()
    np.copyto(work, fitted, where=np.isnan(known))
    work[far] = fitted[far] + weights * (known[far] - fitted[far])
    return work


def _robust_deviations(distances: Array, counted: Array) -> Array:
    """At each entry, that of the noisiest slice through it."""
    rng = np.random.default_rng(0)
    distances = distances if counted.all() else np.where(counted, distances, np.nan)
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
    largest /= 0.6745
    return largest


def _row_medians(rows: Array) -> Array:
    """Without NaN; 0 for a row of nothing else."""
    if not (is_nan := np.isnan(rows)).any():
        return np.partition(rows, rows.shape[1] // 2, axis=1)[:, rows.shape[1] // 2]
    middles = np.count_nonzero(~is_nan, axis=1) // 2
    return np.nan_to_num(np.sort(rows, axis=1)[np.arange(len(rows)), middles])
