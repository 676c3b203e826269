"""A single series as a matrix of its overlapping windows, and back."""

import math

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, Shape

#: A shorter series has too few windows to tell signal from noise.
SHORTEST = 64
_LONGEST_WINDOW = 64
_WINDOWS_PER_ENTRY = 8


def window_index(shape: Shape) -> Array:
    """The flat positions of each window's entries, as its row. A last axis may hold two parts."""
    length = max(shape)
    parts = math.prod(shape) // length
    width = min(_LONGEST_WINDOW, length // 8)
    starts = windows.starts(length, width, width // _WINDOWS_PER_ENTRY)
    index = parts * (starts[:, None] + np.arange(width))
    return np.concatenate([index + part for part in range(parts)])


def averaged(rows: Array, index: Array) -> Array:
    return np.bincount(index.ravel(), rows.ravel()) / np.bincount(index.ravel())
