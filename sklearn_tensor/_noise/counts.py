"""Poisson counts: recognizing them, and Anscombe's transform that gives them a noise of 1."""

from functools import cache

import numpy as np
from scipy.special import gammaln

from sklearn_tensor._linalg import eigh_descending, noise_edge
from sklearn_tensor._noise.spectra import ROWS
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

#: Zeros are common among counts, so only a run this long is a mask.
RUN = 32
# In each of these shares of the entries, from dark to bright, the variance must be within
# this factor of Poisson's. Brightness must differ by more than its square, or white noise passes.
_SHARES = (0.0, 0.3, 0.6, 0.85, 1.0)
_TOLERANCE = 1.3
_CONTRAST = 2.0
# Below this mean, there is little variance to compare.
_DARK = 0.2
# Up to this mean, counts are rare.
_RARE = 1.5


def stabilized(counts: Array) -> Array:
    return 2 * np.sqrt(np.maximum(counts, 0) + 3 / 8)


def mean_of(level: Array) -> Array:
    """The mean count whose stabilized values have this mean: the unbiased inverse."""
    means, levels, _ = _moments()
    low = np.interp(level, levels, means).astype(level.dtype)
    return np.where(level < levels[-1], low, level**2 / 4 - 1 / 8)


def step_of(sampler: Sampler) -> float | None:
    """The number of which all values are whole multiples, if there is one and none is negative."""
    values = np.unique(sampler.tiles((1,) * len(sampler.shape), 4096)[0])
    if len(values) < 2 or values[0] < 0:
        return None
    step = float(np.diff(values).min())
    is_whole = (
        values[-1] < 1e7 * step and np.abs(values / step - np.rint(values / step)).max() < 0.02
    )
    return step if is_whole else None


def are_rare(counts: Array) -> bool:
    """Whether these whole numbers are Poisson counts of which most are 0.

    Such counts have twos as chance gives them, which a mask lacks. And neighbours differ along
    every axis, as those in a map of labels do not.
    """
    zeros, ones, twos = (np.count_nonzero(counts == number) for number in range(3))
    if zeros < counts.size / 3 or counts.mean() > _RARE or twos >= ones:
        return False
    by_chance = ones**2 / (2 * zeros)
    steps = (np.diff(counts, axis=axis) for axis, length in enumerate(counts.shape) if length > 1)
    is_rough = all(np.mean(step**2) > 2 * counts.mean() / _TOLERANCE for step in steps)
    return is_rough and bool(twos >= max(by_chance / _TOLERANCE, 1))


def unit_of(sampler: Sampler) -> float | None:
    """The value of one count, if the data is whole counts with their own noise."""
    unit = step_of(sampler)
    return unit if unit and are_poisson(sampler, unit) else None


def are_poisson(sampler: Sampler, unit: float) -> bool:
    """Whether multiples of `unit` have the noise of counts, along some axis."""
    axes = [axis for axis, length in enumerate(sampler.shape) if length >= 8]
    return any(_shows_counts(sampler, axis, unit) for axis in axes)


def _shows_counts(sampler: Sampler, axis: int, unit: float) -> bool:
    """Whether a low-rank fit leaves as much as Poisson noise would, at every brightness."""
    length = min(sampler.shape[axis], ROWS)
    counts = sampler.fibres(axis, (sampler.shape[axis] - length) // 2, length, 1024) / unit
    counts = counts[counts.mean(axis=1) > _DARK / 4]
    if len(counts):
        counts = counts[:, np.ptp(counts, axis=0) > 0]
    if min(counts.shape) < 8:
        return False
    matrix = stabilized(counts if len(counts) <= counts.shape[1] else counts.T)
    rows, columns = matrix.shape
    energies, vectors = eigh_descending(matrix @ matrix.T)
    rank = max(int((energies > noise_edge(rows, columns) ** 2).sum()), 1)
    if rank > rows / 2:
        return False
    signal = vectors[:, :rank]
    fitted = signal @ (signal.T @ matrix)
    spare = (1 - (signal**2).sum(axis=1, keepdims=True)) * (1 - rank / columns)
    means, levels, variances = _moments()
    lit = fitted > np.interp(_DARK, means, levels)
    if lit.sum() < 400:
        return False
    seen = ((matrix - fitted) ** 2)[lit]
    level = fitted[lit]
    expected = (np.interp(fitted, levels, variances) * spare)[lit]
    groups = np.digitize(level, np.quantile(level, _SHARES[1:-1]))
    ratios = np.bincount(groups, seen, 4) / np.maximum(np.bincount(groups, expected, 4), 1e-9)
    dark, bright = mean_of(np.quantile(level, [0.15, 0.92]))
    fits = ratios.min() > 1 / _TOLERANCE and ratios.max() < _TOLERANCE
    return bool(fits and bright > _CONTRAST * dark)


@cache
def _moments() -> tuple[Array, Array, Array]:
    """Mean counts, and the mean and variance of their stabilized values."""
    means = np.geomspace(1e-4, 100, 600)[:, None]
    counts = np.arange(220)
    chances = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
    levels = chances @ stabilized(counts)
    return means.ravel() - 1e-4, levels, chances @ stabilized(counts) ** 2 - levels**2
