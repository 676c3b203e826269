"""Single entries that stand far from their neighbours, as cosmic rays and hot pixels do."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# A spike is this many times as far from its neighbours' median as the entries around it are from
# theirs, and as the usual entry is.
_FAR = 7
# Neighbours lie along at most so many axes.
_MOST_AXES = 3
# Fewer than this may be a peak or a corner of the signal.
_FEWEST = 5
# A slice with this many times its share of the spikes, and so many times the chance in that on
# top, is a spectral line or in other units.
_CROWDED = 2.5
_CHANCE = 4


def found(array: Array, smooth: Sequence[int]) -> tuple[Array, Array]:
    """Which entries are spikes, and the median of each entry's neighbours."""
    axes = sorted(smooth, key=lambda axis: array.shape[axis])[-_MOST_AXES:]
    footprint = np.zeros([3 if axis in axes else 1 for axis in range(array.ndim)], bool)
    for place in itertools.product(*map(range, footprint.shape)):
        footprint[place] = sum(place[axis] != 1 for axis in axes) <= 2
    if len(axes) == 1:  # Two spikes side by side would outvote a single neighbour.
        footprint = np.ones([5 if axis in axes else 1 for axis in range(array.ndim)], bool)
    middle = ndimage.median_filter(array, footprint=footprint, mode="mirror")
    distances = np.abs(array - middle)
    # An entry that is itself the median has no distance, which says nothing of the noise.
    usual = np.median(distances[distances > 0]) if distances.any() else 0.0
    is_spike = distances > _FAR * usual
    places = np.nonzero(is_spike)
    around = []
    for steps in np.argwhere(footprint) - np.array(footprint.shape) // 2:
        shifted = zip(places, steps, array.shape, strict=True)
        around.append(distances[tuple(_mirrored(at + step, n) for at, step, n in shifted)])
    is_spike[places] = distances[places] > _FAR * np.median(around, axis=0)
    return is_spike, middle


def _mirrored(places: Array, length: int) -> Array:
    """So that an entry in a corner is not its own neighbour."""
    return (length - 1 - np.abs(length - 1 - np.abs(places))).clip(0)


def isolated(is_spike: Array) -> Array:
    """Without those that crowd a slice."""
    result = is_spike.copy()
    for axis, counts in enumerate(kernels.slice_sums(is_spike.astype(float))):
        most = max(_CROWDED * counts.mean() + _CHANCE * counts.mean() ** 0.5, _FEWEST)
        np.moveaxis(result, axis, 0)[counts > most] = False
    return result


def outweigh_the_rest(array: Array, is_spike: Array, expected: Array) -> bool:
    """Whether the isolated spikes hold more energy than all other detail and noise together."""
    is_spike = isolated(is_spike)
    if is_spike.sum() < _FEWEST:
        return False
    distances = np.abs(array - expected)
    squares = np.square(distances / distances.max())
    return bool(squares[is_spike].sum() > squares[~is_spike].sum() > 0)
