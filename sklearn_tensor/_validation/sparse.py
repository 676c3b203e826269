"""Sparse data of SciPy or of pydata's `sparse`, as checked entries."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_tensor._tensor import fill_values
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.sparse import Entries
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import data


def outline(X: Any) -> Storage:
    """Its shape and dtype, checked, with no entries behind them."""
    shape = tuple(int(length) for length in X.shape)
    data.check_data(np.zeros(1, X.dtype), min_ndim=1)
    data.check_shape(shape, "X", min_ndim=2)
    storage = InMemory(np.zeros((1,) * len(shape), X.dtype))
    storage.shape = shape  # It may be too large even for a broadcast array.
    return storage


def entries_of(X: Any, sample_shape: Shape | None) -> Entries:
    """With duplicates summed. The rows of a matrix are read as tensors of `sample_shape`."""
    if getattr(X, "fill_value", 0) != 0:
        raise ValueError(
            f"X has the fill value {X.fill_value}, but what sparse data leaves out counts as 0. "
            "For gaps, pass X.todense() with nan_policy='omit'."
        )
    listed = X.tocoo() if sparse.issparse(X) else X.asformat("coo")
    shape = outline(X).shape
    coords = list(listed.coords)
    values = listed.data
    refuse_infinity(values)
    if np.isnan(values).any():
        raise ValueError(
            "X contains NaN, but sparse data can have no gaps. Pass it dense, with "
            "nan_policy='omit'."
        )
    if len(values):
        fill_values.refuse_huge(InMemory(values))
        fill_values.warn_of_customary(fill_values.glimpse(values, 1))
    if sample_shape is not None and shape[1:] != sample_shape:
        data.check_sample_shape(shape, sample_shape)
        coords[1:] = np.unravel_index(coords[1], sample_shape)
        shape = (shape[0], *sample_shape)
    entries = Entries.summed(shape, coords, values)
    if values.dtype == bool:
        return replace(entries, values=np.sign(entries.values))
    return entries


def scale_of(entries: Entries) -> float:
    """A power of two that brings the values near 1, so that their squares stay in range."""
    return 2.0 ** -min(max(math.frexp(np.abs(entries.values).max(initial=0))[1], -1000), 1000)
