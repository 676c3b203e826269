"""Tucker fits of a sparse tensor: Krylov steps on each unfolding, then sweeps."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from sklearn_tensor._algorithms.tucker import executor, planner, rank_selection, starts, truncation
from sklearn_tensor._algorithms.tucker.draft import Draft, discarded, ordered
from sklearn_tensor._algorithms.tucker.fit import Result
from sklearn_tensor._algorithms.tucker.krylov import krylov_basis
from sklearn_tensor._algorithms.tucker.plan import Finder, Options, Plan, Rank, Route, Step, Sweeps
from sklearn_tensor._algorithms.tucker.unfolding import Unfolding
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.sparse import SparseTensor
from sklearn_tensor._typing import Array, Shape

# An axis up to this length is solved exactly, and so is a sweep's tensor up to this size.
_SHORT, _SMALL = 256, 1 << 22
# The search for a rank starts here, and doubles it until a pass takes so many multiply-adds.
_FIRST_RANK, _MOST_WORK = 8, 3e10
# A difference of squared norms is good to about this share of them.
_ROUNDING = 1e-14


def at_rank(tensor: SparseTensor, rank: Rank, options: Options, rng: np.random.Generator) -> Result:
    plan = _plan(tensor.shape, rank, options)
    return _result(tensor, plan, *executor.execute(cast(TensorLike, tensor), plan, rng))


def within_error(
    tensor: SparseTensor, caps: Rank, budget: float, options: Options, rng: np.random.Generator
) -> Result:
    """The smallest part of a fit that is within `budget`, or else the largest within reach."""
    size, total = _FIRST_RANK, tensor.squared_norm()
    while True:
        rank = planner.feasible_rank(tensor.shape, [cap and min(cap, size) for cap in caps])
        result = at_rank(tensor, rank, options, rng)
        core, spare = result.model.core, budget - result.errors[-1] - _ROUNDING * total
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
    error = discarded(cast(TensorLike, tensor), draft.core)
    return _result(tensor, result.plan, draft, [*result.errors[:-1], error])


def _plan(shape: Shape, rank: Rank, options: Options) -> Plan:
    core = [r or length for r, length in zip(rank, shape, strict=True)]
    steps, refits = [], []
    # A sweep goes backward, so the long axes are refitted to the short ones, which are exact.
    for axis in sorted((axis for axis, entry in enumerate(rank) if entry), key=shape.__getitem__):
        length, kept = shape[axis], core[axis]
        size = options.size_for(axis, kept)
        if length <= max(_SHORT, (options.q + 1) * size):
            steps.append(Step(axis, kept, Route.EXACT))
        else:
            steps.append(Step(axis, kept, Route.LEAN, size, options.q + 1))
        is_small = math.prod(core) // kept * length < min(_SMALL, math.prod(shape))
        is_exact = is_small or length <= _SHORT
        refits.append(Step(axis, kept, Route.EXACT if is_exact else Route.WARM, kept, 2))
    # Factors that were found each alone take one sweep to catch up with a sequential fit.
    count = options.n_refine + bool(options.n_refine) if steps else 0
    sweeps = Sweeps(tuple(refits), count, options.tol)
    return Plan(shape, rank, tuple(steps), False, Finder(_from_noise, is_krylov=True), sweeps)


def _from_noise(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Algorithm 1 without its Gaussian sketch, which would be dense."""
    return krylov_basis(matrix, starts.random_basis(matrix.rows, step.size, rng), step)


def _result(tensor: SparseTensor, plan: Plan, draft: Draft, errors: list[float]) -> Result:
    model, values = ordered(cast(TensorLike, tensor), replace(draft, spectra=None))
    return Result(model, plan, errors, values, values)
