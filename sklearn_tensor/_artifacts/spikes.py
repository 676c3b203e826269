"""Single entries that stand far from their neighbours, as cosmic rays and hot pixels do."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sklearn_tensor._tensor import kernels, windows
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
# A narrow line that drifts has its next peak within a box of this side.
_TRACK = 7
# Real detail has neighbours of the same sign, along two axes, more often than this.
_CLUMPED = 0.25


def found(array: Array, smooth: Sequence[int]) -> tuple[Array, Array]:
    """Which entries are spikes, and the median of each entry's neighbours."""
    axes = sorted(smooth, key=lambda axis: array.shape[axis])[-_MOST_AXES:]
    footprint = ndimage.generate_binary_structure(len(axes), connectivity=2)
    if len(axes) == 1:  # Two spikes side by side would outvote a single neighbour.
        footprint = np.ones(5, bool)
    footprint = np.expand_dims(footprint, [axis for axis in range(array.ndim) if axis not in axes])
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


def are_scattered(is_spike: Array) -> bool:
    """Whether most of them lie alone, as far as chance allows, and not along a line."""
    window = [_TRACK if length > _TRACK else 1 for length in is_spike.shape]
    others = ndimage.uniform_filter(is_spike.astype(np.float32), window, mode="constant")
    is_alone = others[is_spike] * np.prod(window) < 1.5
    return bool(is_alone.sum() >= 0.5 * is_spike.sum() * (1 - is_spike.mean()) ** np.prod(window))


def are_clumped(signs: Array) -> bool:
    """Whether entries of +1 or -1 among zeros have like neighbours along two axes or more."""
    along_each = (np.moveaxis(signs, axis, 0) for axis in range(signs.ndim))
    alike = [np.sum(each[1:] * each[:-1]) for each in along_each]
    return bool(np.greater(alike, _CLUMPED * np.count_nonzero(signs)).sum() > 1)


def _are_corners(array: Array, is_spike: Array, distances: Array) -> Array:
    """Which of the spikes have a neighbour of like value along two axes, as in a flat patch."""
    places = np.nonzero(is_spike)
    like_axes = np.zeros(len(places[0]), int)
    for axis in (axis for axis, length in enumerate(array.shape) if length > 1):
        sides = (_mirrored(places[axis] + step, array.shape[axis]) for step in (-1, 1))
        neighbours = np.array([array[windows.replaced(places, axis, side)] for side in sides])
        like_axes += np.abs(neighbours - array[places]).min(axis=0) < distances[places] / 2
    return like_axes > 1


def outweigh_the_rest(array: Array, is_spike: Array, expected: Array) -> bool:
    """Whether the isolated spikes hold more energy than all other detail and noise together."""
    is_spike = isolated(is_spike)
    distances = np.abs(array - expected)
    is_spike[is_spike] = ~_are_corners(array, is_spike, distances)
    if is_spike.sum() < _FEWEST:
        return False
    squares = np.square(distances / distances.max())
    return bool(squares[is_spike].sum() > squares[~is_spike].sum() > 0)
