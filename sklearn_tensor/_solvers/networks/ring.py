"""Tensor ring and train: by successive SVDs, and by ALS on the normal equations.

Bond n is the one on the left of core n. A train is a ring whose bond 0 is 1.
"""

import functools
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from sklearn_tensor._factorizations.networks import Ring, as_basis, merge
from sklearn_tensor._linalg import dominant_signs, orthonormalize
from sklearn_tensor._solvers.networks import als
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array, Shape

Item = TypeVar("Item")

_RANDOM_STARTS = 2
# Without this ridge, rounding in the weakest directions of a solve can raise the error.
_RIDGE = 1e-13


def feasible_bonds(shape: Shape, bonds: Shape) -> Shape:
    """Clip the bonds that are larger than a tensor of this shape can use."""
    for first in range(len(shape)):
        lengths = _rotated(shape, first)
        train = [min(math.prod(lengths[:n]), math.prod(lengths[n:])) for n in range(len(shape))]
        if all(ours >= needed for ours, needed in zip(_rotated(bonds, first), train, strict=True)):
            return tuple(_rotated(train, -first))  # This train holds any tensor exactly.
    # A bond carries no more than a neighbouring core can feed it.
    clipped = tuple(
        min(bond, bonds[n - 1] * shape[n - 1], shape[n] * bonds[(n + 1) % len(shape)])
        for n, bond in enumerate(bonds)
    )
    if clipped == bonds:
        return clipped
    return feasible_bonds(shape, clipped)


def ring_svd(tensor: Tensor, bonds: Shape) -> Ring:
    """Split off one core after another, from the first axis that can fill both its bonds."""

    def shortfall(axis: int) -> float:
        wanted = bonds[axis] * bonds[(axis + 1) % tensor.ndim]
        return max(wanted / Unfolding(tensor, axis).max_rank, 1.0)

    # A bond of 1 is where a ring is a train, and there the SVDs lose least.
    first = min(range(tensor.ndim), key=lambda axis: (bonds[axis] > 1, shortfall(axis)))
    lengths = _rotated(tensor.shape, first)
    bonds = tuple(_rotated(bonds, first))
    left, rest = _split(tensor, first, bonds[0] * bonds[1])
    cores = [left.reshape(lengths[0], bonds[0], bonds[1]).transpose(1, 0, 2)]
    rest = rest.transpose(_rotated(range(tensor.ndim), first)).reshape(bonds[0], bonds[1], -1)
    rest = rest.transpose(1, 2, 0)
    for n in range(1, tensor.ndim - 1):
        left, rest = _split(Tensor.of(rest.reshape(bonds[n] * lengths[n], -1)), 0, bonds[n + 1])
        cores.append(left.reshape(bonds[n], lengths[n], bonds[n + 1]))
    cores.append(rest.reshape(bonds[-1], lengths[-1], bonds[0]))
    return Ring(_weight_in_first(_rotated(cores, -first)))


def ring_als(
    tensor: Tensor, bonds: Shape, stopping: als.Stopping, rng: np.random.Generator, restarts: bool
) -> tuple[Ring, list[float]]:
    """ALS from `ring_svd`; with `restarts`, random starts compete with that one."""
    tensor = tensor.in_float64()
    first = ring_svd(tensor, bonds).cores
    starts = [first] + [
        [rng.standard_normal(core.shape) for core in first]
        for _ in range(_RANDOM_STARTS if restarts else 0)
    ]
    sweep = functools.partial(_sweep, tensor)
    total = tensor.squared_norm()
    cores, errors = als.best_run(starts, sweep, total, stopping, extrapolates=restarts)
    return Ring(_weight_in_first(_closing_bond_balanced(cores))), errors


def _sweep(tensor: Tensor, cores: list[Array]) -> tuple[list[Array], float]:
    """Solve for each core once. Two products with the tensor give every right-hand side."""
    pivot = int(np.argmax(tensor.shape))  # What those products leave is then smallest.
    axes = _rotated(range(tensor.ndim), pivot)
    cores = _rotated(cores, pivot)
    transfers = [_transfer_matrix(core) for core in cores]
    chains = {len(cores) - 1: cores[-1]}  # Entry n: cores n and later, merged.
    for n in range(len(cores) - 2, 0, -1):
        chains[n] = merge(cores[n], chains[n + 1])

    def solve(n: int, right_side: Array) -> float:
        left, length, right = cores[n].shape
        slices = als.least_squares(right_side, _normal_matrix(_rotated(transfers, n)[1:]), _RIDGE)
        core = slices.reshape(length, left, right).transpose(1, 0, 2)
        if n < len(cores) - 1:
            # The next core absorbs the change, and its normal matrix is better conditioned.
            core = orthonormalize(core.reshape(-1, right)).reshape(core.shape)
        cores[n] = core
        transfers[n] = _transfer_matrix(core)
        return float(np.vdot(slices, right_side))

    basis = as_basis(chains[1]).reshape(-1, *(tensor.shape[axis] for axis in axes[1:]))
    solve(0, tensor.cross(pivot, basis.transpose(np.argsort(axes))))
    closing = len(cores[0])
    # Axes: the closing bond, the left bond of the next core, the axes still open.
    partial = tensor.project_now({pivot: kernels.unfold(cores[0], 1)}).transpose(axes)
    for n in range(1, len(cores) - 1):
        left, length, right = cores[n].shape
        partial = partial.reshape(closing, left * length, -1)
        sides = (partial @ np.ascontiguousarray(chains[n + 1].transpose(2, 1, 0))).sum(axis=0)
        solve(n, kernels.unfold(sides.reshape(left, length, right), 1))
        partial = cores[n].reshape(-1, right).T @ partial
    last = partial.reshape(closing, len(cores[-1]), -1).transpose(2, 1, 0)
    captured = solve(len(cores) - 1, last.reshape(len(last), -1))
    return _rotated(cores, -pivot), captured


def _transfer_matrix(core: Array) -> Array:
    """The sum over i of the Kronecker square of ``core[:, i, :]``."""
    left, _, right = core.shape
    slices = kernels.unfold(core, 1)
    pairs = (slices.T @ slices).reshape(left, right, left, right)
    return pairs.transpose(0, 2, 1, 3).reshape(left * left, right * right)


def _normal_matrix(transfers: Sequence[Array]) -> Array:
    """The normal matrix of a ring core, from the transfer matrices of those that follow it."""
    product = functools.reduce(np.matmul, transfers)
    right, left = (math.isqrt(size) for size in product.shape)
    pairs = product.reshape(right, right, left, left).transpose(2, 0, 3, 1)
    return pairs.reshape(left * right, left * right)


def _split(tensor: Tensor, axis: int, rank: int) -> tuple[Array, Array]:
    """Leading singular vectors, padded with zeros to `rank`, and the tensor in that basis."""
    matrix = Unfolding(tensor, axis)
    vectors = matrix.exact(min(rank, matrix.max_rank)).vectors
    vectors = np.pad(vectors * dominant_signs(vectors), ((0, 0), (0, rank - vectors.shape[1])))
    return vectors, tensor.project_now({axis: vectors}).astype(np.float64, copy=False)


def _closing_bond_balanced(cores: list[Array]) -> list[Array]:
    """The same ring with orthonormal columns in all cores but the first.

    ALS lets the directions of a bond drift apart in scale, which float32 could not hold.
    """
    cores = list(cores)
    for n in range(1, len(cores)):
        columns = cores[n].reshape(-1, cores[n].shape[2])
        following = (n + 1) % len(cores)
        basis = orthonormalize(columns)
        cores[n] = basis.reshape(cores[n].shape)
        cores[following] = np.tensordot(basis.T @ columns, cores[following], 1)
    return cores


def _weight_in_first(cores: list[Array]) -> list[Array]:
    """The same ring with orthonormal rows in all cores but the first.

    The basis of a train is then orthonormal, and that of a ring has entries of order 1.
    """
    cores = list(cores)
    for n in range(len(cores) - 1, 0, -1):
        rows = cores[n].reshape(len(cores[n]), -1)
        basis = orthonormalize(rows.T)
        cores[n], cores[n - 1] = basis.T.reshape(cores[n].shape), cores[n - 1] @ (rows @ basis)
    return cores


def _rotated(items: Sequence[Item], first: int) -> list[Item]:
    return [*items[first:], *items[:first]]
