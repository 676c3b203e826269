"""A single series as a matrix of its overlapping windows, and back."""

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array

#: A shorter series has too few windows to tell signal from noise.
SHORTEST = 64
_LONGEST_WINDOW = 64
_WINDOWS_PER_ENTRY = 8


def window_index(length: int) -> Array:
    """The positions of each window's entries, as its row."""
    width = min(_LONGEST_WINDOW, length // 8)
    starts = windows.starts(length, width, width // _WINDOWS_PER_ENTRY)
    return starts[:, None] + np.arange(width)


def averaged(rows: Array, index: Array) -> Array:
    return np.bincount(index.ravel(), rows.ravel()) / np.bincount(index.ravel())
