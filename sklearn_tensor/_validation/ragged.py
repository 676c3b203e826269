"""Samples of unequal length: matrices with a row for each step, and a column for each channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._tensor.storage import GapsError, InMemory
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import data, labels

_LAYOUT = "Pass a list of arrays of shape (length, n_channels), or a 3-D array."


def is_listed(X: Any) -> bool:
    """Whether `X` holds its samples as separate objects."""
    is_column = getattr(X, "ndim", 0) == 1 and getattr(X, "dtype", None) == np.dtype(object)
    return is_column or (isinstance(X, Sequence) and not isinstance(X, str | bytes))


def opened(X: Any, wanted: labels.Labels | None, name: str = "X") -> tuple[list[Array], DType]:
    """Return the checked samples in float64, and the dtype of results."""
    X = labels.arranged(X, wanted, name)
    if is_listed(X):
        stores = [data.check_data(each, f"{name}[{n}]", min_ndim=0) for n, each in enumerate(X)]
        samples = [each.read(windows.everything(each.shape)) for each in stores]
    else:
        storage = data.check_data(X, name)
        samples = list(storage.read(windows.everything(storage.shape)))
    if not samples:
        raise ValueError(f"{name} has no samples. {_LAYOUT}")
    for number, sample in enumerate(samples):
        if sample.ndim != 2:
            raise ValueError(
                f"Sample {number} of {name} has shape {sample.shape}. {_LAYOUT} "
                f"For a single sample, pass [{name}]."
            )
        if sample.shape[1] != samples[0].shape[1]:
            raise ValueError(
                f"Sample {number} of {name} has {sample.shape[1]} channels, but sample 0 has "
                f"{samples[0].shape[1]}. Only the lengths may differ: if those are on the last "
                "axis, pass [sample.T for sample in X]."
            )
    rows = np.concatenate(samples)
    try:
        Tensor.open(InMemory(rows), np.dtype(float)).check()
    except GapsError as error:
        remedy = "Cut padding off each sample, and fill other gaps with sklearn_tensor.impute."
        raise ValueError(f"{name} contains NaN. {remedy}") from error
    return [sample.astype(float, copy=False) for sample in samples], data.float_type(rows.dtype)


def holds_matrices(y: Any) -> bool:
    """Whether `y` has a matrix for each sample, and not a label or a row of targets."""
    if y is None or len(y) == 0:
        return False
    return np.ndim(next(iter(y))) == 2 if is_listed(y) else np.ndim(y) == 3
