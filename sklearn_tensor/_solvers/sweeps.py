"""HOOI sweeps: each factor of a Tucker decomposition is refitted to the others."""

import math
from dataclasses import replace

import numpy as np

from sklearn_tensor._solvers.draft import Draft, discarded
from sklearn_tensor._solvers.krylov import krylov_space
from sklearn_tensor._solvers.plan import Route, Step, Sweeps
from sklearn_tensor._solvers.unfolding import Factor, Unfolding
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array

# Passes over the data are not worth a smaller gain in Fit.
_LEAST_GAIN = 1.5e-3
# Factors that were fitted through a rough one lose about this share of the Fit that their noise
# costs, times the share that the rough one missed.
_INHERITED = 0.4
# If it missed more than this, whole directions may be lost, and it needs another refit itself.
_LOST = 0.15
# Under very heavy noise, these further refits are worth 5 points of Fit.
_MOST_ATTEMPTS = 4


def refine(tensor: TensorLike, draft: Draft, sweeps: Sweeps) -> tuple[Draft, list[float]]:
    """Return the refined draft, and the squared error before the sweeps and after each."""
    total = tensor.squared_norm()
    errors = [discarded(tensor, draft.core)]
    # An error below tol cannot move by tol, and one at rounding level cannot be seen to move.
    negligible = max(sweeps.tol**2, 10 * tensor.eps) * total
    for done in range(sweeps.count):
        if errors[-1] <= negligible and (done or not sweeps.required):
            break
        settled = _settled(tensor, draft, dict(sweeps.optional))
        positions = [place for place, step in enumerate(sweeps.steps) if step.axis not in settled]
        if not positions:
            break
        draft = _sweep(tensor, draft, sweeps, positions)
        errors.append(discarded(tensor, draft.core))
        if abs(math.sqrt(errors[-2]) - math.sqrt(errors[-1])) < sweeps.tol * math.sqrt(total):
            break
    return draft, errors


def _sweep(tensor: TensorLike, draft: Draft, sweeps: Sweeps, positions: list[int]) -> Draft:
    """Refit the factors at these `positions` to the tensor as all the others shrink it.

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
    for position in reversed(positions):
        last = refit(position, partials[position])
    core = core_after(last) if positions[0] == 0 else last.shrink().project_now({})

    first = order[0]
    old = draft.factors[first]
    for attempt in range(_MOST_ATTEMPTS if sweeps.has_rough_start else 0):
        if attempt:
            old = factors[first]
            core = core_after(refit(0, tensor))
        missed = _missed(old, factors[first], core, first)
        loss = _INHERITED * missed * _at_stake(tensor, Draft(draft.rank, factors, core))
        if loss <= _LEAST_GAIN and missed < _LOST:
            break
        # The other factors were fitted through a poor first one, so they must follow it.
        partial = tensor
        for position in range(1, len(order)):
            partial = partial.project({order[position - 1]: factors[order[position - 1]]})
            last = refit(position, partial)
        core = core_after(last)
        if missed < _LOST:
            break
    return Draft(draft.rank, factors, core)


def _missed(old: Array, new: Array, core: Array, axis: int) -> float:
    """The share of their energy that the directions of the other axes lost through an `old` factor.

    Each direction counts alike, since the weak ones suffer most.
    """
    seen = kernels.mode_product(core, old.T @ new, axis)
    pairs = zip(_energies(seen), _energies(core), strict=True)
    shares = [part[whole > 0] / whole[whole > 0] for part, whole in pairs]
    del shares[axis]
    kept = np.concatenate(shares)
    return 1 - float(kept.mean()) if kept.size else 0.0


def _energies(core: Array) -> list[Array]:
    """Return the sum of squares of each slice of the core, for each axis."""
    return kernels.slice_sums(np.square(core, dtype=float))


def _noise(tensor: TensorLike, draft: Draft) -> tuple[float, float]:
    """The variance of the residual, and the squared error that such noise causes in the model."""
    variance = discarded(tensor, draft.core) / tensor.size
    return variance, variance * (draft.core.size + sum(f.size for f in draft.factors.values()))


def _at_stake(tensor: TensorLike, draft: Draft) -> float:
    """The Fit that noise in the factors costs. The noise in the core stays, whatever they are."""
    variance, error = _noise(tensor, draft)
    in_factors = variance * sum(factor.size for factor in draft.factors.values())
    return kernels.ratio(in_factors, math.sqrt(error) * kernels.norm(draft.core))


def _settled(tensor: TensorLike, draft: Draft, seen: dict[int, int]) -> set[int]:
    """The axes whose exact factor, found on `seen` entries, would gain next to no Fit by a refit.

    Take the residual for white noise. A direction then has the error of its own entries, and on top
    of that the share of the unfolding's noise in its energy. A refit removes only the latter.
    Refitting these too takes up to 2.1 times as long.
    """
    if not seen:
        return set()
    variance, error = _noise(tensor, draft)
    energies = _energies(draft.core)

    def gain(axis: int) -> float:
        removable = variance**2 * seen[axis] * float(np.sum(1 / energies[axis]))
        return (math.sqrt(error + removable) - math.sqrt(error)) / math.sqrt(energies[axis].sum())

    axes = sorted((axis for axis in seen if variance and energies[axis].all()), key=gain)
    together = np.cumsum([gain(axis) for axis in axes])
    return set(axes[: np.searchsorted(together, _LEAST_GAIN)])


def _improve(matrix: Unfolding, factor: Array, step: Step) -> Factor:
    """Return a factor that captures at least as much of the matrix."""
    if step.route is Route.EXACT:
        return matrix.exact(step.rank)
    basis = krylov_space(matrix, factor, step).basis
    found = matrix.ritz(basis, step.rank)
    if matrix.is_resolved(found.values**2, matrix.tensor.squared_norm()):
        return found
    return replace(matrix, precise=True).ritz(basis, step.rank)
