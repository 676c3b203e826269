"""Data with gaps: masks and NA as NaN, and the whole tensor in memory if it may be."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_tensor._tensor import memory, windows
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.sources import is_instance, open_storage
from sklearn_tensor._tensor.storage import Computed, InMemory, Storage
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import data

# Filling holds about so many bytes for each entry.
_BYTES = 100


def as_nan(X: Any) -> Any:
    """The same kind of data, with NaN where it had masked or missing entries. Nothing is read."""
    if isinstance(X, np.ma.MaskedArray):
        if X.dtype.kind in "biufc":
            return np.ma.filled(X.astype(_holding_nan(X.dtype)), np.nan)
        return X
    if is_instance(X, "pandas", "DataFrame"):
        if all(kind.kind in "fc" and isinstance(kind, np.dtype) for kind in X.dtypes):
            return X
        if any(kind.kind in "Mm" for kind in X.dtypes):
            return X.astype(str)  # It is refused later, with the remedy.
        return X.mask(X.isna(), np.nan).astype("Float64").astype(float)
    if isinstance(X, Sequence) and not isinstance(X, str | bytes | memoryview):
        return [as_nan(item) for item in X]
    if (isinstance(X, np.ndarray) or is_instance(X, "pandas", "Series")) and X.dtype == object:
        return as_nan(data.cells_as_lists(np.asarray(X)))
    if X is None or type(X).__name__ == "NAType":
        return np.nan
    if is_instance(X, "dask.array", "Array"):
        dtype = _holding_nan(X.dtype)
        return X.map_blocks(as_nan, meta=np.empty((0,) * X.ndim, dtype)).astype(dtype)
    if is_instance(X, "netCDF4", "Variable"):  # Its slices are masked arrays.
        dtype = _holding_nan(X.dtype)
        chunks = getattr(open_storage(X), "chunks", None)
        return Computed(X.shape, dtype, lambda window: as_nan(X[window]).astype(dtype), chunks)
    return X


def _holding_nan(dtype: DType) -> DType:
    return dtype if dtype.kind == "c" else data.float_type(dtype)


def room_for_filling(storage: Storage) -> int:
    """How many entries may be filled at once. Stored data must keep to `working_memory`."""
    room = memory.limit_bytes() if isinstance(storage, InMemory) else memory.working_bytes()
    return int(min(room, sys.maxsize) // _BYTES)


def can_be_filled(storage: Storage) -> bool:
    return math.prod(storage.shape) <= room_for_filling(storage)


def all_missing() -> ValueError:
    return ValueError("Every entry of X is missing, so nothing can be learned. Check its mask.")


def loaded(storage: Storage) -> Array:
    """All of it, as floats."""
    size = math.prod(storage.shape)
    if size > (room := room_for_filling(storage)):
        raise MemoryError(
            f"Gaps are filled in memory, where X with its {size:,} entries would take "
            f"{size * _BYTES / 2**20:,.0f} MiB. Pass at most {room:,} entries at a time, fill X "
            "first with impute(X, out=...), or for stored data raise scikit-learn's working_memory."
        )
    array = storage.read(windows.everything(storage.shape))
    array = np.ascontiguousarray(array, data.working_dtype(storage))
    refuse_infinity(array)
    if np.isnan(array).all():
        raise all_missing()
    return array


def is_plainly_complete(storage: Storage) -> bool:
    """Whether that can be seen without reading stored data."""
    if storage.dtype.kind not in "fc":
        return True
    return isinstance(storage, InMemory) and not np.isnan(storage.source.min())


def has_any(storage: Storage) -> bool:
    if is_plainly_complete(storage):
        return False
    return count_observed(storage) < math.prod(storage.shape)


def count_observed(storage: Storage) -> int:
    blocks = storage.blocks(storage.dtype)
    counts = storage.each(lambda block, _: np.array(np.count_nonzero(~np.isnan(block))), blocks)
    return sum(int(count) for _, count in counts)
