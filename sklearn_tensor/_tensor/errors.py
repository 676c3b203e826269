"""How far stored data is from an approximation, and its norm: in float64 and its own units."""

import math
from collections.abc import Callable

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.passes import check_finite, refuse_infinity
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


def against_data(
    truth: Storage, approximation: Storage, name: str, omits: bool = False
) -> tuple[float, float]:
    """The error and the norm; if `omits`, where observed. `name` is the approximation's."""

    def kernel(block: Array, guess: Array) -> Array:
        if omits:
            return _observed_part(block, guess)
        check_finite(block, "X_true")
        check_finite(guess, name)
        block = block.astype(_FLOAT64, copy=False)
        return np.array([kernels.norm(block - guess), kernels.norm(block), block.size])

    return _joined(truth.paired(approximation, kernel))


def by_sample(truth: Storage, approximation: Callable[[Window], Array]) -> tuple[Array, Array]:
    """Return each sample's squared error over the entries that are not NaN, and their number."""

    def kernel(block: Array, window: Window) -> Array:
        squares = np.square(block - approximation(window)).reshape(len(block), -1)
        observed = np.count_nonzero(~np.isnan(squares), axis=1)
        return np.column_stack([np.nansum(squares, axis=1), observed])

    squares, observed = Tensor.open(truth, _FLOAT64).encode(kernel, 2, small=True).T
    return squares, observed


def where_observed(truth: Storage, approximation: Callable[[Window], Array]) -> tuple[float, float]:
    """The error and the norm over the entries that are not NaN."""

    def kernel(block: Array, window: Window) -> Array:
        return _observed_part(block, approximation(window))

    return _joined([part for _, part in truth.each(kernel, truth.blocks(_FLOAT64))])


def _observed_part(block: Array, guess: Array) -> Array:
    """The error, the norm and the number of the entries that are not NaN."""
    refuse_infinity(block)
    seen = ~np.isnan(block)
    entries = block[seen].astype(_FLOAT64, copy=False)
    return np.array([kernels.norm(entries - guess[seen]), kernels.norm(entries), len(entries)])


def _joined(parts: list[Array]) -> tuple[float, float]:
    errors, norms, counts = np.transpose(parts)
    if not counts.any():
        raise ValueError("Every entry of X is missing, so nothing can be scored. Check its mask.")
    return math.hypot(*errors), math.hypot(*norms)
