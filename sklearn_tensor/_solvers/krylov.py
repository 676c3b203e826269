"""Block Krylov spaces of an unfolding, and faster starts than Algorithm 1's.

For a basis that a sweep will refine, these drop the Gaussian sketch, and the pass that measures
the last block.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklearn_tensor._linalg import eigh_descending, next_block, orthonormalize
from sklearn_tensor._solvers.plan import Finder, Route, Step
from sklearn_tensor._solvers.unfolding import Unfolding, leading_vectors
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

#: A side of up to so many times the wanted directions is solved exactly.
EXACT_UP_TO = 3


class KrylovSpace:
    """An orthonormal `basis` that grows by blocks, and the `images` of all but the last."""

    def __init__(self, multiply: Callable[[Array], Array], start: Array) -> None:
        self._multiply = multiply
        self.basis = self.block = start
        self.images = start[:, :0]

    @property
    def is_full(self) -> bool:
        return self.basis.shape[1] == len(self.basis)

    def multiply(self) -> None:
        self.images = np.hstack([self.images, self._multiply(self.block)])

    def grow(self, more: Array | None = None) -> None:
        """Add the images of the last block, and `more` columns that widen the blocks to come."""
        block = self.images[:, -self.block.shape[1] :]
        self.block = next_block(self.basis, block if more is None else np.hstack([block, more]))
        self.basis = np.hstack([self.basis, self.block])

    def ritz(self) -> tuple[Array, Array]:
        """Eigenvalues and eigenvectors of the Gram matrix in this basis, after `multiply`."""
        return eigh_descending(self.basis.T @ self.images)


def krylov_space(matrix: Unfolding, start: Array, step: Step) -> KrylovSpace:
    """The space, with an orthonormal basis, of ``[W, (AAᵀ)W, ..., (AAᵀ)^q W]``, for W = `start`."""
    space = KrylovSpace(matrix.gram_operator(step.through_gram), start)
    before = 0.0
    for _ in range(step.q):
        if space.is_full:
            break
        space.multiply()
        if step.epsilon is not None:
            energy = space.ritz()[0][: step.rank].sum()
            if energy <= before * (1 + step.epsilon):
                break
            before = energy
        space.grow()
    return space


def from_noise(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """`step.size` vectors, strongest first, by Krylov steps from random ones.

    The last step only multiplies the best Ritz vectors once more.
    """
    start = random_basis(matrix.rows, step.size, rng)
    space = krylov_space(matrix, start, replace(step, q=step.q - 1))
    space.multiply()
    energies, rotation = space.ritz()
    shifted = space.images - _noise_floor(energies, step.rank) * space.basis
    # After a sample, a wider Ritz step would cost as much as the sample, and gain little.
    return orthonormalize(shifted @ rotation[:, : step.rank if step.sample else step.size])


def leading_by_krylov(array: Array, axis: int, count: int) -> tuple[Array, Array]:
    """Return about the `count` leading left singular vectors of an unfolding, and their values.

    The cost is linear in the length of the axis. They are exact where that costs no more.
    """
    array = np.ascontiguousarray(array)
    matrix = Unfolding(Tensor.of(array), axis)
    if matrix.max_rank <= EXACT_UP_TO * count:
        return leading_vectors(array, axis, count)
    basis = from_noise(matrix, Step(axis, count, Route.LEAN, count, 2), np.random.default_rng(0))
    found = matrix.ritz(basis, count)
    return found.vectors, found.values


def random_basis(length: int, size: int, rng: np.random.Generator) -> Array:
    return orthonormalize(rng.standard_normal((length, size)))


def _noise_floor(energies: Array, rank: int) -> float:
    """What to subtract from ``A Aᵀ`` to make a step far stronger.

    Up to half of the weakest wanted energy, it cannot favour any unwanted direction. With
    one step under heavy noise, it is worth 5 points of Fit.
    """
    if len(energies) > rank:
        return min(energies[rank:].mean(), energies[rank - 1] / 2)
    return 0.0


def _without_sketch(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    return krylov_space(matrix, random_basis(matrix.rows, step.size, rng), step).basis


#: For the precise retry on sparse data, whose Gaussian sketch would be dense.
WITHOUT_SKETCH = Finder(_without_sketch, is_krylov=True)
