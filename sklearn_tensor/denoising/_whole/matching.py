"""Finding the patches that are most like each other."""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.denoising._whole import patches

# A search covers about so many patches for each one that it finds,
_CANDIDATES_EACH = 375
# but no more than this many in all, and along an axis.
_MOST_CANDIDATES = 15_000
_WIDEST = 48
# Candidates are dealt into about so many bundles for each patch that is wanted. Keeping the best
# of each is many times faster than a partition of them all.
_BUNDLES_EACH = 12
_LARGEST_BUNDLE = 16


def similar(guide: Array, patch: Shape, count: int, blur: float, wide: bool = False) -> Array:
    """For each patch of a tiling, the corners of `count` that are near it, its own among them.

    `guide` has channels on axis 0. Patches are compared by a few sums of boxes, which hold little
    noise. Each box has about the share `blur` of a patch's side. If `wide`, the searches
    overlap, so that each patch lies near the middle of its own, which finds what has moved.
    """
    shape = guide.shape[1:]
    sums = _box_sums(guide, patch, blur)
    side = min(_WIDEST, min(_CANDIDATES_EACH * count, _MOST_CANDIDATES) ** (1 / len(shape)))
    searches = _overlapping_searches if wide else _searches
    per_axis = [searches(length, size, side) for length, size in zip(shape, patch, strict=True)]
    narrowest = [min(span.stop - span.start for span, _ in axis) for axis in per_axis]
    count = min(count, math.prod(narrowest))
    corners = np.arange(math.prod(shape)).reshape(shape)
    groups = []
    for search in itertools.product(*per_axis):
        window, own = zip(*search, strict=True)
        places = corners[window]
        features = sums[(..., *window)].reshape(-1, places.size)
        found = nearest(features, patches.flat_index(places.shape, own), count)
        groups.append(places.ravel()[found])
    return np.concatenate(groups)


def nearest(features: Array, own: Array, count: int) -> Array:
    """For each of the columns `own`: the nearest column of each of the `count` nearest bundles."""
    total = features.shape[1]
    depth = min(max(total // (_BUNDLES_EACH * count), 1), _LARGEST_BUNDLE)
    # With a count of bundles that shares no factor with the box, neighbours are dealt apart.
    n_bundles = -(-total // depth)
    while depth > 1 and math.gcd(n_bundles, total) > 1:
        n_bundles += 1
    # One product gives each squared distance, less what is the same for all candidates.
    points = np.zeros((len(features) + 1, depth * n_bundles), features.dtype)
    np.subtract(features, features[:, own].mean(axis=1, keepdims=True), out=points[:-1, :total])
    points[-1] = np.einsum("ij,ij->j", points[:-1], points[:-1]) / 2
    queries = -points[:, own].T
    queries[:, -1] = 1
    distances = queries @ points
    distances[:, total:] = np.inf
    rows = np.arange(len(own))
    distances[rows, own] = -np.inf
    dealt = distances.reshape(len(own), depth, n_bundles)
    bundles = np.argpartition(dealt.min(axis=1), count - 1)[:, :count]
    return bundles + n_bundles * dealt[rows[:, None], :, bundles].argmin(axis=2)


def _box_sums(guide: Array, patch: Shape, blur: float) -> Array:
    """A view with the corners on its last axes, and up to three sums a side before them."""
    steps = [max(1, round(side * (1 - blur) / 2)) for side in patch]
    room = [length - side + 1 for length, side in zip(guide.shape[1:], patch, strict=True)]
    for axis, (side, step) in enumerate(zip(patch, steps, strict=True), 1):
        width = max(1, side - 2 * step)
        shifted = np.moveaxis(sliding_window_view(guide, width, axis), -1, 0)
        guide = sum(shifted[1:], shifted[0])
    view = sliding_window_view(guide, tuple(room), tuple(range(1, guide.ndim)))
    return view[:, *(slice(None, None, step) for step in steps)]


def _searches(length: int, size: int, side: float) -> list[tuple[slice, Array]]:
    """Spans of corners that do not overlap, each with the corners of the tiling within it."""
    room = length - size + 1
    own = windows.starts(length, size, size)
    parts = np.array_split(own, min(max(round(room / side), 1), len(own)))
    middles = [(before[-1] + after[0] + 1) // 2 for before, after in itertools.pairwise(parts)]
    edges = itertools.pairwise([0, *middles, room])
    return [(slice(lo, hi), part - lo) for part, (lo, hi) in zip(parts, edges, strict=True)]


def _overlapping_searches(length: int, size: int, side: float) -> list[tuple[slice, Array]]:
    """Spans of `side` corners, each around the corners of the tiling in its middle half."""
    room = length - size + 1
    if room <= side:
        return _searches(length, size, side)
    searches = []
    for inner, own in _searches(length, size, side / 2):
        own = own + inner.start
        width = max(round(side), own[-1] - own[0] + 1)
        start = int(np.clip((own[0] + own[-1] + 1 - width) // 2, 0, room - width))
        searches.append((slice(start, start + width), own - start))
    return searches
