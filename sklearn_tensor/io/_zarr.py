"""The compressed format as a Zarr 3 serializer. Importing this module imports Zarr."""

import asyncio
import os
import threading
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.registry import register_codec

from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._typing import Array, DType
from sklearn_tensor.io import _compression
from sklearn_tensor.io._compression import Bounds, Survey

_NAME = "sklearn_tensor.tucker"
# Zarr starts many chunks at once, and more than one for each core would only take memory.
_RUNNING = threading.BoundedSemaphore(os.cpu_count() or 1)


@dataclass(frozen=True)
class TuckerCodec(ArrayBytesCodec):
    """A Zarr 3 serializer that codes each chunk as :func:`compress` does.

    Wherever this package is installed, Zarr, xarray and Dask read such an array without an
    import of it. The bounds hold for each chunk, and so for the array. Fill values such as
    1e20 or -9999, which xarray may write for NaN, come back exactly and count in no bound.

    .. warning::
       Write whole chunks, once. Writing part of a chunk decodes it and codes it again, which
       adds to the error of the rest each time.

    Parameters
    ----------
    max_error : float in (0, 1), optional
        A bound on the relative error of each chunk.
    max_abs_error : float, optional
        A bound on the error of every entry. At least one bound must be given.

    Examples
    --------
    >>> import zarr
    >>> from sklearn_tensor import datasets, io
    >>> X = datasets.make_power_tensor((40, 40, 40))
    >>> codec = io.TuckerCodec(max_abs_error=1e-4)
    >>> stored = zarr.create_array({}, data=X, serializer=codec, compressors=None)
    >>> bool(np.abs(stored[:] - X).max() <= 1e-4)
    True
    """

    max_error: float | None = None
    max_abs_error: float | None = None

    is_fixed_size = False

    def __post_init__(self) -> None:
        Bounds.checked(self.max_error, self.max_abs_error)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Make the codec from its entry in an array's metadata."""
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        """Return its entry in an array's metadata."""
        given = {"max_error": self.max_error, "max_abs_error": self.max_abs_error}
        settings = {name: float(bound) for name, bound in given.items() if bound is not None}
        return {"name": _NAME, "configuration": settings}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        """Refuse a dtype that cannot be coded, before the array is made."""
        Bounds.checked(self.max_error, self.max_abs_error).check_precision(_dtype(array_spec), 0.0)
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        """Raise NotImplementedError, as Zarr expects where the size depends on the data."""
        raise NotImplementedError

    async def encode(self, chunks_and_specs: Any) -> Any:
        """Code a batch of chunks. Zarr calls this."""
        return await _each(self._encoded, chunks_and_specs)

    async def decode(self, chunks_and_specs: Any) -> Any:
        """Restore a batch of chunks. Zarr calls this."""
        return await _each(_decoded, chunks_and_specs)

    def _encoded(self, chunk: Any, spec: Any) -> Any:
        storage = InMemory(_without_padding(chunk.as_numpy_array(), spec.fill_value))
        bounds = Bounds.checked(self.max_error, self.max_abs_error)
        data = _compression.encode(storage, Survey.of(storage), bounds, verbose=False)
        return spec.prototype.buffer.from_bytes(data)


async def _each(function: Any, chunks_and_specs: Any) -> list[Any]:
    def run(chunk: Any, spec: Any) -> Any:
        with _RUNNING:
            return None if chunk is None else function(chunk, spec)

    return await asyncio.gather(*(asyncio.to_thread(run, *pair) for pair in chunks_and_specs))


def _decoded(data: Any, spec: Any) -> Any:
    stored, dtype = _compression.decompress(data.to_bytes()), _dtype(spec)
    fits = stored.ndim == len(spec.shape) and all(np.less_equal(stored.shape, spec.shape))
    if not fits or stored.dtype.name != dtype.name:
        raise ValueError(
            f"A chunk holds {stored.dtype} of shape {stored.shape}, but the array's chunks are "
            f"{dtype} of shape {spec.shape}. It belongs to another array; copy the store again."
        )
    chunk = np.full(spec.shape, spec.fill_value, dtype)
    chunk[windows.everything(stored.shape)] = stored
    return spec.prototype.nd_buffer.from_numpy_array(chunk)


def _without_padding(chunk: Array, fill_value: Any) -> Array:
    """Zarr pads the last chunks with the fill value, which must not count in a relative bound."""
    is_data = ~np.isnan(chunk) if np.isnan(fill_value) else chunk != fill_value
    used = kernels.slices_with_any(is_data)
    shape = tuple(int(np.flatnonzero(each).max(initial=0)) + 1 for each in used)
    return np.asarray(chunk[windows.everything(shape)])


def _dtype(spec: Any) -> DType:
    """Zarr 3.0 gives NumPy's dtype, and later releases one of their own."""
    return spec.dtype if isinstance(spec.dtype, np.dtype) else spec.dtype.to_native_dtype()


register_codec(_NAME, TuckerCodec)
