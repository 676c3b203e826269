"""Sparse samples under a Tucker model: their codes, and their errors."""

import math

import numpy as np

from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._tensor.sparse import Entries, SparseTensor
from sklearn_tensor._typing import Array


def encode(model: Factorization, mean: Array | None, entries: Entries) -> Array:
    """The codes, in float64."""
    assert isinstance(model, Tucker)
    bases = {a: f.astype(float) for a, f in enumerate(model.factors) if a and f is not None}
    tensor = SparseTensor(entries, bases=bases)
    directions = model.directions
    if directions is None:
        codes = tensor.project_now({}).reshape(entries.shape[0], -1)
    elif len(bases) == tensor.ndim - 1 > 1:
        codes = kernels.cross(tensor.project_now({}), directions, 0)
    else:  # The samples' cores may be far larger than their codes.
        codes = tensor.cross(0, directions.astype(float))
    if mean is not None:
        codes -= model.encode(mean[None], windows.everything((1, *mean.shape)))
    return codes


def error_and_norm(model: Factorization, mean: Array | None, truth: Entries) -> tuple[float, float]:
    """Return ‖X - X̂‖ and ‖X‖ from norms alone, since the basis is orthonormal."""
    codes = encode(model, mean, truth)
    norm = kernels.norm(truth.values)
    unit = max(norm, 0.0 if mean is None else kernels.norm(mean)) or 1.0
    squares = (norm / unit) ** 2 - kernels.sum_of_squares(codes / unit)
    if mean is not None:
        squares += truth.shape[0] * (kernels.norm(mean) / unit) ** 2
        squares -= 2 * float((mean[truth.coords[1:]] / unit) @ (truth.values / unit))
    return unit * math.sqrt(max(squares, 0.0)), norm


def squared_residuals(model: Factorization, mean: Array | None, truth: Entries) -> Array:
    """Return each sample's squared distance from its projection."""
    codes = encode(model, mean, truth)
    terms = np.square(truth.values)
    offset = 0.0
    if mean is not None:
        terms -= 2 * mean[truth.coords[1:]] * truth.values
        offset = kernels.norm(mean) ** 2
    squares = np.bincount(truth.coords[0], terms, truth.shape[0]) + offset
    return np.maximum(squares - np.vecdot(codes, codes), 0.0)
