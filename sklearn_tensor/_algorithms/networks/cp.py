"""CP by alternating least squares."""

import numpy as np

from sklearn_tensor._algorithms.networks import als
from sklearn_tensor._algorithms.tucker.unfolding import Unfolding
from sklearn_tensor._factorizations.networks import CP, khatri_rao
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

_RANDOM_STARTS = 2


def cp_als(
    tensor: Tensor, rank: int, stopping: als.Stopping, rng: np.random.Generator, restarts: bool
) -> tuple[CP, list[float]]:
    """ALS from random factors; with `restarts`, from several and from singular vectors."""
    tensor = tensor.in_float64()

    def random_start() -> list[Array]:
        return [rng.standard_normal((length, rank)) for length in tensor.shape]

    starts = [random_start()]
    if restarts:
        for axis, factor in enumerate(starts[0]):
            matrix = Unfolding(tensor, axis)
            known = min(rank, matrix.max_rank)
            factor[:, :known] = matrix.svd(known)[0]
        starts += [random_start() for _ in range(_RANDOM_STARTS)]
    factors, errors = als.best_run(tensor, starts, _sweep, stopping)
    return CP(np.ones(rank), factors), errors


def _sweep(tensor: Tensor, factors: list[Array]) -> tuple[list[Array], float]:
    """Solve for each factor once. Two products with the tensor give every right-hand side."""
    pivot = int(np.argmax(tensor.shape))  # What those products leave is then smallest.
    others = [axis for axis in range(tensor.ndim) if axis != pivot]
    rank = factors[0].shape[1]
    factors = [_unit_columns(factor) for factor in factors]
    grams = [factor.T @ factor for factor in factors]

    def solve(axis: int, right_side: Array) -> float:
        solution = als.least_squares(right_side, np.prod(grams[:axis] + grams[axis + 1 :], axis=0))
        # The last factor keeps the weights.
        factors[axis] = solution if axis == others[-1] else _unit_columns(solution)
        grams[axis] = factors[axis].T @ factors[axis]
        return float(np.vdot(solution, right_side))

    basis = khatri_rao([factors[axis] for axis in others])
    basis = basis.reshape(rank, *(tensor.shape[axis] for axis in others))
    solve(pivot, tensor.cross(pivot, np.moveaxis(basis, 0, pivot)))
    partial = np.moveaxis(tensor.project_now({pivot: factors[pivot]}), pivot, 0)
    for position, axis in enumerate(others[:-1]):
        partial = partial.reshape(rank, tensor.shape[axis], -1)
        later = khatri_rao([factors[other] for other in others[position + 1 :]])
        solve(axis, (partial @ later[:, :, None])[:, :, 0].T)
        partial = factors[axis].T[:, None, :] @ partial
    captured = solve(others[-1], partial.reshape(rank, -1).T)
    return factors, captured


def _unit_columns(factor: Array) -> Array:
    norms = np.sqrt(np.square(factor).sum(axis=0))
    return factor / np.where(norms > 0, norms, 1.0)
