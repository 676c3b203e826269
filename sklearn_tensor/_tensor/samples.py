"""Codes and samples for the user: in memory, in their `out`, or lazily on Dask."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sklearn_tensor._tensor import fill_values, memory, windows, writing
from sklearn_tensor._tensor.passes import Conversion, check_finite, checked
from sklearn_tensor._tensor.storage import Kernel, Storage
from sklearn_tensor._tensor.tensor import Tensor
from sklearn_tensor._typing import Array, DType, Shape, Window

if TYPE_CHECKING:  # Dask is optional. All lazy storage is of this class.
    from sklearn_tensor._tensor.dask_storage import DaskStorage


def encode_lazily(
    storage: Storage, dtype: DType, mean: Array | None, encode: Kernel, width: int
) -> Any:
    """`Tensor.encode`, as a Dask array."""
    conversion = Conversion(dtype, mean)
    kernel = checked(encode)

    def encode_block(raw: Array, window: Window) -> Array:
        fill_values.refuse(raw)
        return kernel(conversion(raw, window), window)

    sample_axes = list(range(1, len(storage.shape)))
    return cast("DaskStorage", storage).lazy_sum(encode_block, sample_axes, [width], dtype)


def decode(
    codes: Storage,
    dtype: DType,
    kernel: Kernel,
    sample_shape: Shape,
    layout: Shape,
    out: Any,
    inputs: list[Any],
) -> Any:
    """The samples that `kernel` makes of the codes, each laid out as `layout`."""
    count, width = codes.shape
    if codes.is_lazy and out is None:

        def decode_rows(rows: Array) -> Array:
            check_finite(rows)
            window = windows.everything((len(rows), *sample_shape))
            return kernel(rows.astype(dtype, copy=False), window).reshape(len(rows), *layout)

        return cast("DaskStorage", codes).lazy_rows(decode_rows, layout, dtype)

    tensor = Tensor.open(codes, dtype)
    if out is None or tensor.size <= tensor.profile().room:
        held = tensor.read(windows.everything(codes.shape))

        def make(window: Window) -> Array:
            return kernel(held[window[0]], window)
    else:
        tensor.check()  # Before anything is written.

        # Read once for all blocks of these samples: lazy codes may be computed from `out`.
        @lru_cache(maxsize=1)
        def rows_between(start: int, stop: int) -> Array:
            return tensor.read((slice(start, stop), slice(0, width)))

        def make(window: Window) -> Array:
            return kernel(rows_between(window[0].start, window[0].stop), window)

    return produce(make, (count, *sample_shape), (count, *layout), dtype, out, inputs)


def produce(
    make: Callable[[Window], Array],
    shape: Shape,
    layout: Shape,
    dtype: DType,
    out: Any,
    inputs: list[Any],
) -> Any:
    """The tensor of `shape` of which `make` makes any window, laid out as `layout`."""
    if out is None:
        memory.check_result_fits(layout, dtype)
        return make(windows.everything(shape)).reshape(layout)
    target = writing.open_out(out, layout, inputs)
    if layout in (shape, (shape[0], math.prod(shape[1:]))):
        writing.fill(target, shape, make, dtype)
    else:  # A single sample, without its axis.
        sample = make(windows.everything(shape)).reshape(layout)
        writing.fill(target, layout, sample.__getitem__, dtype)
    return out


def _whole_samples(storage: Storage, dtype: DType) -> Iterator[Array]:
    """Groups of checked samples, each a block at most."""
    tensor = Tensor.open(storage, dtype)
    others = range(1, len(storage.shape))
    entries = max(storage.block_entries(dtype), math.prod(storage.shape[1:]))
    for window in windows.split(storage.shape, entries, whole=others):
        block = tensor.read(window)
        fill_values.refuse(block)
        yield block


def rows(storage: Storage, function: Callable[[Array], Array], dtype: DType) -> Any:
    """A matrix of what `function` makes of whole, checked samples in float64. Lazy on Dask."""
    if not storage.is_lazy:
        parts = [function(block) for block in _whole_samples(storage, np.dtype(float))]
        return np.concatenate(parts).astype(dtype, copy=False)

    def checked_function(block: Array) -> Array:
        check_finite(block)
        fill_values.refuse(block)
        return function(block.astype(float, copy=False)).astype(dtype, copy=False)

    row_shape = function(np.zeros((1, *storage.shape[1:]))).shape[1:]
    return cast("DaskStorage", storage).lazy_rows(checked_function, row_shape, dtype)


def mapped(storage: Storage, dtype: DType, function: Callable[[Array], Array]) -> Storage:
    """A function of whole, checked samples, applied as they are read."""

    def checked_function(block: Array) -> Array:
        check_finite(block)
        fill_values.refuse(block)
        return function(block)

    return storage.with_samples_mapped(checked_function, dtype)


def evaluated(storage: Storage) -> Any:
    """All of it, as an array; as a Dask array, if it is one."""
    if storage.is_lazy:
        return storage.source
    remedy = "Pass a Dask array, or fewer samples."
    memory.check_fits(storage.shape, storage.dtype, "The result", remedy)
    return storage.read(windows.everything(storage.shape))
