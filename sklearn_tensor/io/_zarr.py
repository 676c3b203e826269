"""The compressed format as a Zarr 3 serializer. Importing this module imports Zarr."""

import asyncio
import math
import os
import threading
import warnings
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.registry import register_codec

from sklearn_tensor._caching import cached_property
from sklearn_tensor._tensor import complex_parts, kernels, windows
from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._typing import Array, DType
from sklearn_tensor.io._compression import api
from sklearn_tensor.io._compression.api import Bounds, Survey
from sklearn_tensor.io._compression.recoding import DecodedSlices

_NAME = "sklearn_tensor.tucker"
# Zarr starts many chunks at once, and more than one for each core would only take memory.
_RUNNING = threading.BoundedSemaphore(os.cpu_count() or 1)
# JSON has no number for these.
_INFINITIES: dict[Any, float] = {"Infinity": math.inf, "-Infinity": -math.inf}
# Each read or write is an asyncio task of its own, and a task that decodes and then encodes is
# writing part of a chunk. Nested codecs get new tasks, so there `DecodedSlices` must show it.
_decoded_by: ContextVar[object] = ContextVar("decoded_by", default=None)


@dataclass(frozen=True, eq=False)
class TuckerCodec(ArrayBytesCodec):
    """A Zarr 3 serializer that codes each chunk as :func:`compress` does.

    Wherever this package is installed, Zarr, xarray and Dask read such an array without an
    import of it. The bounds hold for each chunk, and so for the array. The array's own
    ``fill_value`` marks gaps, as those given here do. It is 0 unless you choose another.

    Zarr writes part of a stored chunk, as in an append, by decoding it and coding it again. Such a
    chunk is stored without further loss, which keeps the bound but takes far more bytes. The first
    such write to an array warns of that.

    Parameters
    ----------
    max_error : float in (0, 1), optional
        A bound on the relative error of each chunk.
    max_abs_error : float, optional
        A bound on the modulus of every entry's error. At least one bound must be given.
    fill_value : number or sequence of numbers, optional
        More values that mark gaps, such as xarray's ``_FillValue``. They come back exactly and
        count in no bound, and no other entry comes back as one of them.

    See Also
    --------
    compress : The same format, as bytes.

    Examples
    --------
    >>> import numpy as np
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
    fill_value: Any = field(default=None, kw_only=True)

    is_fixed_size = False
    _has_warned = False

    def __post_init__(self) -> None:
        Bounds.checked(self.max_error, self.max_abs_error)
        declared = api.checked_fill_values(self.fill_value)
        if np.ndim(self.fill_value):  # Zarr hashes its codecs.
            object.__setattr__(self, "fill_value", declared)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TuckerCodec) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.max_error, self.max_abs_error))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Make the codec from its entry in an array's metadata."""
        settings = dict(data.get("configuration", {}))
        if settings.get("fill_value") is not None:
            given = settings["fill_value"]
            values = given if np.ndim(given) else [given]
            settings["fill_value"] = [_INFINITIES.get(value, value) for value in values]
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        """Return its entry in an array's metadata."""
        given = {"max_error": self.max_error, "max_abs_error": self.max_abs_error}
        settings: dict[str, Any] = {
            name: float(bound) for name, bound in given.items() if bound is not None
        }
        if declared := api.checked_fill_values(self.fill_value):
            names = {value: name for name, value in _INFINITIES.items()}
            settings["fill_value"] = [names.get(value, value) for value in declared]
        return {"name": _NAME, "configuration": settings}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        """Refuse a dtype that cannot be coded, before the array is made."""
        self._bounds().check_precision(_dtype(array_spec), 0.0)
        self._declared(_dtype(array_spec))
        return replace(self)  # Each array has its own, and so its own warning.

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        """Raise NotImplementedError, as Zarr expects where the size depends on the data."""
        raise NotImplementedError

    async def encode(self, chunks_and_specs: Any) -> Any:
        """Code a batch of chunks. Zarr calls this."""
        is_recoded = _decoded_by.get() is self
        return await _each(partial(self._encoded, is_recoded), chunks_and_specs)

    async def decode(self, chunks_and_specs: Any) -> Any:
        """Restore a batch of chunks. Zarr calls this."""
        pairs = list(chunks_and_specs)
        if any(data is not None for data, _ in pairs):
            _decoded_by.set(self)
        return await _each(self._decoded, pairs)

    # Zarr asks codecs for these two, and its fused pipeline calls nothing else.

    async def _encode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        return (await self.encode([(chunk_data, chunk_spec)]))[0]

    async def _decode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        return (await self.decode([(chunk_data, chunk_spec)]))[0]

    @cached_property
    def _slices(self) -> DecodedSlices:
        return DecodedSlices()

    def _decoded(self, data: Any, spec: Any) -> Any:
        chunk = _restored(data, spec)
        self._slices.add(chunk)
        return spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _bounds(self) -> Bounds:
        return Bounds.checked(self.max_error, self.max_abs_error)

    def _declared(self, dtype: DType) -> Array:
        return api.in_dtype(api.checked_fill_values(self.fill_value), dtype)

    def _warn_of_partial_write(self) -> None:
        if self._has_warned:
            return
        object.__setattr__(self, "_has_warned", True)
        message = (
            "Part of a stored chunk was written. To keep the bound, TuckerCodec stores such chunks "
            "without loss, in up to 20 times the bytes. To compress them, write whole chunks, or "
            "with shards whole shards: collect steps until they fill one."
        )
        # With no registry, Python does not take it for a repeat of another array's warning.
        warnings.warn_explicit(message, UserWarning, __file__, 0, module=__name__)

    def _encoded(self, is_recoded: bool, chunk: Any, spec: Any) -> Any:
        values = chunk.as_numpy_array()
        dtype = _dtype(spec)
        if values.size != math.prod(spec.shape) or values.dtype.name != dtype.name:
            raise ValueError(
                f"A filter hands TuckerCodec {values.size} entries of {values.dtype}, but states "
                f"{math.prod(spec.shape)} of {dtype}, so they could not be read. Drop the filter."
            )
        bounds = self._bounds()
        is_exact = dtype.kind == "b" or (dtype.kind in "iu" and bounds.absolute < 1)
        if not is_exact and (is_recoded or self._slices.are_in(values.reshape(spec.shape))):
            self._warn_of_partial_write()
            bounds = Bounds(math.inf, 0.0)
        padding = _padding(spec)
        # Some filters flatten a chunk.
        storage = InMemory(_without_padding(values.reshape(spec.shape), padding))
        declared = self._declared(dtype)
        if not np.isnan(padding):
            declared = np.append(declared, complex_parts.split(padding))
        survey = Survey.of(storage, declared)
        data = api.encode(storage, survey, bounds, verbose=False)
        return spec.prototype.buffer.from_bytes(data)


async def _each(function: Any, chunks_and_specs: Any) -> list[Any]:
    def run(chunk: Any, spec: Any) -> Any:
        with _RUNNING:
            return None if chunk is None else function(chunk, spec)

    return await asyncio.gather(*(asyncio.to_thread(run, *pair) for pair in chunks_and_specs))


def _restored(data: Any, spec: Any) -> Array:
    stored = api.decompress(data.to_bytes())
    dtype = _dtype(spec)
    shape = spec.shape
    if stored.ndim == 1 < len(shape):  # Version 1 kept a chunk flat if a filter had made it so.
        shape = (math.prod(shape),)
    fits = stored.ndim == len(shape) and all(np.less_equal(stored.shape, shape))
    if not fits or stored.dtype.name != dtype.name:
        raise ValueError(
            f"A chunk holds {stored.dtype} of shape {stored.shape}, but the array's chunks are "
            f"{dtype} of shape {spec.shape}. It belongs to another array; copy the store again."
        )
    chunk = np.full(shape, _padding(spec), dtype)
    chunk[windows.everything(stored.shape)] = stored
    return chunk.reshape(spec.shape)


def _without_padding(chunk: Array, padding: Array) -> Array:
    """Zarr pads the last chunks with the fill value, which need not be stored."""
    is_data = ~np.isnan(chunk) if np.isnan(padding) else chunk != padding
    used = kernels.slices_with_any(is_data)
    shape = tuple(int(np.flatnonzero(each).max(initial=0)) + 1 for each in used)
    return np.asarray(chunk[windows.everything(shape)])


def _padding(spec: Any) -> Array:
    """The array's fill value. A filter may have changed the dtype, and not this."""
    with np.errstate(invalid="ignore", over="ignore"):
        padding = np.asarray(spec.fill_value).astype(_dtype(spec))
    if padding.dtype.kind in "fc" or padding == spec.fill_value:
        return padding
    return 0 * padding


def _dtype(spec: Any) -> DType:
    """Zarr 3.0 gives NumPy's dtype, and later releases one of their own."""
    if isinstance(spec.dtype, np.dtype):
        return spec.dtype
    return spec.dtype.to_native_dtype()


register_codec(_NAME, TuckerCodec)
