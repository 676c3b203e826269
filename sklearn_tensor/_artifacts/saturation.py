"""Entries that a sensor or a file format has clipped, at either end. They have lost their noise."""

import numpy as np

from sklearn_tensor._typing import Array

# An end is a limit if it is this many times as common as the next value, and has so many entries.
_PILED = 3
_FEWEST = 8
# Slices and fibres with more than this share of clipped entries are left out.
_MOST_IN_A_SLICE = 0.25
_MOST_IN_A_FIBRE = 0.05


def clipped(values: Array) -> Array:
    is_clipped = np.zeros(values.shape, bool)
    for signed in (values, -values):
        at_end = signed == signed.max()
        count = np.count_nonzero(at_end)
        if count >= _FEWEST:
            next_value = np.where(at_end, -np.inf, signed).max()
            if count > _PILED * np.count_nonzero(signed == next_value):
                is_clipped |= at_end
    return is_clipped


def unclipped_part(matrix: Array) -> tuple[Array, Array]:
    """Which rows and columns of a sample of fibres show their noise; all, if too few do."""
    is_clipped = clipped(matrix)
    rows = is_clipped.mean(axis=1) <= _MOST_IN_A_SLICE
    if rows.mean() < 0.5:
        return np.ones(len(matrix), bool), np.ones(matrix.shape[1], bool)
    columns = is_clipped[rows].mean(axis=0) <= _MOST_IN_A_FIBRE
    if columns.sum() < max(2 * rows.sum(), len(columns) / 4):
        columns[:] = True
    return rows, columns
