"""Recognizing the user's kind of array, without importing its library."""

import sys
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_tensor._tensor import memory
from sklearn_tensor._tensor.storage import InMemory, Storage, unmasked


def is_instance(data: Any, module: str, name: str) -> bool:
    """`isinstance` for an optional library: if nobody imported it, the data is not its."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def open_storage(data: Any) -> Storage | None:
    """Storage for anything that has a shape, a NumPy dtype and slicing; else None."""
    if isinstance(data, np.ndarray):
        # joblib hands its workers small arrays as memmaps.
        on_disk = isinstance(data, np.memmap) and data.nbytes > memory.resident_bytes()
        return (Storage if on_disk else InMemory)(unmasked(data))
    if is_instance(data, "xarray", "DataArray"):
        if data.chunks is not None:
            return open_storage(data.data)
        # Asking for .data would load a lazily opened file.
        preferred = data.encoding.get("preferred_chunks", {})
        return _sliced(data.variable, [preferred.get(name, 1) for name in data.dims])
    if is_instance(data, "dask.array", "Array"):
        from sklearn_tensor._tensor.dask_storage import DaskStorage

        return DaskStorage(data)
    sliceable = hasattr(data, "shape") and hasattr(data, "__getitem__")
    if sliceable and isinstance(getattr(data, "dtype", None), np.dtype):
        return _sliced(data, getattr(data, "chunks", None))
    return None


def _sliced(data: Any, chunks: Any) -> Storage:
    regular = isinstance(chunks, tuple | list) and all(isinstance(c, Integral) for c in chunks)
    return Storage(data, tuple(map(int, chunks)) if regular else None)
