"""HOOI sweeps: each factor of a Tucker decomposition is refitted to the others."""

import math
from dataclasses import replace

from sklearn_tensor._algorithms.tucker.draft import Draft, discarded
from sklearn_tensor._algorithms.tucker.krylov import krylov_basis
from sklearn_tensor._algorithms.tucker.plan import Route, Step, Sweeps
from sklearn_tensor._algorithms.tucker.unfolding import Factor, Unfolding
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array


def refine(tensor: TensorLike, draft: Draft, sweeps: Sweeps) -> tuple[Draft, list[float]]:
    """The refined draft; also the squared error before the sweeps and after each."""
    total = tensor.squared_norm()
    errors = [discarded(tensor, draft.core)]
    # An error below tol cannot move by tol, and one at rounding level cannot be seen to move.
    negligible = max(sweeps.tol**2, 10 * tensor.eps) * total
    for done in range(sweeps.count):
        if errors[-1] <= negligible and (done or not sweeps.required):
            break
        draft = _sweep(tensor, draft, sweeps)
        errors.append(discarded(tensor, draft.core))
        if abs(math.sqrt(errors[-2]) - math.sqrt(errors[-1])) < sweeps.tol * math.sqrt(total):
            break
    return draft, errors


def _sweep(tensor: TensorLike, draft: Draft, sweeps: Sweeps) -> Draft:
    """Refit each factor to the tensor as all the others shrink it.

    Going backward reuses the partial products, so that only the first axis reads the data.
    """
    factors = dict(draft.factors)
    order = [step.axis for step in sweeps.steps]

    def refit(position: int, partial: TensorLike) -> Factor:
        axis = order[position]
        later = {other: factors[other] for other in order[position + 1 :]}
        matrix = Unfolding(partial.project(later), axis)
        found = _improve(matrix, factors[axis], sweeps.steps[position])
        factors[axis] = found.vectors
        return found

    if sweeps.forward:
        partial = tensor
        for position, axis in enumerate(order):
            last = refit(position, partial)
            if axis != order[-1]:
                partial = partial.project({axis: factors[axis]})
    else:
        partials = draft.partials or [tensor]
        for axis in order[len(partials) - 1 : -1]:
            partials = [*partials, partials[-1].project({axis: factors[axis]})]
        for position in reversed(range(len(order))):
            last = refit(position, partials[position])
    core = last.shrink().project_now({a: f for a, f in factors.items() if a not in order})
    return Draft(draft.rank, factors, core)


def _improve(matrix: Unfolding, factor: Array, step: Step) -> Factor:
    """A factor that is at least as good."""
    if step.route is Route.EXACT:
        return matrix.exact(step.rank)
    basis = krylov_basis(matrix, factor, step)
    found = matrix.ritz(basis, step.rank)
    if matrix.is_resolved(found.values**2, matrix.tensor.squared_norm()):
        return found
    return replace(matrix, precise=True).ritz(basis, step.rank)
