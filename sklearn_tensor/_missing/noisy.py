"""Gaps filled and given the noise of the rest, so that methods for noise see no difference."""

import math

import numpy as np

from sklearn_tensor._artifacts import gaps
from sklearn_tensor._missing import completing, gaussian
from sklearn_tensor._noise import rules
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array

_ROUNDS = 8
# Noise is uneven along an axis if the residuals of its slices differ by more than this factor.
_UNEVEN = 2.5
# A fill follows the noise of the entries that it sees, so this share is kept from it.
_HELD_OUT = 0.1
# Fewer observed entries say too little of a slice's noise.
_LEAST_SEEN = 30


def filled(data: Array, std: Array | None, verbose: bool) -> Array:
    """`std` is that of the noise, if it is known."""
    if not np.isnan(data).any():
        return data
    mean, pattern = _mean_and_pattern(data, verbose)
    smooth = np.where(np.isnan(data), mean, data).astype(data.dtype)
    noise = np.random.default_rng(1 << 41).standard_normal(data.shape, np.float32) * np.isnan(data)
    low = np.nanmin(data)
    high = np.nanmax(data)

    def noisy(level: Array | float) -> Array:
        return np.clip(smooth + level * noise.astype(data.dtype), low, high, dtype=data.dtype)

    if std is None:
        residual = ((data - mean) / pattern)[~np.isnan(data)]
        level = 1.5 * kernels.norm(residual) / math.sqrt(len(residual))
        # The measure lies between the true level and that in the gaps, so it leads to the truth.
        for _ in range(_ROUNDS):
            even = Tensor.of(noisy(level * pattern) / pattern)
            before = level
            level = rules.one_level(Evidence(even)).level
            if math.isclose(before, level, rel_tol=0.01):
                break
        std = level * pattern
    # Counts must stay whole numbers, or they would not be recognized.
    is_whole = np.array_equal(data, np.rint(data), equal_nan=True)
    return np.rint(noisy(std)) if is_whole else noisy(std)


def _mean_and_pattern(data: Array, verbose: bool) -> tuple[Array, Array]:
    """The data without noise, and how that varies from slice to slice, where it plainly does."""
    held = np.random.default_rng(0).random(data.shape, np.float32) < _HELD_OUT
    held.flat[np.argmin(np.isnan(data))] = False  # Something must be left to learn from.
    training = np.where(held, np.nan, data)
    screen = gaps.screened(training)
    mean = gaussian.fill(screen.plain(training), np.zeros(0, int), verbose).mean
    mean = mean * screen.unit + screen.centre
    misses = np.where(held & ~gaps.screened(data).is_set_aside, data - mean, np.nan)
    pattern = np.ones((1,) * data.ndim)
    for axis in range(data.ndim):
        levels = _levels(misses / pattern, axis)
        if np.percentile(levels, 95) > _UNEVEN * np.percentile(levels, 5):
            pattern = pattern * levels
    if pattern.size > 1:  # The fill assumes one level.
        centre = np.nanmean(data, dtype=float)
        even = completing.complete((data - centre) / pattern, completing.Request(verbose=verbose))
        mean = even.mean * pattern + centre
    return mean, pattern


def _levels(residual: Array, axis: int) -> Array:
    """Of each slice, over the usual one."""
    others = tuple(a for a in range(residual.ndim) if a != axis)
    sizes = np.abs(np.nan_to_num(residual))
    squares = np.square(sizes / (sizes.max() or 1.0))
    counts = (~np.isnan(residual)).sum(others, keepdims=True)
    levels = np.sqrt(squares.sum(others, keepdims=True) / np.maximum(counts, 1))
    known = (counts >= _LEAST_SEEN) & (levels > 0)
    return np.where(known, levels / (np.median(levels[known]) if known.any() else 1.0), 1.0)
