"""Filling a table with many rows: exact EM for a Gaussian with one full covariance."""

import numpy as np

from sklearn_tensor._typing import Array

_ROUNDS = 12
# The covariance is pulled toward its diagonal, as by so many rows for each column.
_PULL = 0.2
_ROWS_PER_COLUMN = 4
# A round inverts a matrix over the gaps of each row. All of them may hold so many entries.
_MOST_ENTRIES = 1 << 21


def suits(data: Array) -> bool:
    if data.ndim != 2 or len(data) < _ROWS_PER_COLUMN * data.shape[1]:
        return False
    most_gaps = int(np.isnan(data).sum(axis=1).max())
    return len(data) * max(most_gaps**2, data.shape[1]) <= _MOST_ENTRIES


def fill(data: Array, start: Array) -> Array:
    """Each gap gets its regression on the rest of its row. `start` is a first guess of all."""
    count, width = data.shape
    is_gap = np.isnan(data)
    rows = np.where(is_gap, start, data)
    # The columns of each row's gaps, padded to one length by some that `is_real` switches off.
    columns = np.argsort(~is_gap, axis=1, kind="stable")[:, : is_gap.sum(axis=1).max()]
    is_real = np.take_along_axis(is_gap, columns, axis=1)
    are_real = is_real[:, :, None] & is_real[:, None, :]
    pairs = columns[:, :, None] * width + columns[:, None, :]
    doubt: Array = np.zeros((width, width))
    for _ in range(_ROUNDS):
        centred = rows - rows.mean(axis=0)
        scatter = centred.T @ centred + doubt
        spreads = np.maximum(np.diag(scatter), 1e-12 * scatter.max() or 1.0)
        precision = np.linalg.inv(scatter / count + np.diag(_PULL * width * spreads / count**2))
        blocks = np.where(are_real, precision.take(pairs), np.eye(columns.shape[1]))
        covariances = np.linalg.inv(blocks) * are_real
        slopes = np.take_along_axis(centred @ precision, columns, axis=1)
        steps = np.einsum("rij,rj->ri", covariances, slopes)
        rows[np.arange(count)[:, None], columns] -= steps
        doubt = np.bincount(pairs.ravel(), covariances.ravel(), width**2).reshape(width, width)
    return rows
