"""Statistics of each slice of a tensor, in one pass: mean, spread and the level of the noise."""

from collections.abc import Iterator

import numpy as np

from sklearn_tensor._algorithms.noise.evidence import Evidence
from sklearn_tensor._measuring import noise
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, Shape, Window

_FLOAT64 = np.dtype(np.float64)


def noise_by_slice(storage: Storage, tensor: Tensor, axes: Shape) -> Array:
    """The root mean square level of the entries that have noise; 0 if none has."""
    model = noise.measured(Evidence(tensor), "auto")
    totals, counts = np.zeros((2, *_kept(storage.shape, axes)))
    whole = [] if model.rotation is None else [model.rotation.axis]
    for window, place, others in _blocks(storage, axes, whole):
        block = tensor.read(window)
        part = model.cut(window)
        quiet = part.quiet(block)
        noisy = np.ones(block.shape, bool) if quiet is None else ~quiet
        totals[place] += part.variance(block).sum(others, _FLOAT64, keepdims=True, where=noisy)
        counts[place] += noisy.sum(others, keepdims=True)
    return model.level * np.sqrt(totals / np.maximum(counts, 1))


def moments_by_slice(storage: Storage, axes: Shape) -> tuple[Array, Array]:
    """The mean and standard deviation of the entries that are not NaN; 0 if none is."""
    counts, means, roots = np.zeros((3, *_kept(storage.shape, axes)))
    for window, place, others in _blocks(storage, axes, []):
        block = storage.read(window).astype(np.float64)
        refuse_infinity(block)
        seen = ~np.isnan(block)
        count = seen.sum(others, keepdims=True)
        mean = block.sum(others, keepdims=True, where=seen) / np.maximum(count, 1)
        block -= mean
        # The rounding of a long sum would look like spread in a constant slice.
        remainder = block.sum(others, keepdims=True, where=seen) / np.maximum(count, 1)
        block -= remainder
        mean += remainder
        unit = np.abs(block).max(others, keepdims=True, initial=0, where=seen) + 1e-300
        root = unit * np.sqrt(np.square(block / unit).sum(others, keepdims=True, where=seen))
        # Chan's rule for joining two groups, on the roots of their sums of squares.
        share = count / np.maximum(counts[place] + count, 1)
        step = mean - means[place]
        between = step * np.sqrt(counts[place] * share)
        roots[place] = np.hypot(np.hypot(roots[place], root), between)
        means[place] += step * share
        counts[place] += count
    return means, roots / np.sqrt(np.maximum(counts, 1))


def _kept(shape: Shape, axes: Shape) -> Shape:
    return tuple(length if axis in axes else 1 for axis, length in enumerate(shape))


def _blocks(
    storage: Storage, axes: Shape, whole: list[int]
) -> Iterator[tuple[Window, Window, Shape]]:
    others = tuple(axis for axis in range(len(storage.shape)) if axis not in axes)
    for window in storage.blocks(_FLOAT64, whole):
        yield window, tuple(w if a in axes else slice(None) for a, w in enumerate(window)), others
