"""Faster starts than Algorithm 1's, for a basis that a sweep will refine.

They drop the Gaussian sketch, and the pass that measures the last block.
"""

import numpy as np

from sklearn_tensor._algorithms.tucker.krylov import KrylovSpace, krylov_basis
from sklearn_tensor._algorithms.tucker.plan import Finder, Step
from sklearn_tensor._algorithms.tucker.unfolding import Unfolding
from sklearn_tensor._linalg import orthonormalize
from sklearn_tensor._typing import Array

# A ratio of neighbouring energies above which the stronger direction is plainly signal.
_CLEAR_GAP = 1.1


def from_noise(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """`step.size` vectors, strongest first, by steps from random ones."""
    return _lean_steps(matrix, random_basis(matrix.rows, step.size, rng), step.rank, step.q)


def from_thinned(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """The same from steps on a thinned tensor. The data is used only if they leave a doubt."""
    assert step.thinning is not None
    other = step.thinning.axis
    tensor = matrix.tensor
    mixtures = random_basis(tensor.shape[other], step.thinning.width, rng)
    thinned = Unfolding(tensor.project({other: mixtures}), matrix.axis)
    start = random_basis(matrix.rows, step.size, rng)
    start = _lean_steps(thinned, start, step.rank, step.thinning.steps)
    if step.q == 0 or _shows_clear_gap(matrix, start, step.rank):
        return start
    return _lean_steps(matrix, start, step.rank, step.q)


def random_basis(length: int, size: int, rng: np.random.Generator) -> Array:
    return orthonormalize(rng.standard_normal((length, size)))


def noise_floor(energies: Array, rank: int) -> float:
    """What to subtract from ``A Aᵀ`` to make a step far stronger.

    Up to half of the weakest wanted energy, it cannot favour any unwanted direction.
    """
    if len(energies) > rank:
        return min(energies[rank:].mean(), energies[rank - 1] / 2)
    return 0.0


def _shows_clear_gap(matrix: Unfolding, basis: Array, rank: int) -> bool:
    size = basis.shape[1]
    if size == rank or size * matrix.columns > matrix.tensor.profile().room:
        return False
    energies = matrix.projected(basis).eigenpairs[0]
    return bool(energies[rank - 1] > _CLEAR_GAP * energies[rank])


def _lean_steps(matrix: Unfolding, start: Array, rank: int, steps: int) -> Array:
    """Krylov steps, of which the last only multiplies the best Ritz vectors once more."""
    space = KrylovSpace(matrix.gram_operator(through_gram=False), start)
    space.multiply()
    for _ in range(steps - 1):
        if space.is_full:
            break
        space.grow()
        space.multiply()
    energies, rotation = space.ritz()
    shifted = space.images - noise_floor(energies, rank) * space.basis
    return orthonormalize(shifted @ rotation[:, : start.shape[1]])


def _without_sketch(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    return krylov_basis(matrix, random_basis(matrix.rows, step.size, rng), step)


#: Algorithm 1 for sparse data, whose Gaussian sketch would be dense.
WITHOUT_SKETCH = Finder(_without_sketch, is_krylov=True)
