"""The range finders that the paper compares with."""

import math

import numpy as np
from scipy import sparse

from sklearn_tensor._linalg import orthonormalize, whiten
from sklearn_tensor._solvers.plan import Step
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._typing import Array

_HADAMARD_RADIX = 32


def gaussian(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """``(AAᵀ)^q AΩ`` for a Gaussian Ω."""
    return _power_steps(matrix, matrix.sketch(step.size, rng), step)


def count_sketch(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Sums of randomly signed columns, each column in one random bucket."""
    columns = matrix.columns
    signs = _signs(matrix, rng)
    # Dealt out evenly: on a narrow matrix, free choice would leave buckets empty.
    buckets = rng.permutation(columns) % step.size
    hashing = sparse.csc_array((signs, buckets, np.arange(columns + 1)), (step.size, columns))
    sketch = matrix.tensor.dense().map_rows(
        matrix.axis, lambda rows: (hashing @ rows.T).T, step.size, hashing.T.toarray
    )
    return _power_steps(matrix, sketch, step)


def importance_sampling(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Columns drawn by their squared norm."""
    return _drawn_columns(matrix, matrix.tensor.dense().column_energies(matrix.axis), step, rng)


def leverage_sampling(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Columns drawn by their leverage: their share in the row space of A."""
    tensor = matrix.tensor.dense()
    axis = matrix.axis
    if matrix.rows > matrix.columns:
        gram = tensor.column_gram(axis)
        weights = whiten(gram)
        scores = np.abs((gram @ weights * weights).sum(axis=1))
    else:
        weights = whiten(tensor.gram(axis))
        scores = tensor.column_energies(axis, weights if weights.size else None)
    return _drawn_columns(matrix, scores, step, rng)


def hadamard_sketch(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Random columns of ``A D H``: random signs, then a Hadamard transform."""
    signs = _signs(matrix, rng)
    padded_length = 1 << (matrix.columns - 1).bit_length()
    chosen = rng.choice(padded_length, step.size, replace=False)

    def transform(rows: Array) -> Array:
        padded = np.zeros((len(rows), padded_length), rows.dtype)
        np.multiply(rows, signs, out=padded[:, : len(signs)])
        return fast_hadamard(padded)[:, chosen]

    def as_matrix() -> Array:
        return signs[:, None] * _hadamard(np.arange(len(signs)), chosen)

    sketch = matrix.tensor.dense().map_rows(matrix.axis, transform, step.size, as_matrix)
    return _power_steps(matrix, sketch, step)


def rank_revealing(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    """Power iteration on one column at a time, deflated by the columns so far."""
    sketch = matrix.sketch(step.size, rng)
    multiply = matrix.gram_operator(step.through_gram)
    basis = np.empty_like(sketch)
    for done in range(step.size):
        column = _deflated(basis[:, :done], sketch[:, done : done + 1])
        for _ in range(step.q):
            column = _deflated(basis[:, :done], multiply(column))
        basis[:, done : done + 1] = column
    # Columns beyond the rank of A are zero or rounding error; this replaces them.
    return orthonormalize(basis)


def fast_hadamard(rows: Array) -> Array:
    """Each row times the Hadamard matrix of its length, a power of two.

    That matrix is a Kronecker power. Applying it five bits at a time keeps the cost at
    ``n log n`` and makes each stage a matrix product.
    """
    count, length = rows.shape
    done = 1
    while done < length:
        radix = min(_HADAMARD_RADIX, length // done)
        index = np.arange(radix)
        hadamard = _hadamard(index, index).astype(rows.dtype)
        if done == 1:
            rows = rows.reshape(-1, radix) @ hadamard
        else:
            rows = hadamard @ rows.reshape(-1, radix, done)
        done *= radix
    return rows.reshape(count, length)


def _hadamard(rows: Array, columns: Array) -> Array:
    """The entries of a Hadamard matrix in the rows and columns with these numbers."""
    return 1.0 - 2 * (np.bitwise_count(rows[:, None] & columns) % 2)


def _power_steps(matrix: Unfolding, sketch: Array, step: Step) -> Array:
    basis = orthonormalize(sketch)
    multiply = matrix.gram_operator(step.through_gram)
    for _ in range(step.q):
        basis = orthonormalize(multiply(basis))
    return basis


def _drawn_columns(matrix: Unfolding, scores: Array, step: Step, rng: np.random.Generator) -> Array:
    # The first to finish an exponential race are a weighted sample without replacement.
    speeds = scores / rng.standard_exponential(len(scores))
    chosen = np.sort(np.argpartition(speeds, -step.size)[-step.size :])
    return _power_steps(matrix, matrix.tensor.dense().columns(matrix.axis, chosen), step)


def _signs(matrix: Unfolding, rng: np.random.Generator) -> Array:
    return (2 * rng.integers(2, size=matrix.columns) - 1).astype(matrix.tensor.dtype)


def _deflated(basis: Array, column: Array) -> Array:
    for _ in range(2):  # Twice: one pass loses orthogonality once the space has converged.
        column = column - basis @ (basis.T @ column)
    return column / (math.sqrt(np.vdot(column, column)) or 1.0)
