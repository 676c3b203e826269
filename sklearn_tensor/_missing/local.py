"""A quick fill from the nearest observed entries."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array

# An axis is smooth if entries one or two apart correlate more than this, in so many pairs.
_SMOOTH = 0.6
_FEWEST_PAIRS = 16


def means(values: Array, seen: Array, axes: Sequence[int]) -> Array:
    """`values` is 0 in the gaps, and stays so where nothing is seen along the `axes`."""
    return _means(values, seen.astype(values.dtype), tuple(axes))


def smooth_axes(values: Array, seen: Array) -> list[int]:
    """Of centred `values`, which are 0 in the gaps."""

    def is_smooth(axis: int, lag: int) -> bool:
        rows = np.moveaxis(values, axis, 0)
        known = np.moveaxis(seen, axis, 0)
        both = known[lag:] & known[:-lag]
        first = rows[lag:] * both
        second = rows[:-lag] * both
        spread = float(np.square(first).sum() + np.square(second).sum()) / 2
        return bool(both.sum() >= _FEWEST_PAIRS and (first * second).sum() > _SMOOTH * spread)

    return [axis for axis in range(values.ndim) if is_smooth(axis, 1) or is_smooth(axis, 2)]


def _means(sums: Array, counts: Array, axes: tuple[int, ...]) -> Array:
    """Where there are none, those of a grid half as fine, blurred."""
    result = sums / np.maximum(counts, 1)
    is_empty = counts == 0
    if not is_empty.any() or all(sums.shape[axis] == 1 for axis in axes):
        return result
    for axis in axes:
        starts = np.arange(0, sums.shape[axis], 2)
        sums, counts = (np.add.reduceat(each, starts, axis) for each in (sums, counts))
    coarse = _means(sums, counts, axes)
    for axis in axes:
        coarse = coarse.repeat(2, axis)
    np.copyto(result, coarse[windows.everything(result.shape)], where=is_empty)
    for _ in range(2):
        np.copyto(result, ndimage.uniform_filter(result, 3, axes=axes), where=is_empty)
    return result
