"""The rank of many small samples under noise, from one covariance of the flattened samples.

Its eigenvectors times their singular values are a small tensor with the same Gram matrix on every
other axis. That gives those factors and the rank, and one more product the samples' factor.
"""

import math
from collections.abc import Sequence

import numpy as np

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._linalg import dominant_signs, eigh_descending, orthonormalize
from sklearn_tensor._solvers import planner, search, truncation
from sklearn_tensor._solvers.plan import Plan, Rank, Route, Step, Sweeps
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._typing import Array

# With more entries in a sample, the eigenproblem costs more than Krylov steps on the data.
_MOST_ENTRIES = 1024
_SAMPLES_PER_ENTRY = 2
# The covariance halves the digits, so its rounding must stay below this share of the noise.
_RESOLUTION = 1e-3
# The samples' factor is made orthonormal again if rounding may have cost it more than this.
_MOST_SKEW = 1e-10


def suits(tensor: Tensor, caps: Rank, free: Sequence[int], variance: float) -> bool:
    """Whether the samples are many and small, their rank is free, and the noise is no rounding."""
    count = tensor.shape[0]
    size = tensor.size // count
    are_small = tensor.ndim > 2 and _SAMPLES_PER_ENTRY * size <= count and size <= _MOST_ENTRIES
    is_resolved = tensor.eps * tensor.squared_norm() < _RESOLUTION * variance * count
    is_chosen = all(cap is None or axis in free for axis, cap in enumerate(caps))
    return are_small and 0 in free and is_chosen and is_resolved


def fit_by_covariance(
    tensor: Tensor, free: Sequence[int], variance: float
) -> tuple[Tucker, Plan, list[Array | None], list[Array | None]]:
    """Return the model, the plan, its singular values, and those that the choice of rank saw."""
    count, *sample_shape = tensor.shape
    energies, vectors = eigh_descending(tensor.column_gram(0))
    kept = search.AboveNoise(variance, sequential=True).count(energies, 0.0, count, len(energies))
    stand_ins = (vectors * np.sqrt(energies)).T.reshape(-1, *sample_shape)
    axes = [axis for axis in free if axis]

    factors, seen = _factors(stand_ins[:kept], axes)
    core = kernels.mode_products(stand_ins[:kept], _transposed(factors))
    chosen = truncation.least_risk_rank(core, tensor.shape, free, variance)
    rank = planner.feasible_rank(
        tensor.shape, [n if a in free else None for a, n in enumerate(chosen)]
    )
    factors, _ = _factors(stand_ins[: rank[0]], axes)
    factors = {axis: factor[:, : rank[axis]] for axis, factor in factors.items()}
    core = kernels.mode_products(stand_ins, _transposed(factors))
    if core.shape != stand_ins.shape:  # The principal directions within those factors differ.
        core = _principal_slices(core)
    core = core[: rank[0]]

    rotations, values = _factors(core, axes)
    for axis, rotation in rotations.items():
        rotation *= dominant_signs(factors[axis] @ rotation)
        factors[axis] = factors[axis] @ rotation
    core = kernels.mode_products(core, _transposed(rotations))
    values[0] = np.linalg.norm(core.reshape(len(core), -1), axis=1)
    factors[0], core = _samples_factor(tensor, core, factors, values[0])

    steps = tuple(Step(axis, core.shape[axis], Route.EXACT) for axis in free)
    sweeps = Sweeps(skipped_because="all factors were fitted to one covariance of the samples")
    model = Tucker(core, [factors.get(axis) for axis in range(tensor.ndim)])
    seen[0] = np.sqrt(energies)
    plan = Plan(tensor.shape, rank, steps, True, sweeps=sweeps)
    return (
        model,
        plan,
        [values.get(a) for a in range(core.ndim)],
        [seen.get(a) for a in range(core.ndim)],
    )


def _factors(small: Array, axes: list[int]) -> tuple[dict[int, Array], dict[int, Array]]:
    """Return all left singular vectors and values of these unfoldings."""
    small = np.ascontiguousarray(small)
    pairs = {axis: eigh_descending(kernels.gram(small, axis)) for axis in axes}
    return {a: pair[1] for a, pair in pairs.items()}, {a: np.sqrt(p[0]) for a, p in pairs.items()}


def _principal_slices(core: Array) -> Array:
    rows = core.reshape(len(core), -1)
    energies, vectors = eigh_descending(rows.T @ rows)
    return (vectors * np.sqrt(energies)).T.reshape(-1, *core.shape[1:])


def _samples_factor(
    tensor: Tensor, core: Array, factors: dict[int, Array], values: Array
) -> tuple[Array, Array]:
    """Return the samples' factor, and the core with the signs that go with it."""
    per_slice = (-1, *[1] * (core.ndim - 1))
    duals = core / np.where(values > 0, values**2, 1.0).reshape(per_slice)
    factor = tensor.cross(0, np.ascontiguousarray(kernels.mode_products(duals, factors)))
    is_cheap = factor.size <= windows.CACHE_ENTRIES // 8
    if is_cheap or values[-1] * math.sqrt(_MOST_SKEW) < values[0] * math.sqrt(tensor.eps):
        factor = orthonormalize(factor)
    signs = np.where(factor.max(axis=0) >= -factor.min(axis=0), 1.0, -1.0)
    factor *= signs
    return factor, core * signs.reshape(per_slice)


def _transposed(factors: dict[int, Array]) -> dict[int, Array]:
    return {axis: factor.T for axis, factor in factors.items()}
