"""CP by alternating least squares."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from sklearn_tensor._factorizations.networks import CP, Network, khatri_rao
from sklearn_tensor._solvers.networks import als, hierarchical
from sklearn_tensor._solvers.plan import Plan
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

#: From an axis, its factor, right-hand side and normal matrix: a new factor, and what it captures.
Solve = Callable[[int, Array, Array, Array], tuple[Array, float]]

_RANDOM_STARTS = 1
_PENCILS = 2
#: Two components cancel each other if their congruence is below this.
CANCELLING = -0.8
#: A ridge of this many times the squared relative error keeps them apart.
RIDGE = 0.1


def fit_compressed(
    rank: int,
    stopping: als.Stopping,
    rng: np.random.Generator,
    tensor: Tensor,
    compression: Plan | None,
    refine: bool,
) -> tuple[Network, float, list[float]]:
    """As `hierarchical.fit_compressed`. Components that cancel are fitted again with a ridge."""

    def solve(core: Tensor) -> tuple[Network, list[float]]:
        model, errors = cp_als(core, rank, stopping, rng, restarts=compression is not None)
        if least_congruence(model.factors) > CANCELLING:
            return model, errors
        captured = core.squared_norm() - errors[-1]
        ridge = RIDGE * max(1 - captured / tensor.squared_norm(), 0.0)
        return _with_ridge(core.in_float64(), model.factors, ridge, stopping)

    return hierarchical.fit_compressed(solve, rng, tensor, compression, refine)


def least_congruence(factors: list[Array]) -> float:
    """The lowest cosine between two components."""
    columns = [unit_columns(factor.astype(float)) for factor in factors]
    return float(np.prod([each.T @ each for each in columns], axis=0).min())


def _with_ridge(
    tensor: Tensor, start: list[Array], ridge: float, stopping: als.Stopping
) -> tuple[CP, list[float]]:
    """The errors include the penalty, but for the last."""

    def solve(axis: int, factor: Array, right_side: Array, normal: Array) -> tuple[Array, float]:
        return _least_squares(axis, factor, right_side, normal + ridge * np.eye(len(normal)))

    total = tensor.squared_norm()
    step = partial(sweep, tensor, solve=solve, bases={})
    factors, errors = als.best_run([start], step, total, stopping)
    # The samples' codes are those of plain least squares, as `transform` gives them.
    basis = khatri_rao(factors[1:]).reshape(-1, *tensor.shape[1:])
    normal = np.prod([factor.T @ factor for factor in factors[1:]], axis=0)
    codes, captured = _least_squares(0, factors[0], tensor.cross(0, basis), normal)
    errors[-1] = max(total - captured, 0.0)
    return CP(np.ones(len(normal)), [codes, *factors[1:]]), errors


def cp_als(
    tensor: Tensor, rank: int, stopping: als.Stopping, rng: np.random.Generator, restarts: bool
) -> tuple[CP, list[float]]:
    """ALS from random factors; with `restarts`, also from singular vectors and eigenvectors."""
    tensor = tensor.in_float64()

    def random_start() -> list[Array]:
        return [rng.standard_normal((length, rank)) for length in tensor.shape]

    starts = [random_start()]
    if restarts:
        for axis, factor in enumerate(starts[0]):
            matrix = Unfolding(tensor, axis)
            known = min(rank, matrix.max_rank)
            factor[:, :known] = matrix.exact(known).vectors
        starts += [random_start() for _ in range(_RANDOM_STARTS)]
        if tensor.ndim > 2 and rank > 1 and sorted(tensor.shape)[-2] >= rank:
            starts += [_from_pencil(tensor.project_now({}), rank, rng) for _ in range(_PENCILS)]
    step = partial(sweep, tensor, solve=_least_squares, bases={})
    factors, errors = als.best_run(starts, step, tensor.squared_norm(), stopping)
    return CP(np.ones(rank), factors), errors


def sweep(
    tensor: Tensor, factors: list[Array], solve: Solve, bases: Mapping[int, Array]
) -> tuple[list[Array], float]:
    """Solve for each factor once. Two products with the tensor give every right-hand side.

    The tensor is the core of the data in these `bases`, and the factors are the data's.
    """
    pivot = int(np.argmax(tensor.shape))  # What those products leave is then smallest.
    others = [axis for axis in range(tensor.ndim) if axis != pivot]
    rank = factors[0].shape[1]
    last = others[-1]
    # The last factor keeps the weights between sweeps, and each one while it is solved.
    weights = np.prod([np.linalg.norm(factor, axis=0) for factor in factors], axis=0)
    factors = [unit_columns(factor) for factor in factors]
    grams = [factor.T @ factor for factor in factors]

    def small(axis: int) -> Array:
        if axis in bases:
            return bases[axis].T @ factors[axis]
        return factors[axis]

    def update(axis: int, right_side: Array) -> float:
        normal = np.prod(grams[:axis] + grams[axis + 1 :], axis=0)
        solution, captured = solve(axis, factors[axis] * weights, right_side, normal)
        weights[:] = np.linalg.norm(solution, axis=0)
        factors[axis] = solution if axis == last else unit_columns(solution)
        grams[axis] = factors[axis].T @ factors[axis]
        return captured

    basis = khatri_rao([small(axis) for axis in others])
    basis = basis.reshape(rank, *(tensor.shape[axis] for axis in others))
    update(pivot, tensor.cross(pivot, np.moveaxis(basis, 0, pivot)))
    rest = np.moveaxis(tensor.project_now({pivot: small(pivot)}), pivot, 0)
    for position, axis in enumerate(others[:-1]):
        rest = rest.reshape(rank, tensor.shape[axis], -1)
        later = khatri_rao([small(other) for other in others[position + 1 :]])
        update(axis, (rest @ later[:, :, None])[:, :, 0].T)
        rest = small(axis).T[:, None, :] @ rest
    return factors, update(last, rest.reshape(rank, -1).T)


def _from_pencil(core: Array, rank: int, rng: np.random.Generator) -> list[Array]:
    """The exact components of a tensor of this rank, however much they overlap.

    Any two mixtures of its slices are diagonal in them, so they are eigenvectors. `core` has its
    strongest slices first on each axis.
    """
    order = np.argsort(core.shape, kind="stable")[::-1]
    leading = core.transpose(order)[(slice(rank),) * core.ndim]
    slices = leading.reshape(rank, rank, -1)
    first, second = (slices @ rng.standard_normal(slices.shape[2]) for _ in range(2))
    vectors = np.linalg.eig(first @ np.linalg.pinv(second))[1]
    vectors = vectors.real + vectors.imag  # Noise may turn two close ones into a complex pair.
    parts = np.tensordot(np.linalg.pinv(vectors), leading, 1)
    factors = [np.zeros((length, rank)) for length in core.shape]
    factors[order[0]][:rank] = vectors
    for position, axis in enumerate(order[1:], 1):
        rows = np.moveaxis(parts, position, 1).reshape(rank, parts.shape[position], -1)
        factors[axis][: rows.shape[1]] = np.linalg.eigh(rows @ rows.mT)[1][:, :, -1].T
    return factors


def _least_squares(
    axis: int, factor: Array, right_side: Array, normal: Array
) -> tuple[Array, float]:
    solution = als.least_squares(right_side, normal)
    return solution, float(np.vdot(solution, right_side))


def unit_columns(factor: Array) -> Array:
    norms = np.sqrt(np.square(factor).sum(axis=0))
    return factor / np.where(norms > 0, norms, 1.0)
