"""The level of white noise, from the bulk of each unfolding's spectrum."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from sklearn_tensor._algorithms.unfolding import Unfolding
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array, Shape, Window

# A central window of this size fixes the level to a fraction of a percent.
_WINDOW_ENTRIES = 1 << 22
_WINDOW_RANK = 512
# With fewer singular values than this, the median is seldom one of the noise's.
_USEFUL_RANK = 8


def noise_std(tensor: Tensor) -> float:
    """The standard deviation of the noise, in the units of the data.

    Signal can only raise an axis's estimate, so the least of them is the best.
    """
    ranks = [Unfolding(tensor, axis).max_rank for axis in range(tensor.ndim)]
    useful = min(_USEFUL_RANK, max(ranks))
    axes = [axis for axis, rank in enumerate(ranks) if rank >= useful]
    axes = axes[:1] if tensor.ndim == 2 else axes
    estimates = [found for axis in axes if (found := _axis_estimate(tensor, axis))]
    # Noise fills every direction of every axis.
    if all(deficient for _, deficient in estimates):
        return 0.0
    return min(std for std, _ in estimates)


@lru_cache(maxsize=1024)
def marchenko_pastur_median(ratio: float) -> float:
    """The median eigenvalue of ``N Nᵀ / n`` for large m x n unit noise, with m / n = `ratio`."""
    root = math.sqrt(ratio)

    def excess(angle: float) -> float:
        # The distribution function at 1 + ratio - 2 root cos(angle), less one half.
        turn = math.atan2(root * math.sin(angle), 1 - root * math.cos(angle))
        return (angle + math.sin(angle) / root - (1 - ratio) / ratio * turn) / math.pi - 0.5

    return 1 + ratio - 2 * root * math.cos(brentq(excess, 0.0, math.pi))


def _axis_estimate(tensor: Tensor, axis: int) -> tuple[float, bool] | None:
    """The estimate, and whether the unfolding lacks some direction altogether."""
    matrix = kernels.unfold(tensor.read(_central_window(tensor.shape, axis)), axis)
    nonzero = matrix != 0
    if not nonzero.all():  # Padding and masks hold no noise.
        matrix = matrix[nonzero.any(axis=1)][:, nonzero.any(axis=0)]
    rows, columns = matrix.shape
    if tensor.mean is not None:  # Centring takes one sample's worth of noise away.
        samples = tensor.shape[0]
        rows, columns = (rows - 1, columns) if axis == 0 else (rows, columns - columns // samples)
    short, long = sorted((rows, columns))
    if short < 2:
        return None
    piece = Tensor.of(matrix.astype(np.float64, copy=False), trusted=False)
    values = Unfolding(piece, 0).spectrum(short)[0][:short]
    offset = 0.0 if tensor.mean is None else float(np.abs(tensor.mean).max()) * piece.scale
    rounding = tensor.eps * (10 * values[0] + offset * math.sqrt(long))
    energies = np.where(values > rounding, values, 0.0) ** 2
    variance = _bulk_variance(energies, long)
    # Once more without the signal, which had pushed the median up.
    edge = variance * (math.sqrt(short) + math.sqrt(long)) ** 2
    signal = min(int((energies > edge).sum()), short // 2)
    variance = _bulk_variance(energies[signal:], long - signal)
    return math.sqrt(variance) / piece.scale, bool(energies[-1] == 0)


def _bulk_variance(energies: Array, long: int) -> float:
    median = (energies[len(energies) // 2] + energies[(len(energies) - 1) // 2]) / 2
    return float(median) / (long * marchenko_pastur_median(len(energies) / long))


def _central_window(shape: Shape, axis: int) -> Window:
    sizes = list(shape)
    if min(shape[axis], math.prod(shape) // shape[axis]) > _WINDOW_RANK:
        sizes[axis] = _WINDOW_RANK
    while math.prod(sizes) > _WINDOW_ENTRIES:
        others = [other for other in range(len(shape)) if other != axis]
        tall = sizes[axis] ** 2 > math.prod(sizes)
        longest = axis if tall else max(others, key=sizes.__getitem__)
        sizes[longest] = sizes[longest] * 7 // 8
    starts = [(length - size) // 2 for length, size in zip(shape, sizes, strict=True)]
    return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
