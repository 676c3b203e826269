"""Sparse data of SciPy or of pydata's `sparse`, as checked entries."""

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


class SparseStorage(Storage):
    """Its shape and dtype are checked at once. It is read as `entries`, and never in blocks."""

    def __init__(self, source: Any) -> None:
        super().__init__(source)
        data.check_data(np.zeros(1, self.dtype), min_ndim=1)
        data.check_shape(self.shape, "X", min_ndim=2)

    def with_sample_shape(self, sample_shape: Shape) -> "SparseStorage":
        storage = SparseStorage(self.source)
        storage.shape = (self.shape[0], *sample_shape)
        return storage

    def entries(self) -> Entries:
        """With duplicates summed."""
        X = self.source
        if getattr(X, "fill_value", 0) != 0:
            raise ValueError(
                f"X has the fill value {X.fill_value}, but what sparse data leaves out counts as "
                "0. For gaps, pass X.todense() with nan_policy='omit'."
            )
        listed = X.tocoo() if sparse.issparse(X) else X.asformat("coo")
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
            fill_values.refuse(values)
        if self.shape != X.shape:  # The rows of a matrix are read as tensors.
            coords[1:] = np.unravel_index(coords[1], self.shape[1:])
        entries = Entries.summed(self.shape, coords, values)
        if values.dtype == bool:
            return replace(entries, values=np.sign(entries.values))
        return entries
