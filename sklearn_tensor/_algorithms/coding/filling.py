"""Values for the gaps that take few bits. A reader never sees them."""

import math

import numpy as np

from sklearn_tensor._algorithms.coding import frame, model
from sklearn_tensor._algorithms.coding.block_choice import Choice
from sklearn_tensor._algorithms.completion import local
from sklearn_tensor._tensor import kernels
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
    smooth = np.clip(
        local.means(values, ~gaps, range(data.ndim)), values[~gaps].min(), values[~gaps].max()
    )
    return np.where(gaps, frame.scaled(smooth, exponent), data)
