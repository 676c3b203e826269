"""Making a tensor block by block: in memory, in the user's array on disk, or lazily."""

import itertools
import math
import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.device import is_foreign
from sklearn_tensor._tensor.sources import chunks_of, is_instance, is_loaded, open_storage
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.waiting import Ticket, WaitingRoom
from sklearn_tensor._typing import Array, DType, Shape, Window


def open_out(out: Any, shape: Shape, inputs: list[Any], kind: str = "f") -> Storage:
    """Storage for `out`, after refusing one that would lose the result or destroy `inputs`."""
    if isinstance(out, np.ma.MaskedArray) and np.ma.is_masked(out):
        raise ValueError("out has masked entries, which would hide the result. Pass out.data.")
    writable = hasattr(out, "__setitem__") and not is_instance(out, "dask.array", "Array")
    storage = open_storage(out) if writable and not is_foreign(out) else None
    if storage is None or storage.is_lazy:
        raise TypeError(
            f"out is a {type(out).__name__}, which cannot be filled in place here. Pass a NumPy "
            "array or a DataArray of one, a memmap, a Zarr array or an h5py dataset."
        )
    if _is_xarray(out) and not is_loaded(out):
        raise TypeError(
            "out is a lazily opened DataArray: writing to it would fill a copy in memory, and "
            "never its file. Pass the file's own variable (netCDF4, h5py or Zarr), or out.load()."
        )
    if storage.shape != shape:
        raise ValueError(
            f"out has shape {storage.shape} but the result has shape {shape}. Create out with "
            "that shape."
        )
    if storage.dtype.kind != kind:
        wanted = "complex64 or complex128" if kind == "c" else "float32 or float64"
        raise ValueError(
            f"out has dtype {storage.dtype}, which would truncate the result or wrap it round. "
            f"Create out as {wanted}."
        )
    if _is_xarray(out):
        out = out.data
    if _is_read_only(out):
        raise ValueError("out is read-only. Open it for writing, for example with mode='r+'.")
    if isinstance(out, np.ndarray) and out.size and 0 in np.squeeze(out).strides:
        raise ValueError("out repeats its entries, as a broadcast view does. Pass out.copy().")
    if any(_overlap(out, source) for data in inputs for source in _sources(data)):
        raise ValueError(
            "out shares memory or a file with the input, which would be overwritten while it "
            "is read. Pass a separate array."
        )
    return storage


def fill(out: Storage, shape: Shape, make: Callable[[Window], Array], dtype: DType) -> None:
    """Write a tensor of `shape` along the chunks of `out`, which may hold its samples flat."""
    if out.shape == shape:
        parts = places = out.blocks(dtype, prefer=0)
    else:
        stride = math.prod(shape[2:])
        parts = out.with_sample_shape(shape[1:]).blocks(dtype, whole=range(2, len(shape)))
        places = [(w[0], slice(w[1].start * stride, w[1].stop * stride)) for w in parts]
    check_range(out, map(make, parts))
    with WaitingRoom() as room:
        writer = Writer(out, room)
        for part, place in zip(parts, places, strict=True):
            writer.write(place, make(part).reshape(windows.extent(place)))


def write(out: Storage, array: Array) -> None:
    fill(out, array.shape, array.__getitem__, array.dtype)


class Writer:
    """Takes blocks that do not overlap, and writes each chunk of `out` once, when it is whole.

    Writing part of a chunk makes its store code it again, and a lossy codec adds error each time.
    """

    def __init__(self, out: Storage, room: WaitingRoom) -> None:
        self._out = out
        self._room = room
        # Zarr rewrites a whole shard for any of its chunks.
        self._chunks = chunks_of(out.source, "shards") or out.chunks
        #: By the corner of their chunk.
        self._parts: dict[Shape, list[tuple[Window, Ticket]]] = defaultdict(list)

    def write(self, window: Window, block: Array) -> None:
        if self._out.dtype.itemsize < block.dtype.itemsize:
            _check_peak(self._out, _peak(block), may_be_tiny=True)
        spans = map(_cut_at_chunks, window, self._chunks, self._out.shape)
        for part in itertools.product(*spans):
            values = block[windows.relative(part, window)]
            whole = tuple(map(_whole_chunks, part, self._chunks, self._out.shape))
            if part == whole:
                self._out.source[part] = values
                continue
            for cell in windows.tile(windows.extent(whole), self._chunks):
                chunk = windows.shifted(cell, whole)
                common = windows.common(chunk, part)
                self._add(chunk, common, values[windows.relative(common, part)])

    def _add(self, chunk: Window, part: Window, values: Array) -> None:
        corner = tuple(span.start for span in chunk)
        parts = self._parts[corner]
        parts.append((part, self._room.keep(values)))
        if sum(windows.size(each) for each, _ in parts) < windows.size(chunk):
            return
        joined = np.empty(windows.extent(chunk), values.dtype)
        for each, ticket in self._parts.pop(corner):
            joined[windows.relative(each, chunk)] = self._room.take(ticket)
        self._out.source[chunk] = joined


def _whole_chunks(span: slice, chunk: int, length: int) -> slice:
    return slice(span.start - span.start % chunk, min(span.stop + -span.stop % chunk, length))


def _cut_at_chunks(span: slice, chunk: int, length: int) -> list[slice]:
    """The run of whole chunks within a span, and what lies before and after it."""
    first = min(span.start + -span.start % chunk, span.stop)
    last = span.stop if span.stop == length else max(span.stop - span.stop % chunk, first)
    edges = sorted({span.start, first, last, span.stop})
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def check_range(out: Storage, blocks: Iterable[Array]) -> None:
    """Refuse, before any write, a float16 `out` whose narrow range does not hold `blocks`."""
    if out.dtype.itemsize == 2:
        _check_peak(out, max(map(_peak, blocks), default=0.0), may_be_tiny=False)


def _peak(block: Array) -> float:
    return float(np.fmax.reduce(np.abs(block), None, initial=0))


def _check_peak(out: Storage, peak: float, may_be_tiny: bool) -> None:
    low = float(np.finfo(out.dtype).smallest_normal)
    high = float(np.finfo(out.dtype).max)
    if peak > high or (0 < peak < low and not may_be_tiny):
        raise ValueError(
            f"out has dtype {out.dtype}, which holds sizes from {low:.2g} to {high:.5g}, but the "
            f"largest value to write is {peak:.3g}. Create out with a wider float type."
        )


def _is_xarray(data: Any) -> bool:
    return is_instance(data, "xarray", "DataArray") or is_instance(data, "xarray", "Variable")


def _is_read_only(out: Any) -> bool:
    if isinstance(out, np.ndarray):
        return not out.flags.writeable
    if is_instance(out, "h5py", "Dataset"):
        return bool(out.file.mode == "r")
    return bool(getattr(out, "read_only", False))


def _sources(data: Any) -> list[Any]:
    """The arrays that reading `data` reads, as far as they can be seen."""
    if _is_xarray(data):
        return _arrays_within([data]) if data.chunks is None else _sources(data.data)
    if is_instance(data, "dask.array", "Array"):
        return _arrays_within(dict(data.__dask_graph__()).values())
    return [data]


def _arrays_within(holders: Iterable[Any]) -> list[Any]:
    """The arrays in tasks and wrappers. Pickling finds them without knowing their structure."""
    found = []

    class Finder(pickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            stored = is_instance(obj, "zarr", "Array") or is_instance(obj, "h5py", "Dataset")
            if stored or isinstance(obj, np.ndarray):
                found.append(obj)
                return 1
            return 1 if isinstance(obj, FunctionType) else None

    with open(os.devnull, "wb") as nowhere:
        finder = Finder(nowhere)
        for holder in holders:
            with suppress(Exception):  # What cannot be pickled cannot be looked into.
                finder.dump(holder)
    return found


def _overlap(out: Any, data: Any) -> bool:
    if out is data:
        return True
    if isinstance(out, np.ndarray) and isinstance(data, np.ndarray):
        if np.may_share_memory(out, data):
            return bool(np.shares_memory(out, data))
        return _same_bytes_on_disk(out, data)
    if is_instance(out, "h5py", "Dataset") and is_instance(data, "h5py", "Dataset"):
        return bool(out == data)
    if is_instance(out, "zarr", "Array") and is_instance(data, "zarr", "Array"):
        return _zarr_address(out) == _zarr_address(data)
    return False


def _same_bytes_on_disk(first: Array, second: Array) -> bool:
    """Whether two separate maps of one file overlap."""
    (path, start, stop), (other_path, other_start, other_stop) = map(_file_range, (first, second))
    if not (path and other_path and os.path.exists(path) and os.path.exists(other_path)):
        return False
    return os.path.samefile(path, other_path) and start < other_stop and other_start < stop


def _file_range(array: Any) -> tuple[str | None, int, int]:
    root = array
    while isinstance(root.base, np.ndarray):
        root = root.base
    if not isinstance(root, np.memmap) or root.offset is None:  # A copy has no file.
        return None, 0, 0
    origin = np.lib.array_utils.byte_bounds(root)[0] - root.offset
    low, high = np.lib.array_utils.byte_bounds(array)
    return root.filename, low - origin, high - origin


def _zarr_address(array: Any) -> object:
    store = getattr(array, "chunk_store", array.store)  # Zarr 2 may keep the chunks apart.
    root = getattr(store, "root", None) or getattr(store, "path", None)
    if root is None:
        return str(store), array.path
    return os.path.realpath(os.path.join(root, array.path))
