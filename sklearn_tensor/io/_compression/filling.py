"""Values that take few bits, for gaps and for entries that are corrected afterwards."""

import math

import numpy as np

from sklearn_tensor._missing import local
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array
from sklearn_tensor.io._compression import frame, model
from sklearn_tensor.io._compression.block_choice import Choice

# In each round, the entries of the core below this many steps are dropped.
_THRESHOLDS = np.geomspace(16, 0.8, 12)
_MOMENTUM = 0.7
# A spike stands this many times further from its neighbours than nine in ten entries do.
_SPIKE = 6


def sparsely(data: Array, gaps: Array, choice: Choice, step: float) -> Array:
    """So that the core has few large entries: drop its small ones, refill, and repeat."""
    rows = {axis: basis.T for axis, basis in choice.bases.items()}
    before = data
    for threshold in _THRESHOLDS:
        core = kernels.mode_products(model.in_blocks(data, choice.block), rows)
        core = core * (np.abs(core) > threshold * step)
        guess = model.joined(kernels.mode_products(core, choice.bases), data.shape)
        data = np.where(gaps, guess + _MOMENTUM * (guess - before), data)
        before = guess
    return np.where(gaps, before, data)


def without_spikes(data: Array, least: float) -> Array:
    """Lone entries far from their neighbours on every axis would spread over the whole core."""

    def excess(axis: int, index: tuple[Array, ...]) -> Array:
        place = index[axis]
        last = data.shape[axis] - 1
        sides = (np.abs(place - 1), last - np.abs(last - place - 1))
        before, after = (data[windows.replaced(index, axis, side)] for side in sides)
        between = np.clip(data[index], np.minimum(before, after), np.maximum(before, after))
        return data[index] - between

    steps = np.abs(np.diff(data, axis=0, append=data[-2:-1]))
    least = max(least, _SPIKE * float(np.quantile(steps.ravel()[:: data.size // 8192 | 1], 0.9)))
    index = np.nonzero(steps > least)
    for axis in range(data.ndim):
        index = tuple(each[np.abs(excess(axis, index)) > least] for each in index)
    if len(index[0]):
        heights = excess(0, index)
        data = data.copy()
        data[index] -= heights
    return data


def smoothly(data: Array, gaps: Array) -> Array:
    """Smoothly, since an edge at each gap would take many bits."""
    exponent = math.frexp(float(np.abs(data[~gaps], dtype=float).max()))[1]
    values = frame.scaled(np.where(gaps, 0, data), -exponent)
    smooth = local.means(values, ~gaps, range(data.ndim))
    smooth = np.clip(smooth, values[~gaps].min(), values[~gaps].max())
    return np.where(gaps, frame.scaled(smooth, exponent), data)
