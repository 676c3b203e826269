"""Carrying out a plan: the shortcuts around `rbki`, and what depends on the values."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_tensor._solvers import alternating, krylov, sweeps
from sklearn_tensor._solvers.draft import Draft
from sklearn_tensor._solvers.plan import Draw, Plan, Route, Step
from sklearn_tensor._solvers.rbki import RangeFinder, axis_factor, rbki_tucker
from sklearn_tensor._solvers.unfolding import Factor, Unfolding
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._threads import own_threads
from sklearn_tensor._typing import Array

# The products of a longer axis would leave too few pieces for the threads.
_LONGEST_SPLIT = 4096
# What every run of columns has is mostly noise, so this share of the least energy earns no draws.
_COMMON_ENERGY = 0.9


def execute(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> tuple[Draft, list[float]]:
    """Return the decomposition, and its squared error before the sweeps and after each."""
    with own_threads(_is_thin(tensor, plan)):
        if plan.inner is None:
            draft = rbki_tucker(tensor, plan, partial(find_factor, plan=plan, rng=rng))
        else:
            draft = _alternate(tensor, plan, rng)
        return sweeps.refine(tensor, draft, plan.sweeps)


def _is_thin(tensor: TensorLike, plan: Plan) -> bool:
    """Whether the time goes into thin products with a large tensor in memory."""
    if not plan.steps or not plan.sequential or tensor.profile() != Profile(tensor.shape):
        return False
    first = plan.steps[0]
    is_short = tensor.shape[first.axis] <= _LONGEST_SPLIT
    return is_short and kernels.is_worth_threads(tensor.size, first.rank)


def find_factor(matrix: Unfolding, step: Step, plan: Plan, rng: np.random.Generator) -> Factor:
    """Find one factor as Algorithm 2 does, or by what the plan has in its place."""
    seen = matrix
    if step.sample and step.draw is not Draw.UNIFORM:
        # A sweep follows, so a Ritz step on all the columns would gain nothing.
        if step.draw is Draw.MIXED:
            seen = _mixtures(matrix, step.sample, rng)
        else:
            seen = sample_by_energy(matrix, step.sample, step.run, rng)
        step = replace(step, sample=None, draw=Draw.UNIFORM)
    if step.is_exact:
        found = seen.exact(step.rank)
    else:
        found = axis_factor(seen, step, rng, _range_finder(step, plan))
        if not seen.is_resolved(found.values**2, seen.tensor.squared_norm()):
            # The weakest directions drowned in the rounding of a Gram matrix.
            q = step.q if step.route is Route.PUBLISHED else max(step.q, 2)
            careful = replace(step, route=Route.PUBLISHED, run=1, q=q)
            finder = _range_finder(careful, plan)
            found = axis_factor(replace(seen, precise=True), careful, rng, finder)
    return found if seen is matrix else matrix.factor(found.vectors, found.values)


def _range_finder(step: Step, plan: Plan) -> RangeFinder:
    if step.route is Route.EXACT:
        return _exact_on_the_sample
    if step.route is Route.LEAN:
        return krylov.from_noise
    assert plan.finder is not None
    return plan.finder.basis


def _exact_on_the_sample(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    return matrix.exact(step.size).vectors


def sample_by_energy(
    matrix: Unfolding, count: int, run: int, rng: np.random.Generator
) -> Unfolding:
    """Runs drawn by their energy, so that none that is bright is missed, and weighed back."""
    energies = matrix.tensor.dense().column_energies(matrix.axis)
    energies = np.add.reduceat(energies, np.arange(0, len(energies), run), dtype=float)
    excess = np.maximum(energies - _COMMON_ENERGY * energies[:-1].min(), np.finfo(float).tiny)
    chances = _chances(excess, count // run)
    # Marks at equal steps through the chances draw no run twice, and none far from the last.
    marks = np.floor(np.cumsum(chances) + rng.random())
    chosen = np.flatnonzero(np.diff(marks, prepend=0))
    return matrix.runs(chosen, run, chances[chosen] ** -0.5)


def _chances(weights: Array, count: int) -> Array:
    """Chances that add up to `count`, in proportion to the weights unless they would exceed 1."""
    chances = np.ones(len(weights))
    uncertain = np.arange(len(weights))
    while len(uncertain):
        draws = count - (len(weights) - len(uncertain))
        shares = draws * (weights[uncertain] / weights[uncertain].sum())
        if shares.max() <= 1:
            chances[uncertain] = shares
            break
        uncertain = uncertain[shares <= 1]
    return chances


def _mixtures(matrix: Unfolding, count: int, rng: np.random.Generator) -> Unfolding:
    """Random mixtures of the slices of another axis. They see every entry, in a single pass."""
    shape = matrix.tensor.shape
    slow = matrix.tensor.profile().slow_axes
    others = [axis for axis in range(len(shape)) if axis != matrix.axis]
    other = max(others, key=lambda axis: (shape[axis], axis not in slow))
    mixing = krylov.random_basis(
        shape[other], math.ceil(shape[other] * count / matrix.columns), rng
    )
    return replace(matrix, tensor=matrix.tensor.project({other: mixing}))


def _alternate(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> Draft:
    """Bases for all axes together, then the decomposition of their core."""
    assert plan.inner is not None
    bases = alternating.sweep_sketches(tensor, plan, rng)
    inner, _ = execute(tensor.project(bases), plan.inner, rng)
    lifted = {
        a: basis @ inner.factors[a] if a in inner.factors else basis for a, basis in bases.items()
    }
    return Draft(plan.rank, inner.factors | lifted, inner.core)
