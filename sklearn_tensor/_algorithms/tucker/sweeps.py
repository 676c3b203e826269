"""HOOI sweeps: each factor of a Tucker decomposition is refitted to the others."""

import math
from dataclasses import replace

import numpy as np

from sklearn_tensor._algorithms.tucker.draft import Draft, discarded
from sklearn_tensor._algorithms.tucker.krylov import krylov_basis
from sklearn_tensor._algorithms.tucker.plan import Route, Step, Sweeps
from sklearn_tensor._algorithms.tucker.unfolding import Factor, Unfolding
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array

# If a rough first factor missed less than this share of the new one, the others need no refit.
_MOST_MISSED = 0.065
# A pass over the data is not worth a smaller gain in Fit.
_LEAST_GAIN = 3e-4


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
        sweeps = replace(sweeps, keeps_last=False)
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

    def core_after(last: Factor) -> Array:
        return last.shrink().project_now({a: f for a, f in factors.items() if a not in order})

    partials = draft.partials or [tensor]
    for axis in order[len(partials) - 1 : -1]:
        partials = [*partials, partials[-1].project({axis: factors[axis]})]
    keeps_first = sweeps.may_keep_first and _is_settled(tensor, draft, order[0])
    for position in reversed(range(keeps_first, len(order) - sweeps.keeps_last)):
        last = refit(position, partials[position])
    if keeps_first:
        return Draft(draft.rank, factors, last.shrink().project_now({}))
    core = core_after(last)

    first = order[0]
    if sweeps.has_rough_start and _missed(draft.factors[first], factors[first]):
        # The other factors were fitted through a poor first one, so they must follow it.
        partial = tensor
        for position in range(1, len(order)):
            partial = partial.project({order[position - 1]: factors[order[position - 1]]})
            last = refit(position, partial)
        core = core_after(last)
    return Draft(draft.rank, factors, core)


def _missed(old: Array, new: Array) -> bool:
    """Whether the `old` factor held too little of the `new` one. Weak directions count in full."""
    return kernels.sum_of_squares(old.T @ new) < (1 - _MOST_MISSED) * new.shape[1]


def _is_settled(tensor: TensorLike, draft: Draft, axis: int) -> bool:
    """Whether refitting this exact factor, which takes a pass, would hardly change the Fit.

    Take the residual for white noise. A direction then has the error of its own entries, and on top
    of that the share of the unfolding's noise in its energy. A refit removes only the latter.
    """
    variance = discarded(tensor, draft.core) / tensor.size
    energies = kernels.slice_sums(np.square(draft.core, dtype=float))[axis]
    if not variance or not energies.all():
        return False
    removable = variance**2 * tensor.size * float(np.sum(1 / energies))
    entries = draft.core.size + sum(factor.size for factor in draft.factors.values())
    error = variance * entries
    gain = (math.sqrt(error + removable) - math.sqrt(error)) / math.sqrt(energies.sum())
    return gain < _LEAST_GAIN


def _improve(matrix: Unfolding, factor: Array, step: Step) -> Factor:
    """A factor that is at least as good."""
    if step.route is Route.EXACT:
        return matrix.exact(step.rank)
    basis = krylov_basis(matrix, factor, step)
    found = matrix.ritz(basis, step.rank)
    if matrix.is_resolved(found.values**2, matrix.tensor.squared_norm()):
        return found
    return replace(matrix, precise=True).ritz(basis, step.rank)
