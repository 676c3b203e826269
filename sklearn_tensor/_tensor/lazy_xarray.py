"""A DataArray that is not backed by Dask: in memory, or opened lazily from a file.

xarray reads a lazily transposed array entry by entry, dozens of times slower than the
stored one. So the stored one is looked up again, read, and transposed here.
"""

import sys
from typing import Any

import numpy as np

from sklearn_tensor._tensor import memory
from sklearn_tensor._tensor.storage import InMemory, Storage, chunked
from sklearn_tensor._warnings import warn

# Lines along each axis on which a reopened array must agree with the user's.
_CHECKED_LINES = 3


def is_loaded(array: Any) -> bool:
    """Whether the values are in memory. Asking for all of them would load the file."""
    corner = (slice(0, 1),) * array.ndim
    variable = getattr(array, "variable", array)
    first = variable[corner].data
    second = variable[corner].data
    return not isinstance(first, np.ndarray) or not first.size or np.shares_memory(first, second)


def open_lazy(array: Any) -> Storage:
    stored = None if _is_in_stored_order(array) else _reopened(array)
    if stored is not None:
        return _as_it_is(stored).transposed([stored.dims.index(name) for name in array.dims])
    order = [name for name in array.encoding.get("preferred_chunks", {}) if name in array.dims]
    if order == [name for name in array.dims if name in order]:
        return _as_it_is(array)
    if array.nbytes <= max(memory.resident_bytes(), memory.SMALL_BYTES):
        return InMemory(array.variable.copy(deep=True).values)
    warn(
        "X was transposed after it was opened, which xarray reads very slowly. Open it with "
        "chunks={} before transposing it, or load it.",
    )
    return _as_it_is(array)


def _as_it_is(array: Any) -> Storage:
    preferred = array.encoding.get("preferred_chunks", {})
    return chunked(array.variable, [preferred.get(name, 1) for name in array.dims])


def _is_in_stored_order(array: Any) -> bool:
    """True only where the encoding proves it."""
    if "preferred_chunks" in array.encoding:
        return [n for n in array.encoding["preferred_chunks"] if n in array.dims] == [*array.dims]
    distinct = len(set(array.shape)) == array.ndim
    return distinct and array.encoding.get("original_shape") == array.shape


def _reopened(array: Any) -> Any:
    """The same selection from the same file, in its stored order; None if that is in doubt."""
    try:
        stored = sys.modules["xarray"].open_dataset(array.encoding["source"])[array.name]
        if [name for name in stored.dims if name in array.dims] == [*array.dims]:
            return None
        np.testing.assert_equal(stored.encoding, array.encoding)  # It was decoded alike.
        stored = stored.sel({n: array[n].values for n in stored.indexes if n in array.coords})
        if stored.sizes == array.sizes and _agree(stored, array):
            return stored
        return None
    except Exception:  # Whatever the file or its backend objects to, the slow way still works.
        return None


def _agree(stored: Any, array: Any) -> bool:
    rng = np.random.default_rng(0)
    for along in array.dims:
        others = [name for name in array.dims if name != along]
        places = [
            {name: int(rng.integers(array.sizes[name])) for name in others}
            for _ in range(_CHECKED_LINES)
        ]
        ours, theirs = (np.array([a.isel(p).values for p in places]) for a in (stored, array))
        # Without coordinates, only values that differ can show that the order is the same.
        telling = along in array.indexes or np.unique(ours, axis=1).shape == ours.shape
        if not (telling and np.array_equal(ours, theirs, equal_nan=True)):
            return False
    return True
