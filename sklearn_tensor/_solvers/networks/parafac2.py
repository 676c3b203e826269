"""PARAFAC2 by direct fitting: sample k is ``P[k] H diag(amounts[k]) Vᵀ``, with orthonormal P[k].

Only a sample's cross-products matter to H, V and the amounts. So each is replaced by the triangle
of its QR decomposition, and one batched SVD makes the Procrustes step for all of them.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sklearn_tensor._linalg import dominant_signs
from sklearn_tensor._solvers.networks import als
from sklearn_tensor._solvers.networks.constrained import solve_factor
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array

# Rounds of CP-ALS for each Procrustes step, and passes of HALS in each.
_INNER_ROUNDS = 3
_PASSES = 2
# Random starts, beside the one from the principal directions of the channels.
_RANDOM_STARTS = 4
# A ridge keeps two components from growing without bound while they cancel each other. It is this
# share of the energy that no model of the rank can explain, so exact data gets an exact fit.
_RIDGE = 0.003
# A new sample's amounts are updated until they move by less than this share, or so many times.
_CODE_TOLERANCE = 1e-7
_MOST_CODE_STEPS = 500


def fit_parafac2(
    samples: Sequence[Array],
    basis: Array,
    rank: int,
    positive: bool,
    stopping: als.Stopping,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, list[float]]:
    """Return the amounts, H and V, and each sweep's squared error, with its penalty.

    V lies within `basis`, the leading principal directions of the channels.
    """
    small = _triangles(samples, basis)
    total = sum(float(np.vdot(sample, sample)) for sample in samples)
    size = basis.shape[1]
    loadings = [np.eye(size, rank)]
    loadings += [rng.normal(size=(size, rank)) for _ in range(_RANDOM_STARTS)]
    starts = [[np.ones((len(small), rank)), np.eye(rank), each] for each in loadings]
    unexplained = 1 - np.square(small[..., :rank]).sum() / (total or 1.0)
    damping = 1 + _RIDGE * max(unexplained, 0) * np.eye(rank)
    with one_blas_thread():
        sweep = partial(_sweep, small, positive, damping)
        (amounts, H, V), errors = als.best_run(starts, sweep, total, stopping)
    V = basis @ V
    H_norms, V_norms = (np.linalg.norm(factor, axis=0) for factor in (H, V))
    amounts = amounts * H_norms * V_norms
    # A profile takes the sign that is left.
    V_signs = dominant_signs(V)
    signs = np.where(amounts.sum(axis=0) < 0, -1.0, 1.0)
    H = H * V_signs * signs / np.where(H_norms > 0, H_norms, 1.0)
    V = V * V_signs / np.where(V_norms > 0, V_norms, 1.0)
    order = np.argsort(-np.linalg.norm(amounts, axis=0), kind="stable")
    return (amounts * signs)[:, order], H[:, order], V[:, order], errors


def amounts_of(samples: Sequence[Array], H: Array, V: Array, positive: bool) -> Array:
    """Return each sample's amounts, by Procrustes steps and least squares in turn."""
    basis, V = np.linalg.qr(V)
    small = _triangles(samples, basis)
    normal = (H.T @ H) * (V.T @ V)
    # Without noise, these norms of the least-squares profiles are the amounts already.
    amounts = np.linalg.norm(small @ np.linalg.pinv(V).T, axis=1)
    amounts = np.minimum(amounts, np.linalg.norm(small, axis=(1, 2))[:, None])
    moving = np.arange(len(small))
    for _ in range(_MOST_CODE_STEPS):
        before = amounts[moving]
        aligned = _rotations(small[moving], before, H, V).mT @ small[moving]
        right_side = ((aligned @ V) * H).sum(axis=1)
        after = amounts[moving] = solve_factor(before, right_side, normal, positive, _PASSES)
        change, size = (np.abs(each).max(axis=1) for each in (after - before, after))
        moving = moving[change > _CODE_TOLERANCE * size]
        if len(moving) == 0:
            break
    return amounts


def projection_of(sample: Array, amounts: Array, H: Array, V: Array) -> Array:
    """Return the sample's P."""
    return _rotations(sample[None], amounts[None], H, V)[0]


def _sweep(
    small: Array, positive: bool, damping: Array, state: list[Array]
) -> tuple[list[Array], float]:
    amounts, H, V = state
    amounts = np.maximum(amounts, 0) if positive else amounts
    aligned = _rotations(small, amounts, H, V).mT @ small
    rows = aligned.reshape(len(aligned), -1)
    for _ in range(_INNER_ROUNDS):
        # For each component, the sum of the aligned samples times their amounts of it.
        weighted = (amounts.T @ rows).reshape(len(H), *aligned.shape[1:])
        gram = (amounts.T @ amounts) * damping
        H = als.least_squares(np.einsum("rij,jr->ir", weighted, V), gram * (V.T @ V))
        V = als.least_squares(np.einsum("rij,ir->jr", weighted, H), gram * (H.T @ H))
        right_side = rows @ (H[:, None] * V).reshape(-1, len(H))
        normal = (H.T @ H) * (V.T @ V) * damping
        amounts = solve_factor(amounts, right_side, normal, positive, _PASSES)
    return [amounts, H, V], float(np.vdot(amounts, 2 * right_side - amounts @ normal))


def _rotations(samples: Array, amounts: Array, H: Array, V: Array) -> Array:
    """Solve the orthogonal Procrustes problem of each sample."""
    left, _, right = np.linalg.svd(samples @ (V * amounts[:, None]) @ H.T, full_matrices=False)
    return left @ right


def _triangles(samples: Sequence[Array], basis: Array) -> Array:
    size = basis.shape[1]
    small = np.zeros((len(samples), size, size))
    for triangle, sample in zip(small, samples, strict=True):
        triangle[: len(sample)] = np.linalg.qr(sample @ basis, mode="r")
    return small
