"""Complex entries as real ones, with the two parts on one more axis at the end."""

import numpy as np

from sklearn_tensor._tensor import memory, windows
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType


def part_type(dtype: DType) -> DType:
    """Any real dtype is its own."""
    return np.finfo(dtype).dtype.newbyteorder("=") if dtype.kind == "c" else dtype


def split(array: Array) -> Array:
    """A real array is returned as it is."""
    if array.dtype.kind != "c":
        return array
    return np.stack([array.real, array.imag], axis=-1, dtype=part_type(array.dtype))


def joined(parts: Array, dtype: DType) -> Array:
    result = np.empty(parts.shape[:-1], dtype)
    result.real = parts[..., 0]
    result.imag = parts[..., 1]
    return result


def loaded(storage: Storage) -> Array:
    """All of a complex tensor. Where one part is NaN, so is the other."""
    remedy = "Complex data is held in memory, so pass parts of X."
    memory.check_fits((3, *storage.shape), storage.dtype, "The work", remedy)
    array = storage.read(windows.everything(storage.shape)).astype(storage.dtype.newbyteorder("="))
    array[np.isnan(array)] = complex(np.nan, np.nan)
    return array
