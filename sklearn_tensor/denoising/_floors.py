"""Upper bounds on the noise of samples, from their weakest directions.

They show which slices, such as channels, are in other units, and check a measured level.
"""

import math
from collections.abc import Collection

import numpy as np
from scipy import fft

from sklearn_tensor._artifacts.units import in_larger_units, usual_spread
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array

#: So many samples are enough, cropped to sides of at most `_SIDE`.
SAMPLES = 256
_SIDE = 64
# This share of the directions of the other axes, the weakest, bounds a slice's noise.
_WEAK = 1 / 3
# One level for all slices is wrong if it is this many times what the quietest can have.
_OVERSTATED = 1.5
# If most slices lie within this factor of the usual one, those share a unit: signal differs too.
_ODD = 2
# The weakest quarter of the entries bounds the noise, and the next shows if they are all noise.
_PARTS = 4
# A Wiener filter does no harm up to twice the true variance, so halving a bound is caution enough.
_LEAST_SHARE = 0.5
# An entry with less than this share of the strongest one's variance is constant.
_CONSTANT = 1e-20


def slice_units(size: float, level: float, blocks: list[Array]) -> Array | None:
    """Return what to divide a sample by, or None if one `level` of noise can suit all slices.

    `size` is that of a usual entry, and `blocks` hold some of the samples.
    """
    samples = np.concatenate(blocks).astype(float) / size
    repeats = samples[1:] == samples[:-1]
    samples -= samples.mean(axis=0)
    scale = None
    for axis in range(1, samples.ndim):
        bounds = _noise_bounds(samples, axis)
        # A slice that seldom changes, as a blank border, is faint for that and not for its unit.
        bounds[kernels.unfold(repeats, axis).mean(axis=1) > 0.5] = 0
        if not bounds.any():
            continue
        ratios = np.where(bounds > 0, bounds / usual_spread(bounds), 1.0)
        is_odd = np.maximum(ratios, 1 / ratios) > _ODD
        is_overstated = scale is None and level / size > _OVERSTATED * bounds[bounds > 0].min()
        if is_odd.any() and (is_overstated or in_larger_units(bounds).any()):
            shape = windows.replaced((1,) * samples.ndim, axis, -1)[1:]
            units = np.where(is_odd | (is_odd.mean() > 0.5), ratios, 1.0).reshape(shape)
            samples /= units
            scale = units * (size if scale is None else scale)
    return scale


def most_variance(samples: Array) -> float:
    """Return the variance of white noise that the weakest directions of all axes leave room for.

    The directions are eigenvectors, or on the longest axis cosines, which few samples cannot blur.
    """
    axes = range(1, samples.ndim)
    box = _middle(samples[:: -(-len(samples) // SAMPLES)], axes)
    box = (box - box.mean(axis=0)) * math.sqrt(len(box) / (len(box) - 1))
    learned = {axis: leading_vectors(box[::2], axis, _SIDE)[0].T for axis in axes}
    longest = max(axes, key=box.shape.__getitem__)
    cosines = fft.dct(np.eye(box.shape[longest]), norm="ortho", axis=0)
    rotated = (kernels.mode_products(box, each) for each in (learned, learned | {longest: cosines}))
    return min(map(_floor, rotated))


def _floor(entries: Array) -> float:
    """Order the entries on every other sample, and measure the weakest on the rest, without bias.

    Where the variances still fall towards the weakest, signal is left, so the fall is continued.
    """
    squares = np.square(entries).reshape(len(entries), -1)
    variances = squares[1::2].mean(axis=0)[np.argsort(squares[::2].mean(axis=0))]
    variances = variances[variances > _CONSTANT * variances.max()]
    if len(variances) < _PARTS:
        return math.inf
    weakest, second, *_ = (float(part.mean()) for part in np.array_split(variances, _PARTS))
    return float(max(weakest - max(second - weakest, 0), _LEAST_SHARE * weakest))


def _middle(samples: Array, axes: Collection[int]) -> Array:
    size = tuple(min(n, _SIDE) if axis in axes else n for axis, n in enumerate(samples.shape))
    return samples[windows.middle(samples.shape, size)]


def _noise_bounds(centred: Array, axis: int) -> Array:
    """Return each slice's spread in the weakest directions of the other axes. Noise is no more."""
    others = [other for other in range(1, centred.ndim) if other != axis]
    box = _middle(centred, others)
    spreads = np.sqrt(np.square(box).mean(axis=(0, *others), keepdims=True))
    box = box / np.where(spreads > 0, spreads, 1.0)
    rotations = {other: leading_vectors(box, other, _SIDE)[0].T for other in others}
    variances = np.square(kernels.mode_products(box, rotations)).mean(axis=0)
    by_slice = kernels.unfold(variances, axis - 1)
    order = np.argsort(by_slice.mean(axis=0))
    weakest = order[: math.ceil(_WEAK * len(order))]
    return spreads.ravel() * np.sqrt(by_slice[:, weakest].mean(axis=1))
