"""A Dask array: kernels run where the blocks are, and only their sums come back.

This module is imported only once the data has turned out to be a Dask array.
"""

import itertools
import math
import pickle
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np

from sklearn_tensor._tensor.storage import Kernel, Place, Storage, Task, unmasked
from sklearn_tensor._typing import Array, DType, Shape, Window

# Only this share of the array comes to the caller in one piece, or else a few bytes.
_FETCHED = 1 / 16
_FEW_BYTES = 2**24


class DaskStorage(Storage):
    is_lazy = True

    def __init__(self, source: Any) -> None:
        if any(math.isnan(length) for length in source.shape):
            raise ValueError(
                f"The Dask array has unknown shape {source.shape}. Call its "
                "compute_chunk_sizes() first."
            )
        if source.size and any(0 in sizes for sizes in source.chunks):
            source = source.rechunk(tuple(tuple(filter(None, sizes)) for sizes in source.chunks))
        super().__init__(source, tuple(max(sizes) for sizes in source.chunks))

    def resident_bytes(self) -> int:
        return min(super().resident_bytes(), max(int(_FETCHED * self.source.nbytes), _FEW_BYTES))

    def room_bytes(self) -> int:
        return max(self.resident_bytes(), _FEW_BYTES)

    def blocks(
        self, dtype: DType, whole: Collection[int] = (), prefer: int | None = None
    ) -> list[Window]:
        """The array's own chunks, joined along the axes in `whole` if that is small enough."""
        sizes = [
            (self.shape[axis],) if axis in whole else sizes
            for axis, sizes in enumerate(self.source.chunks)
        ]
        if math.prod(map(max, sizes)) > max(self.block_entries(dtype), math.prod(self.chunks)):
            return super().blocks(dtype, whole)
        edges = [itertools.pairwise(itertools.accumulate(part, initial=0)) for part in sizes]
        return list(itertools.product(*([slice(*pair) for pair in part] for part in edges)))

    def read(self, window: Window) -> Array:
        return unmasked(self.source[window].compute())

    def run(
        self, task: Task, blocks: list[Window], place: Place, done: Callable[[int], Any] | None
    ) -> Iterator[tuple[Window, Array, float]]:
        sizes = tuple(
            tuple({part.start: part.stop - part.start for part in parts}.values())
            for parts in zip(*blocks, strict=True)
        )
        cuts_chunks = any(
            len(ours) > 1 and ours != own
            for ours, own in zip(sizes, self.source.chunks, strict=True)
        )
        if cuts_chunks:
            # In one graph every chunk would be kept until its last piece is used.
            wave = 1
            pieces = [self.source[window].rechunk(-1).to_delayed().item() for window in blocks]
        else:
            wave = -(-len(blocks) // 10) if done else len(blocks)
            pieces = list(self.source.rechunk(sizes).to_delayed().ravel())
        # The task, with the matrices that it holds, is one node of the graph.
        shared = dask.delayed(task, traverse=False)
        for start in range(0, len(blocks), wave):
            groups: dict[bytes, tuple[Window, list[Any]]] = {}
            batch = range(start, min(start + wave, len(blocks)))
            for number in batch:
                where = place(blocks[number])
                term = dask.delayed(_apply)(shared, pieces[number], blocks[number])
                groups.setdefault(pickle.dumps(where), (where, []))[1].append(term)
            sums = dask.compute(*(_tree_sum(terms) for _, terms in groups.values()))
            for (where, _), (value, squares) in zip(groups.values(), sums, strict=True):
                yield where, value, squares
            if done:
                done(len(batch))

    def apply(self, function: Callable[..., Any], *parts: Window) -> Any:
        task = dask.delayed(lambda *blocks: function(*map(unmasked, blocks)))
        return task(*(self.source[part] for part in parts)).compute()

    def paired(self, other: Storage, kernel: Callable[[Array, Array], Any]) -> list[Any]:
        if not other.is_lazy:
            return super().paired(other, kernel)
        arrays = (self.source, other.source.rechunk(self.source.chunks))
        # Unoptimized, a chunk that both arrays are made from is read once.
        ours, theirs = (array.to_delayed(optimize_graph=False).ravel() for array in arrays)
        apply = dask.delayed(lambda first, second: kernel(unmasked(first), unmasked(second)))
        return list(dask.compute(*map(apply, ours, theirs)))

    def deferred(self, kernel: Kernel, lengths: Mapping[int, int], dtype: DType) -> Storage:
        axes = sorted(lengths)
        last = range(-len(lengths), 0)

        def new_axes_last(block: Array, window: Window) -> Array:
            return np.moveaxis(kernel(block, window), axes, last)

        total = self.lazy_sum(new_axes_last, axes, [lengths[axis] for axis in axes], dtype)
        return DaskStorage(da.moveaxis(total, list(last), axes))

    def lazy_sum(self, kernel: Kernel, axes: list[int], lengths: list[int], dtype: DType) -> Any:
        """Sum over the blocks along `axes` a kernel that trades them for trailing `lengths`."""

        def term(block: Array, block_info: Any = None) -> Array:
            window = tuple(slice(*pair) for pair in block_info[0]["array-location"])
            return np.expand_dims(kernel(unmasked(block), window), tuple(axes))

        ndim = len(self.shape)
        kept = [(1,) * len(s) if axis in axes else s for axis, s in enumerate(self.source.chunks)]
        terms = self.source.map_blocks(
            term,
            chunks=(*kept, *((length,) for length in lengths)),
            new_axis=list(range(ndim, ndim + len(lengths))),
            meta=np.empty((0,) * (ndim + len(lengths)), dtype),
        )
        return terms.sum(axis=tuple(axes))

    def lazy_rows(self, function: Callable[[Array], Array], row_shape: Shape, dtype: DType) -> Any:
        """Map each group of whole samples to as many tensors of shape `row_shape`."""
        largest = max(math.prod(row_shape), math.prod(self.shape[1:]))
        rows = max(1, self.block_entries(dtype) // largest)
        source = self.source.rechunk(
            (rows if rows < self.chunks[0] else self.source.chunks[0], *self.shape[1:])
        )
        return source.map_blocks(
            lambda block: function(unmasked(block)),
            chunks=(source.chunks[0], *((length,) for length in row_shape)),
            drop_axis=list(range(1, len(self.shape))),
            new_axis=list(range(1, 1 + len(row_shape))),
            meta=np.empty((0,) * (1 + len(row_shape)), dtype),
        )

    def with_samples_mapped(self, function: Callable[[Array], Array], dtype: DType) -> Storage:
        def mapped(block: Array) -> Array:
            return function(block.astype(dtype, copy=False)).astype(dtype, copy=False)

        return DaskStorage(self.lazy_rows(mapped, self.shape[1:], dtype))

    def with_sample_shape(self, sample_shape: Shape) -> Storage:
        # Chunks of whole slices of a sample reshape without a shuffle.
        stride = math.prod(sample_shape[1:])
        source = self.source.rechunk({1: max(1, self.chunks[1] // stride) * stride})
        return DaskStorage(source.reshape(self.shape[0], *sample_shape))


def _apply(task: Task, block: Array, window: Window) -> tuple[Array, float]:
    return task(unmasked(block), window)


def _add(*terms: tuple[Array, float]) -> tuple[Array, float]:
    values, squares = zip(*terms, strict=True)
    with np.errstate(over="ignore", invalid="ignore"):  # The caller rescales after overflow.
        return sum(values[1:], values[0]), sum(squares)


def _tree_sum(terms: list[Any]) -> Any:
    while len(terms) > 1:
        terms = [dask.delayed(_add)(*terms[at : at + 4]) for at in range(0, len(terms), 4)]
    return terms[0]
