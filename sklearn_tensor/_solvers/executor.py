"""Carrying out a plan: the paper's Algorithm 2. Only what depends on the values is decided here."""

from dataclasses import replace

import numpy as np

from sklearn_tensor._solvers import alternating, krylov, samples, sweeps
from sklearn_tensor._solvers.draft import Draft
from sklearn_tensor._solvers.plan import Draw, Plan, Route, Step
from sklearn_tensor._solvers.unfolding import Factor, Unfolding
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array


def execute(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> tuple[Draft, list[float]]:
    """The decomposition, and its squared error before the sweeps and after each."""
    decompose = algorithm_2 if plan.inner is None else _alternate
    return sweeps.refine(tensor, decompose(tensor, plan, rng), plan.sweeps)


def algorithm_2(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> Draft:
    """A factor for each axis, then the core. A sequential plan shrinks the tensor as it goes."""
    factors = {}
    spectra = {}
    partials = []
    current = tensor
    for step in plan.steps:
        found = find_factor(Unfolding(current, step.axis), step, plan, rng)
        factors[step.axis] = found.vectors
        spectra[step.axis] = found.values
        if plan.sequential:
            partials += [current] if plan.sweeps.count else []
            current = found.shrink()
    if plan.sequential:
        return Draft(plan.rank, factors, current.project_now({}), partials)
    return Draft(plan.rank, factors, tensor.project_now(factors), spectra=spectra)


def find_factor(matrix: Unfolding, step: Step, plan: Plan, rng: np.random.Generator) -> Factor:
    """Algorithm 1, or what the plan has in its place: a basis, then the Ritz step."""
    if step.is_exact:
        return matrix.exact(step.rank)
    seen = samples.sample(matrix, step, rng)
    if step.draw is not Draw.UNIFORM:
        # A sweep follows, so a Ritz step on all the columns would gain nothing.
        found = find_factor(seen, replace(step, sample=None, draw=Draw.UNIFORM), plan, rng)
        return matrix.factor(found.vectors, found.values)
    found = matrix.ritz(_basis(seen, step, plan, rng), step.rank)
    if matrix.precise or matrix.is_resolved(found.values**2, matrix.tensor.squared_norm()):
        return found
    # The weakest directions drowned in the rounding of a Gram matrix.
    careful = replace(step, route=Route.PUBLISHED, run=1)
    if step.route is not Route.PUBLISHED:
        careful = replace(careful, q=max(step.q, 2))
    return find_factor(replace(matrix, precise=True), careful, plan, rng)


def _basis(matrix: Unfolding, step: Step, plan: Plan, rng: np.random.Generator) -> Array:
    match step.route:
        case Route.EXACT:
            return matrix.svd(step.size)[0]
        case Route.LEAN:
            # After a sample, a wider Ritz step would cost as much as the sample, and gain little.
            return krylov.from_noise(matrix, step, rng)[:, : step.rank if step.sample else None]
    assert plan.finder is not None
    return plan.finder.basis(matrix, step, rng)


def _alternate(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> Draft:
    """Bases for all axes together, then the decomposition of their core."""
    assert plan.inner is not None
    bases = alternating.sweep_sketches(tensor, plan, rng)
    inner = algorithm_2(tensor.project(bases), plan.inner, rng)
    lifted = {
        a: basis @ inner.factors[a] if a in inner.factors else basis for a, basis in bases.items()
    }
    return Draft(plan.rank, inner.factors | lifted, inner.core)
