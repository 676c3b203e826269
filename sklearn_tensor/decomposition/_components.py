"""Fitted attributes computed from the model, so that stored models of any age have them."""

import math
from typing import Any

import numpy as np

from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._typing import Array
from sklearn_tensor.decomposition import _device
from sklearn_tensor.decomposition._base import BaseDecomposition, coder_of, holds_samples


def basis(estimator: BaseDecomposition) -> Array:
    """The basis tensors, each laid out as a sample. They are expanded on each access."""
    coder = coder_of(estimator)
    model = coder.model
    count = model.n_components
    shape = (count, *model.shape[1:])
    memory.check_fits(shape, model.dtype, "components_", "Use inverse_transform on a few codes.")
    if coder.seen_basis is None:
        tensors = model.decode(np.eye(count, dtype=model.dtype), windows.everything(shape))
    else:
        tensors = model.decode(coder.seen_basis.mixing, windows.everything(shape))
        tensors[:, coder.mask] = 0
    return tensors.reshape(count, *coder.intake.layout)


def variances(estimator: BaseDecomposition) -> Array:
    """Each code's sum of squares in the training data, before whitening, over ``n_samples - 1``."""
    coder = coder_of(estimator)
    return (coder.centred_code_norms() ** 2 / max(coder.n_samples - 1, 1)).astype(coder.model.dtype)


def variance_ratios(estimator: BaseDecomposition) -> Array:
    """Its share of the sum of squares of all codes and of the residual."""
    coder = coder_of(estimator)
    norms = coder.centred_code_norms()
    error, _ = coder.training_error_and_norm()
    total = math.hypot(kernels.norm(norms), error)
    return ((norms / (total or 1.0)) ** 2).astype(coder.model.dtype)


def core(estimator: BaseDecomposition) -> Any:
    """The Tucker core; None if it would hold the training samples, and they were dropped."""
    model: Any = coder_of(estimator).model
    if model.factors[0] is None and not holds_samples(estimator):
        return None
    return _device.beside(estimator._anchor, model.core)


def factors(estimator: BaseDecomposition) -> list[Any]:
    """The factor of each axis. That of the samples is None once they are dropped."""
    model: Any = coder_of(estimator).model
    first = model.factors[0] if holds_samples(estimator) else None
    return [_device.beside(estimator._anchor, factor) for factor in (first, *model.factors[1:])]


def cores(estimator: BaseDecomposition) -> list[Any]:
    """The cores of a ring or a train. That of the samples is None once they are dropped."""
    model: Any = coder_of(estimator).model
    return [model.cores[0] if holds_samples(estimator) else None, *model.cores[1:]]


def tucker_rank(estimator: BaseDecomposition) -> tuple[int, ...]:
    """The rank of each axis; for an axis left whole, its length."""
    coder = coder_of(estimator)
    lengths = (coder.n_samples, *coder.model.shape[1:])
    return tuple(r or n for r, n in zip(coder.model.multilinear_rank, lengths, strict=True))
