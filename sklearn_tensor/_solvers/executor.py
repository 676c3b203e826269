"""Carrying out a plan: the shortcuts around `rbki`, and what depends on the values."""

from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_tensor._solvers import alternating, krylov, samples, sweeps
from sklearn_tensor._solvers.draft import Draft
from sklearn_tensor._solvers.plan import Draw, Plan, Route, Step
from sklearn_tensor._solvers.rbki import RangeFinder, axis_factor, rbki_tucker
from sklearn_tensor._solvers.unfolding import Factor, Unfolding
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.profile import Profile
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._threads import own_threads
from sklearn_tensor._typing import Array

# The products of a longer axis would leave too few pieces for the threads.
_LONGEST_SPLIT = 1024


def execute(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> tuple[Draft, list[float]]:
    """Return the decomposition, and its squared error before the sweeps and after each."""
    decompose = first_pass if plan.inner is None else _alternate
    with own_threads(_is_thin(tensor, plan)):
        return sweeps.refine(tensor, decompose(tensor, plan, rng), plan.sweeps)


def first_pass(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> Draft:
    """Return the decomposition before any HOOI sweep."""
    with own_threads(_is_thin(tensor, plan)):
        return rbki_tucker(tensor, plan, partial(find_factor, plan=plan, rng=rng))


def _is_thin(tensor: TensorLike, plan: Plan) -> bool:
    """Whether the time goes into thin products with a large tensor in memory."""
    if not plan.steps or not plan.sequential or tensor.profile() != Profile(tensor.shape):
        return False
    first = plan.steps[0]
    is_short = tensor.shape[first.axis] <= _LONGEST_SPLIT
    return tensor.size >= kernels.WORTH_THREADS and first.rank <= kernels.THIN and is_short


def find_factor(matrix: Unfolding, step: Step, plan: Plan, rng: np.random.Generator) -> Factor:
    """Find one factor as Algorithm 2 does, or by what the plan has in its place."""
    if step.is_exact:
        return matrix.exact(step.rank)
    if step.draw is not Draw.UNIFORM:
        # A sweep follows, so a Ritz step on all the columns would gain nothing.
        seen = samples.sample(matrix, step, rng)
        found = find_factor(seen, replace(step, sample=None, draw=Draw.UNIFORM), plan, rng)
        return matrix.factor(found.vectors, found.values)
    found = axis_factor(matrix, step, rng, _range_finder(step, plan))
    if matrix.precise or matrix.is_resolved(found.values**2, matrix.tensor.squared_norm()):
        return found
    # The weakest directions drowned in the rounding of a Gram matrix.
    careful = replace(step, route=Route.PUBLISHED, run=1)
    if step.route is not Route.PUBLISHED:
        careful = replace(careful, q=max(step.q, 2))
    return find_factor(replace(matrix, precise=True), careful, plan, rng)


def _range_finder(step: Step, plan: Plan) -> RangeFinder:
    if step.route is Route.EXACT:
        return _exact_on_the_sample
    if step.route is Route.LEAN:
        return _from_noise
    assert plan.finder is not None
    return plan.finder.basis


def _exact_on_the_sample(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    return matrix.svd(step.size)[0]


def _from_noise(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    # After a sample, a wider Ritz step would cost as much as the sample, and gain little.
    return krylov.from_noise(matrix, step, rng)[:, : step.rank if step.sample else None]


def _alternate(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> Draft:
    """Bases for all axes together, then the decomposition of their core."""
    assert plan.inner is not None
    bases = alternating.sweep_sketches(tensor, plan, rng)
    inner = first_pass(tensor.project(bases), plan.inner, rng)
    lifted = {
        a: basis @ inner.factors[a] if a in inner.factors else basis for a, basis in bases.items()
    }
    return Draft(plan.rank, inner.factors | lifted, inner.core)
