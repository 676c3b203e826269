"""Linear algebra on small matrices, in float64.

All of it stays in NumPy: SciPy's wheel brings a second BLAS, whose threads would
compete with those of the products around these calls.
"""

import math

import numpy as np

from sklearn_tensor._threads import threads_for
from sklearn_tensor._typing import Array

_EPS = float(np.finfo(np.float64).eps)
# The two ends of an odd mode differ by less than this share.
_TIE = 1e-8
# From this size on, Householder QR is slower than a few matrix products.
_QR_ENTRIES = 8192
# LAPACK works in many products of about this width.
_LAPACK_PANEL = 64


def noise_edge(rows: float, columns: float) -> float:
    """About the largest singular value of a matrix of white noise with a variance of 1."""
    return math.sqrt(rows) + math.sqrt(columns)


def eigh_descending(gram: Array) -> tuple[Array, Array]:
    """Eigenvalues (never negative) and eigenvectors of a Gram matrix, largest first."""
    with threads_for(_LAPACK_PANEL * gram.size):
        values, vectors = np.linalg.eigh(gram.astype(np.float64, copy=False))
    return np.maximum(values[::-1], 0.0), np.ascontiguousarray(vectors[:, ::-1])


def graded_svd(gram: Array) -> tuple[Array, Array]:
    """Singular values and left vectors of Z, from ``Z Zᵀ``, for rows of very unequal size.

    The rows' norms are taken out before the eigensolver sees the matrix, so a weak
    row keeps the digits that a strong one would otherwise swamp.
    """
    norms = np.sqrt(np.diag(gram).astype(np.float64))
    safe = np.where(norms > 0, norms, 1.0)
    values, vectors = eigh_descending(gram / safe / safe[:, None])
    left, singular_values, _ = np.linalg.svd(norms[:, None] * vectors * np.sqrt(values))
    return singular_values, left


def singular_values(matrix: Array, count: int | None = None) -> Array:
    """The first `count`, at any scale: from the Gram matrix, unless that would blur the weakest."""
    peak = float(max(matrix.max(), -matrix.min())) or 1.0
    rows = (matrix if len(matrix) <= matrix.shape[1] else matrix.T) / peak
    with threads_for(_LAPACK_PANEL * len(rows) ** 2):
        energies = np.linalg.eigvalsh(rows @ rows.T)[::-1][:count]
        if energies[-1] > 1e3 * _EPS * energies[0]:
            return np.sqrt(energies) * peak
        return np.linalg.svd(rows, compute_uv=False)[:count] * peak


def whiten(gram: Array, ridge: float = 0.0) -> Array:
    """W such that ``Wᵀ gram W`` is the identity and ``W Wᵀ`` the pseudo-inverse."""
    values, vectors = eigh_descending(gram)
    kept = values > len(values) * _EPS * values[0]
    return vectors[:, kept] / np.sqrt(values[kept] + ridge)


def orthonormalize(matrix: Array) -> Array:
    """Orthonormal columns that span those of `matrix`, in their order and direction.

    Dependent columns are replaced by arbitrary new directions.
    """
    matrix = matrix.astype(np.float64, copy=False)
    if matrix.size >= _QR_ENTRIES and (basis := _cholesky_qr(matrix)) is not None:
        return basis
    with threads_for(_LAPACK_PANEL * matrix.size):
        basis, triangle = np.linalg.qr(matrix)
    return basis * np.where(np.diag(triangle) < 0, -1.0, 1.0)


def next_block(basis: Array, block: Array) -> Array:
    """Orthonormal columns that add the span of `block` to the orthonormal `basis`."""
    if basis.size + block.size >= _QR_ENTRIES and basis.shape[1] + block.shape[1] <= len(basis):
        fresh = block
        overlap = basis.T @ block
        # Once the space has converged, one pass loses orthogonality.
        for _ in range(2):
            fresh = orthonormalize((fresh.T - overlap.T @ basis.T).T)
            overlap = basis.T @ fresh
            if np.abs(overlap).max() < 100 * _EPS:
                return fresh
    return orthonormalize(np.hstack([basis, block]))[:, basis.shape[1] :]


def dominant_signs(matrix: Array) -> Array:
    """The sign of the largest entry of each column; of the first, if they tie to rounding."""
    sizes = np.abs(matrix)
    first = np.argmax(sizes >= (1 - _TIE) * sizes.max(axis=0), axis=0)
    return np.where(matrix[first, np.arange(len(first))] >= 0, 1.0, -1.0)


def _cholesky_qr(matrix: Array) -> Array | None:
    """Q by Cholesky factors of the Gram matrix; None if the columns are too dependent or many."""
    for _ in range(3):
        gram = matrix.T @ matrix
        norms = np.sqrt(np.diag(gram))
        if not norms.all():
            return None
        cosines = gram / norms / norms[:, None]
        overlaps = np.triu(cosines, 1)
        if np.abs(overlaps).sum(axis=0).max() < _EPS**0.5:  # Then the first order is exact.
            return matrix @ ((np.eye(len(gram)) - overlaps) / norms[:, None])
        if len(matrix) < 2 * matrix.shape[1]:
            return None
        try:
            lower = np.linalg.cholesky(cosines)
        except np.linalg.LinAlgError:
            return None
        if np.diag(lower).min() < 1e-5:
            return None
        matrix = (np.linalg.inv(lower) / norms @ matrix.T).T
        # A step is exact to rounding only if its input was nearly orthogonal.
        if np.abs(cosines).sum(axis=0).max() < 1.5:
            return matrix
    return None
