"""Finding the patches that are most like each other."""

import itertools
import math

import numpy as np

from sklearn_tensor._algorithms.denoising import patches
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array, Shape

# Patches are compared by this many of their strongest coefficients, which hold little noise.
_FEATURES = 16
# A search covers about so many patches, but no more than this many along an axis.
_CANDIDATES = 24**3
_WIDEST = 48
# Taking minima over bundles of this size first is many times faster than a plain partition.
_BUNDLE = 16
_SAMPLE = 1000


def similar(guide: Array, patch: Shape, count: int) -> Array:
    """For each patch of a tiling, the corners of the `count` nearest, its own among them."""
    shape = guide.shape
    first = [windows.starts(length, side, side) for length, side in zip(shape, patch, strict=True)]
    room = tuple(length - side + 1 for length, side in zip(shape, patch, strict=True))
    features = _features(guide, patch, patches.flat_index(shape, first))
    corners = np.arange(guide.size).reshape(shape)

    side = min(_WIDEST, max(windows.cube(room, _CANDIDATES)))
    halo = max(1, side // 4)
    count = min(count, math.prod(min(length, halo + 1) for length in room))
    tiles = [
        np.array_split(own, min(len(own), max(1, round(2 * length / side))))
        for own, length in zip(first, room, strict=True)
    ]
    groups = []
    for tile in itertools.product(*tiles):
        window = tuple(
            slice(max(own[0] - halo, 0), min(own[-1] + halo + 1, length))
            for own, length in zip(tile, room, strict=True)
        )
        places = corners[window].ravel()
        own = np.searchsorted(places, patches.flat_index(shape, tile))
        groups.append(places[_nearest(features.take(places, axis=0), own, count)])
    return np.concatenate(groups)


def _nearest(points: Array, own: Array, count: int) -> Array:
    """The last column of `points` is minus half the squared norm of the others."""
    queries = -points[own]
    queries[:, -1] = -1
    width = -(-len(points) // _BUNDLE)
    distances = np.empty((len(own), _BUNDLE * width), points.dtype)
    np.matmul(queries, points.T, out=distances[:, : len(points)])
    distances[:, len(points) :] = np.inf
    rows = np.arange(len(own))[:, None]
    distances[rows[:, 0], own] = -np.inf
    if width <= 2 * count:
        return np.argpartition(distances, count - 1)[:, :count]
    least = distances.reshape(len(own), _BUNDLE, width).min(axis=1)
    bundles = np.argpartition(least, count - 1)[:, :count]
    chosen = (bundles[:, None] + width * np.arange(_BUNDLE)[:, None]).reshape(len(own), -1)
    values = distances.take(chosen + rows * distances.shape[1])
    return chosen[rows, np.argpartition(values, count - 1)[:, :count]]


def _features(guide: Array, patch: Shape, corners: Array) -> Array:
    """A row for each corner: coefficients in a basis that is a product over the axes."""
    flat = (guide - guide.mean()).ravel()
    index = corners[:: max(1, len(corners) // _SAMPLE), None] + patches.offsets(guide.shape, patch)
    sample = flat[index].reshape(-1, *patch)
    bases = [np.linalg.eigh(kernels.gram(sample, a + 1))[1].T for a in range(len(patch))]
    bases = [basis.astype(flat.dtype) for basis in bases]
    energies = np.square(kernels.mode_products(sample, dict(enumerate(bases, 1)))).sum(axis=0)
    strongest = np.argsort(-energies, axis=None)[:_FEATURES]
    wanted = np.transpose(np.unravel_index(strongest, patch))
    strides = [math.prod(guide.shape[axis + 1 :]) for axis in range(guide.ndim)]
    found = np.empty((len(wanted) + 1, guide.size - index[0, -1] + index[0, 0]), flat.dtype)

    pending = [(flat, 0, np.arange(len(wanted)))]
    while pending:
        values, axis, members = pending.pop()
        length = len(values) - (patch[axis] - 1) * strides[axis]
        shifted = np.stack([values[k * strides[axis] :][:length] for k in range(patch[axis])])
        if axis == guide.ndim - 1:
            found[members] = bases[axis][wanted[members, axis]] @ shifted
            continue
        rows = np.unique(wanted[members, axis])
        for row, filtered in zip(rows, bases[axis][rows] @ shifted, strict=True):
            pending.append((filtered, axis + 1, members[wanted[members, axis] == row]))
    found[-1] = -0.5 * np.einsum("ij,ij->j", found[:-1], found[:-1])
    return np.ascontiguousarray(found.T)
