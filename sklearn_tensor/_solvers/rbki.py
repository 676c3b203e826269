"""Algorithms 1 to 3 of the paper, in its order.

Y. Qiu, W. Sun, G. Zhou and Q. Zhao, "Towards Efficient and Accurate Approximation: Tensor
Decomposition Based on Randomized Block Krylov Iteration".

Fits at a given rank run through these functions. The comparison methods pass another range finder,
and the defaults pass the shortcuts that `planner` chooses and `executor` carries out.
"""

from collections.abc import Callable

import numpy as np

from sklearn_tensor._factorizations import Network
from sklearn_tensor._linalg import orthonormalize
from sklearn_tensor._solvers.draft import Draft
from sklearn_tensor._solvers.krylov import krylov_space
from sklearn_tensor._solvers.plan import Finder, Plan, Step
from sklearn_tensor._solvers.unfolding import Factor, Unfolding
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array

#: Returns orthonormal columns whose span nearly holds the leading left singular vectors.
RangeFinder = Callable[[Unfolding, Step, np.random.Generator], Array]
#: Returns a Tucker core, and the factors of the axes that have shrunk.
Compressor = Callable[[Tensor], tuple[Tensor, dict[int, Array]]]
#: Returns a ring, a train or CP, and its squared error after each sweep.
Solver = Callable[[Tensor], tuple[Network, list[float]]]


def block_krylov(A: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Algorithm 1, rBKI: an orthonormal basis Q of ``K = [W, (AAᵀ)W, ..., (AAᵀ)^q W]``.

    A is the unfolding X₍ₙ₎, and ``W = AΩ`` for a Gaussian Ω with S = `step.size` columns. The paper
    derives q from ε. Here it is given, or else that q is a cap and `step.epsilon` ends the steps.
    """
    W = A.sketch(step.size, rng)
    K = krylov_space(A, orthonormalize(W), step)
    return K.basis


BLOCK_KRYLOV = Finder(block_krylov, is_krylov=True)


def axis_factor(
    A: Unfolding, step: Step, rng: np.random.Generator, range_finder: RangeFinder
) -> Factor:
    """Lines 2 to 5 of Algorithm 2, if given `block_krylov`: U, with R = `step.rank` columns."""
    sampled = A.sample(step.sample, step.run, rng)  # The share ω of its columns.
    Q = range_finder(sampled, step, rng)
    return A.ritz(Q, step.rank)  # Q times the leading eigenvectors of Z = QᵀAAᵀQ.


def rbki_tucker(X: TensorLike, plan: Plan, factor_of: Callable[[Unfolding, Step], Factor]) -> Draft:
    """Algorithm 2, rBKI-TK: a factor U for each axis n, in the plan's order, then the core G.

    `factor_of` is `executor.find_factor`, which calls `axis_factor` unless the plan has an exact
    SVD. The paper unfolds X for every axis. A sequential plan shrinks the tensor after each.
    """
    U = {}
    singular_values = {}
    partials = []
    G = X
    for step in plan.steps:
        n = step.axis
        factor = factor_of(Unfolding(G, n), step)
        U[n] = factor.vectors
        singular_values[n] = factor.values
        if plan.sequential:
            partials += [G] if plan.sweeps.count else []  # A HOOI sweep will use them again.
            G = factor.shrink()
    if plan.sequential:
        return Draft(plan.rank, U, G.project_now({}), partials)
    return Draft(plan.rank, U, X.project_now(U), spectra=singular_values)


def rbki_tucker_ring(X: Tensor, compress: Compressor, solve: Solver) -> tuple[Network, list[float]]:
    """Algorithm 3, rBKI-TK-TR. Also return each sweep's squared error.

    `compress` is `networks.hierarchical.compressed`, which runs Algorithm 2 sequentially. With
    `ring_als` or `ring_svd` as `solve` this is the paper's ring. The train and CP pass theirs.
    """
    G, U = compress(X)
    ring_of_G, errors = solve(G)
    ring = ring_of_G.lifted(U)  # Core n times U[n], along its middle axis.
    lost = max(X.squared_norm() - G.squared_norm(), 0.0)
    return ring, [lost + error for error in errors]
