"""How a decomposition sees samples with gaps: filled, under the covariance of its own model."""

import math
from collections.abc import Callable

import numpy as np

from sklearn_tensor._algorithms.completion import kriging
from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._typing import Array

# So many of the model's samples, or entries of them, show its covariance.
_SAMPLES, _ENTRIES = 2048, 1 << 22


def filler(
    model: Factorization, mean: Array | None, mask: Array | None, relative_error: float
) -> Callable[[Array], Array]:
    """A function of whole samples. It expands the model only once it meets a gap."""
    known: list[kriging.Prior] = []

    def prior() -> kriging.Prior:
        total, size = model.shape[0], math.prod(model.shape[1:])
        count = min(total, _SAMPLES, max(_ENTRIES // size, 32))
        chosen = np.linspace(0, total - 1, count).round().astype(int)
        samples = model.expand(windows.everything(model.shape), chosen).astype(float)
        samples += 0 if mean is None else mean
        # What the model leaves out counts as noise.
        return kriging.prior_of(samples, relative_error * kernels.norm(samples) / samples.size**0.5)

    def fill(block: Array) -> Array:
        refuse_infinity(block)
        block = block if mask is None else np.where(mask, np.nan, block)
        if not np.isnan(block).any():
            return block
        known[:] = known or [prior()]
        return known[0].filled(block)

    return fill
