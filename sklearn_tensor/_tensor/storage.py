"""Where a tensor lives: in memory, or behind slicing (a file, a Zarr or HDF5 array)."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._typing import Array, DType, Shape, Window

#: Turns a block and its window into an array.
Kernel = Callable[[Array, Window], Array]
#: A kernel that also returns the block's sum of squares.
Task = Callable[[Array, Window], tuple[Array, float]]
#: Where in the result a block's term is added.
Place = Callable[[Window], Window]


class Storage:
    """Blocks read one after another from anything that can be sliced."""

    #: The cost of fetching an entry, in multiply-adds.
    read_cost = 300
    #: Whether results as large as the data should be returned unevaluated.
    is_lazy = False

    def __init__(
        self, source: Any, chunks: Shape | None = None, order: Sequence[int] | None = None
    ) -> None:
        self.source = source
        self.shape: Shape = tuple(int(length) for length in source.shape)
        self.dtype: DType = np.dtype(source.dtype)
        self.chunks = chunks or (1,) * len(self.shape)
        if isinstance(source, np.ndarray):
            order = kernels.memory_order(source)
        #: The axes, from the slowest in storage to the fastest.
        self.order = list(order or range(len(self.shape)))

    def block_entries(self, dtype: DType) -> int:
        return max(memory.block_bytes() // dtype.itemsize, 1024)

    def resident_bytes(self) -> int:
        """The size up to which a shrunken tensor is held in memory and not recomputed."""
        # However low working_memory is, a few megabytes are not worth another pass.
        return max(memory.resident_bytes(), min(2**25, 2 * math.prod(self.shape)))

    def room_bytes(self) -> int:
        """The most that a step may bring into memory."""
        return max(self.resident_bytes(), memory.SMALL_BYTES)

    def computes_on_device(self, dtype: DType) -> bool:
        """Whether `DeviceTensor` can work on the data where it is."""
        return False

    def spans(self, axis: int, dtype: DType) -> bool:
        """Whether a block of whole chunks can hold whole fibres along `axis`."""
        chunk = math.prod(map(min, self.chunks, self.shape))
        across = chunk // min(self.chunks[axis], self.shape[axis])
        entries = self.block_entries(dtype)
        # Fewer fibres at a time would make reads and products too short.
        fibres = min(math.isqrt(entries) // 16 + 1, math.prod(self.shape) // self.shape[axis])
        return max(across, fibres) * self.shape[axis] <= max(entries, chunk)

    def blocks(
        self, dtype: DType, whole: Collection[int] = (), prefer: int | None = None
    ) -> list[Window]:
        block = windows.block_shape(
            self.shape,
            self.block_entries(dtype),
            chunks=self.chunks,
            order=self.order,
            whole=whole,
            prefer=prefer,
        )
        return windows.tile(self.shape, block)

    def read(self, window: Window) -> Array:
        try:
            return unmasked(self.source[window])
        except (MemoryError, GapsError):
            raise
        except Exception as error:
            where = ", ".join(f"{part.start}:{part.stop}" for part in window)
            raise OSError(
                f"Could not read X[{where}]: {error}. Check that its file or store is "
                "open and intact."
            ) from error

    def run(
        self, task: Task, blocks: list[Window], place: Place, done: Callable[[int], Any] | None
    ) -> Iterator[tuple[Window, Array, float]]:
        """Yield each term of a sum over `blocks`, with its place and sum of squares."""
        for window in blocks:
            yield place(window), *task(self.read(window), window)
            if done:
                done(1)

    def apply(self, function: Callable[..., Any], *parts: Window) -> Any:
        """A small result of some windows together, made where the data is."""
        return function(*map(self.read, parts))

    def each(self, kernel: Kernel, blocks: list[Window]) -> Iterator[tuple[Window, Array]]:
        """Yield each block's window and a small result, made where the block is."""
        terms = self.run(lambda block, window: (kernel(block, window), 0.0), blocks, tuple, None)
        return ((window, result) for window, result, _ in terms)

    def paired(self, other: "Storage", kernel: Callable[[Array, Array], Any]) -> list[Any]:
        """A small result of each block and the same block of `other`."""
        return [kernel(self.read(w), other.read(w)) for w in self.blocks(np.dtype(np.float64))]

    def deferred(self, kernel: Kernel, lengths: Mapping[int, int], dtype: DType) -> "Storage":
        """The sum of `kernel` over blocks, which gives some axes new `lengths`, unevaluated."""
        shape = tuple(lengths.get(axis, length) for axis, length in enumerate(self.shape))
        chunks = tuple(lengths.get(axis, chunk) for axis, chunk in enumerate(self.chunks))

        def whole(window: Window, sizes: Shape) -> Window:
            return tuple(slice(0, sizes[a]) if a in lengths else w for a, w in enumerate(window))

        def read(window: Window) -> Array:
            source = whole(window, self.shape)
            total = np.zeros(windows.extent(whole(window, shape)), dtype)
            extent = windows.extent(source)
            entries = self.block_entries(dtype)
            block = windows.block_shape(
                extent, entries, chunks=self.chunks, order=self.order, prefer=min(lengths)
            )
            for part in windows.tile(extent, block):
                piece = windows.shifted(part, source)
                total[whole(part, shape)] += kernel(self.read(piece), piece)
            return total[tuple(w if a in lengths else slice(None) for a, w in enumerate(window))]

        return _Derived(Computed(shape, dtype, read), chunks, self.order)

    def transposed(self, axes: Sequence[int]) -> "Storage":
        """The same data with its axes in this order, still read in the stored one."""
        if list(axes) == sorted(axes):
            return self
        if self.is_lazy or isinstance(self.source, np.ndarray):
            return type(self)(self.source.transpose(axes))

        def read(window: Window) -> Array:
            return self.read(tuple(window[place] for place in np.argsort(axes))).transpose(axes)

        source = Computed(tuple(self.shape[axis] for axis in axes), self.dtype, read)
        chunks = tuple(self.chunks[axis] for axis in axes)
        return _Derived(source, chunks, [axes.index(axis) for axis in self.order])

    def with_samples_mapped(self, function: Callable[[Array], Array], dtype: DType) -> "Storage":
        """The data after a function that maps whole samples to samples, applied as it is read."""

        def read(window: Window) -> Array:
            rows = window[0]
            _, *whole = windows.everything(self.shape)
            step = max(1, self.block_entries(dtype) // math.prod(self.shape[1:]))
            result = np.empty(windows.extent(window), dtype)
            for first in range(rows.start, rows.stop, step):
                samples = self.read((slice(first, min(first + step, rows.stop)), *whole))
                mapped = function(samples.astype(dtype, copy=False))
                result[first - rows.start :][:step] = mapped[:, *window[1:]]
            return result

        return _Derived(Computed(self.shape, dtype, read), self.chunks, self.order)

    def with_sample_shape(self, sample_shape: Shape) -> "Storage":
        """The same matrix with each row read as a tensor."""
        if isinstance(self.source, np.ndarray):
            return type(self)(self.source.reshape(-1, *sample_shape))

        def read(window: Window) -> Array:
            rows, first, *rest = window
            stride = math.prod(sample_shape[1:])
            flat = self.read((rows, slice(first.start * stride, first.stop * stride)))
            return flat.reshape(len(flat), -1, *sample_shape[1:])[:, :, *rest]

        source = Computed((self.shape[0], *sample_shape), self.dtype, read)
        return _Derived(source, (self.chunks[0], *sample_shape))


class InMemory(Storage):
    """A NumPy array. It is cut into blocks only to be converted, and then to fit the cache."""

    read_cost = 60

    def block_entries(self, dtype: DType) -> int:
        return min(super().block_entries(dtype), windows.CACHE_ENTRIES)

    def resident_bytes(self) -> int:
        return max(super().resident_bytes(), self.source.nbytes)


class GapsError(ValueError):
    """Entries are missing where all are needed."""

    @classmethod
    def about(cls, cause: str) -> "GapsError":
        return cls(
            f"{cause}, but every entry is needed. Fill the gaps with sklearn_tensor.impute, or "
            "pass nan_policy='omit' to a decomposition, denoise or estimate_noise."
        )


def chunked(source: Any, chunks: Any, order: Sequence[int] | None = None) -> Storage:
    """Storage with these chunks, if they are one size for each axis."""
    regular = isinstance(chunks, tuple | list) and all(isinstance(c, Integral) for c in chunks)
    return Storage(source, tuple(map(int, chunks)) if regular else None, order)


def unmasked(holder: Any) -> Array:
    """The plain array, which must hide nothing behind a mask: NumPy's, or one like it."""
    array = np.asanyarray(holder)
    masks = (getattr(candidate, "mask", None) for candidate in (holder, array))
    if any(isinstance(m, np.ndarray | np.bool_) and m.dtype == bool and m.any() for m in masks):
        raise GapsError.about("The input has masked values")
    return np.asarray(array)


class _Derived(Storage):
    """Computed from another storage, which reports its own read errors."""

    def read(self, window: Window) -> Array:
        return self.source[window]


@dataclass(frozen=True, eq=False)
class Computed:
    """An array behind slicing, of which `read` makes any window."""

    shape: Shape
    dtype: DType
    read: Callable[[Window], Array]
    chunks: Shape | None = None

    def __getitem__(self, window: Window) -> Array:
        return self.read(window)
