"""Faster starts than Algorithm 1's, for a basis that a sweep will refine.

They drop the Gaussian sketch, and the pass that measures the last block.
"""

import numpy as np

from sklearn_tensor._algorithms.tucker.krylov import KrylovSpace, krylov_basis
from sklearn_tensor._algorithms.tucker.plan import Finder, Step
from sklearn_tensor._algorithms.tucker.unfolding import Unfolding
from sklearn_tensor._linalg import orthonormalize
from sklearn_tensor._typing import Array


def from_noise(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """`step.size` vectors, strongest first, by Krylov steps from random ones.

    The last step only multiplies the best Ritz vectors once more.
    """
    start = random_basis(matrix.rows, step.size, rng)
    space = KrylovSpace(matrix.gram_operator(step.through_gram), start)
    space.multiply()
    for _ in range(step.q - 1):
        if space.is_full:
            break
        space.grow()
        space.multiply()
    energies, rotation = space.ritz()
    shifted = space.images - noise_floor(energies, step.rank) * space.basis
    return orthonormalize(shifted @ rotation[:, : step.size])


def random_basis(length: int, size: int, rng: np.random.Generator) -> Array:
    return orthonormalize(rng.standard_normal((length, size)))


def noise_floor(energies: Array, rank: int) -> float:
    """What to subtract from ``A Aᵀ`` to make a step far stronger.

    Up to half of the weakest wanted energy, it cannot favour any unwanted direction.
    """
    if len(energies) > rank:
        return min(energies[rank:].mean(), energies[rank - 1] / 2)
    return 0.0


def _without_sketch(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    return krylov_basis(matrix, random_basis(matrix.rows, step.size, rng), step)


#: Algorithm 1 for sparse data, whose Gaussian sketch would be dense.
WITHOUT_SKETCH = Finder(_without_sketch, is_krylov=True)
