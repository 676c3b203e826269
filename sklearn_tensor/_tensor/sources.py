"""Recognizing the user's kind of array, without importing its library."""

import sys
from typing import Any

import numpy as np

from sklearn_tensor._tensor import device, memory
from sklearn_tensor._tensor.storage import InMemory, Storage, chunked, unmasked


def is_instance(data: Any, module: str, name: str) -> bool:
    """`isinstance` for an optional library: if nobody imported it, the data is not its."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def is_loaded(array: Any) -> bool:
    """Whether the values of a DataArray are in memory. Asking for all would load the file."""
    corner = (slice(0, 1),) * array.ndim
    variable = getattr(array, "variable", array)
    first = variable[corner].data
    second = variable[corner].data
    return not isinstance(first, np.ndarray) or not first.size or np.shares_memory(first, second)


def open_storage(data: Any) -> Storage | None:
    """Storage for anything that has a shape, a NumPy dtype and slicing; else None."""
    if isinstance(data, np.ndarray):
        # joblib hands its workers small arrays as memmaps, and a copy of one has no file.
        mapped = isinstance(data, np.memmap) and data.offset is not None
        on_disk = mapped and data.nbytes > memory.resident_bytes()
        return (Storage if on_disk else InMemory)(unmasked(data))
    if is_instance(data, "xarray", "DataArray"):
        if data.chunks is not None or is_loaded(data):
            return open_storage(data.data)
        preferred = data.encoding.get("preferred_chunks", {})
        return chunked(data.variable, [preferred.get(name, 1) for name in data.dims])
    if is_instance(data, "nibabel.spatialimages", "SpatialImage"):
        return open_storage(data.dataobj)
    if is_instance(data, "pyttb", "tensor"):
        return open_storage(data.data)
    if is_instance(data, "dask.array", "Array"):
        from sklearn_tensor._tensor.dask_storage import DaskStorage

        return DaskStorage(data)
    if device.is_foreign(data):
        return device.opened(data)
    sliceable = hasattr(data, "shape") and hasattr(data, "__getitem__")
    if sliceable and isinstance(getattr(data, "dtype", None), np.dtype):
        order = getattr(data, "order", None)  # nibabel tells it by a letter.
        fortran = isinstance(order, str) and order == "F"
        return chunked(data, chunks_of(data), range(len(data.shape))[:: -1 if fortran else 1])
    return None


def chunks_of(data: Any, name: str = "chunks") -> Any:
    """Its chunks or shards, if it has any. Zarr raises an error for those of unequal length."""
    if name == "chunks" and hasattr(data, "chunking"):  # netCDF4
        return data.chunking()
    try:
        return getattr(data, name, None)
    except NotImplementedError:
        return None
