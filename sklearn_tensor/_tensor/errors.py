"""How far stored data is from an approximation, and its norm: in float64 and its own units."""

import math
from collections.abc import Callable

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.tensor import Tensor
from sklearn_tensor._typing import Array, Window

_FLOAT64 = np.dtype(np.float64)


def against_model(truth: Storage, approximation: Callable[[Window], Array]) -> tuple[float, float]:
    """The error and the norm, where `approximation` makes any window."""
    tensor = Tensor.open(truth, _FLOAT64)
    scale = tensor.scale

    def scaled(window: Window) -> Array:
        return approximation(window) * np.float64(scale)

    squared_error = tensor.distance(approximation if scale == 1 else scaled)
    return math.sqrt(squared_error) / scale, math.sqrt(tensor.squared_norm()) / scale


def against_data(truth: Storage, approximation: Storage, name: str) -> tuple[float, float]:
    """The error and the norm, read here and never by a worker. `name` is the approximation's."""
    first = Tensor.open(truth, _FLOAT64)
    second = Tensor.open(approximation, _FLOAT64)
    errors = []
    norms = []
    for window in truth.blocks(_FLOAT64):
        block = first.read(window, "X_true")
        errors.append(kernels.norm(block - second.read(window, name)))
        norms.append(kernels.norm(block))
    return math.hypot(*errors), math.hypot(*norms)


def by_sample(truth: Storage, approximation: Callable[[Window], Array]) -> Array:
    """The squared error of each sample, over the entries that are not NaN."""

    def kernel(block: Array, window: Window) -> Array:
        squares = np.square(block - approximation(window))
        return np.nansum(squares.reshape(len(block), -1), axis=1, keepdims=True)

    return Tensor.open(truth, _FLOAT64).encode(kernel, 1, small=True).ravel()


def where_observed(truth: Storage, approximation: Callable[[Window], Array]) -> tuple[float, float]:
    """The error and the norm over the entries that are not NaN."""
    errors = []
    norms = []
    for window in truth.blocks(_FLOAT64):
        block = truth.read(window).astype(_FLOAT64)
        refuse_infinity(block)
        if (seen := ~np.isnan(block)).any():
            errors.append(kernels.norm((block - approximation(window))[seen]))
            norms.append(kernels.norm(block[seen]))
    if not norms:
        raise ValueError("Every entry of X is missing, so nothing can be scored. Check its mask.")
    return math.hypot(*errors), math.hypot(*norms)
