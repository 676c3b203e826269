"""Tucker fits of a sparse tensor: Krylov steps on each unfolding, then sweeps."""

import math

import numpy as np

from sklearn_tensor._solvers import planner, rank_selection, truncation
from sklearn_tensor._solvers.draft import Draft, discarded
from sklearn_tensor._solvers.fit import Result, at_rank, result_of
from sklearn_tensor._solvers.plan import Options, Rank
from sklearn_tensor._tensor.sparse import SparseTensor

# The search for a rank starts here, and doubles it until a pass takes so many multiply-adds.
_FIRST_RANK = 8
_MOST_WORK = 3e10
# A difference of squared norms is good to about this share of them.
_ROUNDING = 1e-14


def within_error(
    tensor: SparseTensor, caps: Rank, budget: float, options: Options, rng: np.random.Generator
) -> Result:
    """The smallest part of a fit that is within `budget`, or else the largest within reach."""
    size = _FIRST_RANK
    total = tensor.squared_norm()
    while True:
        rank = planner.feasible_rank(tensor.shape, [cap and min(cap, size) for cap in caps])
        result = at_rank(tensor, rank, options, rng)
        core = result.model.core
        spare = budget - result.errors[-1] - _ROUNDING * total
        if spare >= 0:
            break
        widths = sorted(2 * entry for entry in rank if entry)
        work = math.prod(widths[1:]) * (len(tensor.entries.values) + max(tensor.shape) * widths[0])
        if rank == caps or work > _MOST_WORK:
            return result
        size *= 2
    factors = {axis: f for axis, f in enumerate(result.model.factors) if f is not None}
    chosen = truncation.smallest_rank(core, tensor.shape, list(factors), spare)
    draft = rank_selection.truncated(Draft(rank, factors, core), chosen)
    error = discarded(tensor, draft.core)
    return result_of(tensor, result.plan, draft, [*result.errors[:-1], error])
