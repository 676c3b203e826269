"""Sparse data for a Tucker model: scaled for a fit, and encoded."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._tensor.sparse import Entries, SparseTensor
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import data, sparse
from sklearn_tensor._validation.intake import Intake


@dataclass(frozen=True)
class Scaled:
    """A sparse tensor times `scale`, and what the estimators ask of a fitted `Tensor`."""

    tensor: SparseTensor
    scale: float
    dtype: DType
    mean: Array | None

    eps = SparseTensor.eps

    @classmethod
    def of(cls, entries: Entries, dtype: DType, center: bool) -> "Scaled":
        scale = sparse.scale_of(entries)
        mean = None
        entries = replace(entries, values=entries.values * scale)
        if center:
            memory.check_fits(entries.shape[1:], dtype, "The mean sample", "Drop center=True.")
            mean = np.zeros(entries.shape[1:], dtype)
            mean[entries.mean.coords[1:]] = entries.mean.values / scale
        return cls(SparseTensor(entries, center), scale, dtype, mean)

    def squared_norm(self) -> float:
        return self.tensor.squared_norm()

    def uncentered_norm(self) -> float:
        return kernels.norm(self.tensor.entries.values)


def entries_for(intake: Intake, X: Any) -> Entries:
    data.check_samples(intake.owner, X, sparse.outline(X), intake.layout)
    return sparse.entries_of(X, intake.sample_shape)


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


def error_and_norm(mean: Array | None, codes: Array, truth: Entries) -> tuple[float, float]:
    """Of the projection with these codes, from norms alone, since the basis is orthonormal."""
    norm = kernels.norm(truth.values)
    unit = max(norm, 0.0 if mean is None else kernels.norm(mean)) or 1.0
    squares = (norm / unit) ** 2 - kernels.sum_of_squares(codes / unit)
    if mean is not None:
        squares += truth.shape[0] * (kernels.norm(mean) / unit) ** 2
        squares -= 2 * float((mean[truth.coords[1:]] / unit) @ (truth.values / unit))
    return unit * math.sqrt(max(squares, 0.0)), norm


def squared_residuals(mean: Array | None, codes: Array, truth: Entries) -> Array:
    """The same error for each sample, squared."""
    terms = np.square(truth.values)
    offset = 0.0
    if mean is not None:
        terms -= 2 * mean[truth.coords[1:]] * truth.values
        offset = kernels.norm(mean) ** 2
    squares = np.bincount(truth.coords[0], terms, truth.shape[0]) + offset
    return np.maximum(squares - np.vecdot(codes, codes), 0.0)
