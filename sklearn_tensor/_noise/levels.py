"""Statistics of each slice of a tensor, in one pass: mean, spread and the level of the noise."""

import numpy as np

from sklearn_tensor._noise import estimation
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import Tensor, fill_values
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, Shape, Window

_FLOAT64 = np.dtype(np.float64)


def noise_by_slice(storage: Storage, tensor: Tensor, axes: Shape) -> Array:
    """The root mean square level of the entries that have noise; 0 if none has."""
    model = estimation.measured(Evidence(tensor), "auto")
    others = _others(storage, axes)

    def kernel(raw: Array, window: Window) -> Array:
        block = raw.astype(dtype, copy=False)
        part = model.cut(window)
        quiet = part.quiet(block)
        noisy = np.ones(block.shape, bool) if quiet is None else ~quiet
        total = part.variance(block).sum(others, _FLOAT64, keepdims=True, where=noisy)
        return np.array([total, noisy.sum(others, keepdims=True)])

    dtype = tensor.dtype
    totals, counts = np.zeros((2, *_kept(storage.shape, axes)))
    whole = [] if model.rotation is None else [model.rotation.axis]
    for window, (total, count) in storage.each(kernel, storage.blocks(_FLOAT64, whole)):
        totals[_place(window, axes)] += total
        counts[_place(window, axes)] += count
    return model.level * np.sqrt(totals / np.maximum(counts, 1))


def moments_by_slice(storage: Storage, axes: Shape) -> tuple[Array, Array]:
    """The mean and standard deviation of the entries that are not NaN; 0 if none is."""
    counts, means, roots = np.zeros((3, *_kept(storage.shape, axes)))
    others = _others(storage, axes)
    parts = storage.each(lambda block, _: _moments(block, others), storage.blocks(_FLOAT64))
    for window, (count, mean, root) in parts:
        place = _place(window, axes)
        # Chan's rule for joining two groups, on the roots of their sums of squares.
        share = count / np.maximum(counts[place] + count, 1)
        step = mean - means[place]
        between = step * np.sqrt(counts[place] * share)
        roots[place] = np.hypot(np.hypot(roots[place], root), between)
        means[place] += step * share
        counts[place] += count
    return means, roots / np.sqrt(np.maximum(counts, 1))


def _moments(raw: Array, others: Shape) -> Array:
    """The number of a block's entries in each slice, their mean, and the norm around that."""
    block = raw.astype(np.float64)
    refuse_infinity(block)
    fill_values.refuse(raw)
    seen = ~np.isnan(block)
    count = seen.sum(others, keepdims=True)
    mean = block.sum(others, keepdims=True, where=seen) / np.maximum(count, 1)
    block -= mean
    # The rounding of a long sum would look like spread in a constant slice.
    remainder = block.sum(others, keepdims=True, where=seen) / np.maximum(count, 1)
    block -= remainder
    unit = np.abs(block).max(others, keepdims=True, initial=0, where=seen) + 1e-300
    root = unit * np.sqrt(np.square(block / unit).sum(others, keepdims=True, where=seen))
    return np.array([count, mean + remainder, root])


def _kept(shape: Shape, axes: Shape) -> Shape:
    return tuple(length if axis in axes else 1 for axis, length in enumerate(shape))


def _others(storage: Storage, axes: Shape) -> Shape:
    return tuple(axis for axis in range(len(storage.shape)) if axis not in axes)


def _place(window: Window, axes: Shape) -> Window:
    return tuple(part if axis in axes else slice(None) for axis, part in enumerate(window))
