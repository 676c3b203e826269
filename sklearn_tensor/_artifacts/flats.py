"""Entries without noise: borders, masks and dead channels repeat one value exactly."""

import numpy as np

from sklearn_tensor._typing import Array

#: So many equal neighbours are no accident, even in integers with a noise of 1.
RUN = 8


def in_runs(block: Array, run: int = RUN, axes: tuple[int, ...] | None = None) -> Array | None:
    """Which entries lie in a run of equal ones along some axis; None if none does.

    `run` is a power of two.
    """
    flat = None
    for axis in range(block.ndim) if axes is None else axes:
        values = np.moveaxis(block, axis, 0)
        if len(values) < run:
            continue
        starts = values[1:] == values[:-1]
        length = 1
        while length < run - 1 and starts.any():
            step = min(length, run - 1 - length)
            starts = starts[step:] & starts[:-step]
            length = length + step
        if not starts.any():
            continue
        if flat is None:
            flat = np.zeros_like(block, bool)
        covered = np.zeros_like(values, bool)
        covered[: len(starts)] = starts
        for step in (1 << power for power in range(run.bit_length() - 1)):
            covered[step:] |= covered[:-step].copy()
        flat |= np.moveaxis(covered, 0, axis)
    return flat


def noisy_part(matrix: Array) -> tuple[Array, Array]:
    """Which rows and columns of a sample of fibres have no flat entry."""
    columns = (matrix != matrix[0]).any(axis=0) | (len(matrix) < RUN)
    rows = np.ones(len(matrix), bool)
    if columns.sum() >= RUN:
        first = matrix[:, columns.argmax(), None]
        rows = ((matrix != first) & columns).any(axis=1)
    flat = in_runs(matrix if rows.all() else matrix[rows], axes=(0,))
    return rows, columns if flat is None else columns & ~flat.any(axis=0)


def noisy_tiles(tiles: Array) -> Array:
    """Which tiles have no value that is far more common in them than the next."""
    ordered = np.sort(tiles.reshape(len(tiles), -1), axis=1)
    is_new = np.ones(ordered.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=is_new[:, 1:])
    if is_new.all():
        return np.ones(len(tiles), bool)
    starts = np.flatnonzero(is_new)
    counts = np.zeros(ordered.shape, np.int32)
    counts.ravel()[starts] = np.diff(starts, append=ordered.size)
    counts.sort(axis=1)
    return counts[:, -1] <= 2 * counts[:, -2:][:, 0] + 1
