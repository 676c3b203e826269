"""Values for the gaps that take few bits. A reader never sees them."""

import math

import numpy as np
from scipy import ndimage

from sklearn_tensor._algorithms.coding import frame, model
from sklearn_tensor._algorithms.coding.block_choice import Choice
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array

# In each round, the entries of the core below this many steps are dropped.
_THRESHOLDS, _MOMENTUM = np.geomspace(16, 0.8, 12), 0.7


def sparsely(data: Array, gaps: Array, choice: Choice, step: float) -> Array:
    """So that the core has few large entries."""
    rows, before = {axis: basis.T for axis, basis in choice.bases.items()}, data
    for threshold in _THRESHOLDS:
        core = kernels.mode_products(model.in_blocks(data, choice.block, data.dtype), rows)
        core = core * (np.abs(core) > threshold * step)
        guess = model.joined(kernels.mode_products(core, choice.bases), data.shape)
        data, before = np.where(gaps, guess + _MOMENTUM * (guess - before), data), guess
    return np.where(gaps, before, data)


def smoothly(data: Array, gaps: Array) -> Array:
    """Smoothly, since an edge at each gap would take many bits."""
    exponent = math.frexp(float(np.nanmax(np.abs(data))))[1]
    values = frame.scaled(np.where(gaps, 0, data), -exponent)
    smooth = np.clip(_smooth(values, 1.0 * ~gaps), values[~gaps].min(), values[~gaps].max())
    return np.where(gaps, frame.scaled(smooth, exponent), data)


def _smooth(sums: Array, counts: Array) -> Array:
    """The means; where there are none, those of a grid half as fine, blurred."""
    means, is_empty = sums / np.maximum(counts, 1), counts == 0
    if not is_empty.any():
        return means
    for axis, length in enumerate(sums.shape):
        sums, counts = (np.add.reduceat(x, np.arange(0, length, 2), axis) for x in (sums, counts))
    coarse = _smooth(sums, counts)
    for axis in range(coarse.ndim):
        coarse = coarse.repeat(2, axis)
    np.copyto(means, coarse[windows.everything(means.shape)], where=is_empty)
    for _ in range(2):
        np.copyto(means, ndimage.uniform_filter(means, 3), where=is_empty)
    return means
