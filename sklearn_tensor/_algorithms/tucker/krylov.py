"""The paper's Algorithm 1: randomized block Krylov iteration on one unfolding."""

from collections.abc import Callable

import numpy as np

from sklearn_tensor._algorithms.tucker.plan import Finder, Step
from sklearn_tensor._algorithms.tucker.unfolding import Unfolding
from sklearn_tensor._linalg import eigh_descending, next_block, orthonormalize
from sklearn_tensor._typing import Array


def block_krylov(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Algorithm 1, up to its Ritz step: the Krylov space of a Gaussian sketch ``W = A Ω``."""
    return krylov_basis(matrix, orthonormalize(matrix.sketch(step.size, rng)), step)


def krylov_basis(matrix: Unfolding, start: Array, step: Step) -> Array:
    """An orthonormal basis of ``[W, (AAᵀ)W, ..., (AAᵀ)^q W]``, for W = `start`."""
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
    return space.basis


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


BLOCK_KRYLOV = Finder(block_krylov, is_krylov=True)
