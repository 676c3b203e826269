"""The rank of counts, whose noise has no one level: part of the counts must predict the rest."""

import numpy as np

from sklearn_tensor._solvers import fit, planner
from sklearn_tensor._solvers.plan import Options, Rank
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array

# Each count goes to the fit with this chance. Both parts are then Poisson counts, and independent.
_FITTED = 0.8


def best_rank(
    counts: Array, caps: Rank, free: list[int], center: bool, rng: np.random.Generator
) -> Rank:
    """The corner of a fit at `caps`, on the `free` axes, that is nearest to the other part."""
    drawn = rng.binomial(np.rint(counts).clip(0).astype(np.int64), _FITTED)
    parts = [drawn / _FITTED, (counts - drawn) / (1 - _FITTED)]
    if center:
        parts = [part - part.mean(axis=0) for part in parts]
    model = fit.at_rank(Tensor.of(parts[0]), caps, Options(sequential=True), rng).model
    rows = {axis: factor.T for axis, factor in enumerate(model.factors) if factor is not None}
    gains = model.core * (2 * kernels.mode_products(parts[1], rows) - model.core)
    for axis in range(gains.ndim):
        gains = gains.cumsum(axis) if axis in free else gains.sum(axis, keepdims=True)
    best = np.unravel_index(gains.argmax(), gains.shape)
    rank = [int(best[axis]) + 1 if axis in free else cap for axis, cap in enumerate(caps)]
    return planner.feasible_rank(counts.shape, rank)
