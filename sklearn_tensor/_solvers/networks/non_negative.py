"""Non-negative Tucker: HALS for the factors, and accelerated projected gradients for the core.

The factors stay at full size, where their signs show. Only their products with the data are taken
from its compressed copy. A state is the list of the factors, with the core at its end.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from sklearn_tensor._factorizations.oblique import ObliqueTucker
from sklearn_tensor._solvers.draft import squared_error
from sklearn_tensor._solvers.networks import als, hierarchical
from sklearn_tensor._solvers.networks.constrained import solve_factor
from sklearn_tensor._solvers.plan import Plan
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape

# In each sweep, a factor gets so many passes of HALS, and the core so many gradient steps.
_PASSES = 3
_CORE_STEPS = 15


def fit_non_negative(
    tensor: Tensor, rank: Shape, compression: Plan, stopping: als.Stopping, rng: np.random.Generator
) -> tuple[ObliqueTucker, float, list[float]]:
    """Return the model, its squared error, and that after each sweep."""
    compressed, bases = hierarchical.compressed(tensor, compression, rng)
    small = compressed.project_now({})
    factors = [rng.random(shape) for shape in zip(tensor.shape, rank, strict=True)]
    # A core near the diagonal gives each column a part of its own to start from.
    core = 0.1 * rng.random(rank)
    core[tuple(np.arange(max(rank)) % length for length in rank)] += 1
    core *= kernels.norm(small) / math.sqrt(ObliqueTucker(core, factors).squared_norm())
    total = tensor.squared_norm()
    sweep = partial(_sweep, small, bases)
    with one_blas_thread():
        state, errors = als.best_run([[*factors, core]], sweep, total, stopping)

    # The samples' factor is solved last against the data itself, as `transform` would.
    model = ObliqueTucker(state[-1], state[:-1], codable=True)
    codes = model.nearest_positive(model.codes_of(tensor).astype(float))
    model = model.with_codes(codes / np.where(model.gains > 0, model.gains, np.inf))
    return model, squared_error(tensor, model, total - model.squared_norm()), errors


def _sweep(
    small: Array, bases: Mapping[int, Array], state: list[Array]
) -> tuple[list[Array], float]:
    *factors, core = (np.maximum(part, 0) for part in state)
    grams = {axis: factor.T @ factor for axis, factor in enumerate(factors)}
    reduced = {axis: factor.T @ bases[axis] for axis, factor in enumerate(factors)}
    for axis, factor in enumerate(factors):
        seen = kernels.mode_products(small, _without(reduced, axis))
        right_side = bases[axis] @ kernels.cross(seen, core, axis)
        normal = kernels.cross(kernels.mode_products(core, _without(grams, axis)), core, axis)
        factor = solve_factor(factor, right_side, normal, True, _PASSES)
        norms = np.linalg.norm(factor, axis=0)
        core = kernels.mode_product(core, np.diag(norms), axis)
        factors[axis] = factor / np.where(norms > 0, norms, 1.0)
        grams[axis] = factors[axis].T @ factors[axis]
        reduced[axis] = factors[axis].T @ bases[axis]
    target = kernels.mode_products(small, reduced)
    core = _solve_core(core, target, list(grams.values()))
    captured = float(np.vdot(core, 2 * target - _times_all(core, list(grams.values()))))
    return [*factors, core], captured


def _solve_core(core: Array, target: Array, grams: list[Array]) -> Array:
    """Nesterov's projected gradient steps towards ``core x grams = target``."""
    lipschitz = math.prod(np.linalg.eigvalsh(gram)[-1] for gram in grams) or 1.0
    ahead = core
    for step in range(_CORE_STEPS):
        new = np.maximum(ahead - (_times_all(ahead, grams) - target) / lipschitz, 0)
        ahead = new + step / (step + 3) * (new - core)
        core = new
    return core


def _times_all(core: Array, grams: list[Array]) -> Array:
    """Multiply each axis by its symmetric matrix. Each product moves the first axis to the end."""
    result = core
    for gram in grams:
        result = result.reshape(len(gram), -1).T @ gram
    return result.reshape(core.shape)


def _without(matrices: Mapping[int, Array], axis: int) -> dict[int, Array]:
    return {other: matrix for other, matrix in matrices.items() if other != axis}
