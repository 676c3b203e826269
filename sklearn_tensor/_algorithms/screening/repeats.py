"""Slices that repeat the one before them, as frames do after a change of their rate."""

import numpy as np

from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._typing import Array

_FIBRES = 64
_MOST_ENTRIES = 1 << 21
# With so few distinct slices, their being alike is the structure of the data.
_FEWEST_DISTINCT = 5


def find(tensor: Tensor) -> tuple[int, Array] | None:
    """The one axis that has repeats, and which of its slices are new."""
    sampler = tensor.sampler()
    suspects = {}
    for axis, length in enumerate(tensor.shape):
        if _FEWEST_DISTINCT < length <= min(_MOST_ENTRIES, tensor.size * 2) // _FIBRES:
            fibres = sampler.fibres(axis, 0, length, _FIBRES)
            is_blank = np.ptp(fibres[1:], axis=1) == 0
            repeats = (fibres[1:] == fibres[:-1]).all(axis=1) & ~is_blank
            if repeats.any():
                suspects[axis] = repeats
    if len(suspects) != 1:  # On several axes, it is an enlarged picture.
        return None
    [(axis, repeats)] = suspects.items()
    # The sample can only suspect. Every entry must agree.
    for window in windows.split(tensor.shape, _MOST_ENTRIES, [axis]):
        slices = np.moveaxis(tensor.read(window), axis, 0)
        repeats &= (slices[1:] == slices[:-1]).reshape(len(repeats), -1).all(axis=1)
    is_new = np.append(True, ~repeats)
    if is_new.all() or is_new.sum() < _FEWEST_DISTINCT:
        return None
    return axis, is_new
