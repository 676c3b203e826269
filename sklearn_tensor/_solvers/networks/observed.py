"""CP by least squares on the observed entries alone. Each row has a normal matrix of its own."""

from dataclasses import replace

import numpy as np

from sklearn_tensor._factorizations.networks import khatri_rao
from sklearn_tensor._solvers.networks import als, cp
from sklearn_tensor._solvers.networks.constrained import Constraints
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# Sweeps that each start gets before the best goes on alone.
_TRIAL_SWEEPS = 20
# Unless a limit is given, the sweeps may take about so many multiply-adds in all.
_MOST_WORK = 3e10
# Passes over the columns of a factor that may not be negative.
_PASSES = 5
# The products of pairs of columns are formed for about so many entries at a time.
_PAIR_ENTRIES = 1 << 22


def polished(
    data: Array, starts: list[list[Array]], constraints: Constraints, stopping: als.Stopping
) -> tuple[list[Array], list[float]]:
    """The best factors for `data`, which has NaN in its gaps, and each sweep's squared error."""
    is_seen = ~np.isnan(data)
    known = np.where(is_seen, data, 0.0)
    total = kernels.sum_of_squares(known)
    values = [kernels.unfold(known, axis) for axis in range(data.ndim)]
    masks = [kernels.unfold(is_seen, axis).astype(float) for axis in range(data.ndim)]
    rank = starts[0][0].shape[1]
    # It keeps components from cancelling, and rows with few entries from running off.
    least = min(np.sum(np.square(known - _expanded(start))[is_seen]) for start in starts)
    ridge = cp.RIDGE * min(least / total, 1.0) * is_seen.mean()

    def sweep(factors: list[Array]) -> tuple[list[Array], float]:
        factors = constraints.imposed(factors)
        weights = np.prod([np.linalg.norm(factor, axis=0) for factor in factors], axis=0)
        factors = [cp.unit_columns(factor) for factor in factors]
        for axis in reversed(range(data.ndim)):
            if axis in constraints.fixed:
                continue
            positive = constraints.positive[axis]
            basis = khatri_rao(factors[:axis] + factors[axis + 1 :]).T
            right_sides = values[axis] @ basis
            normals = _normal_matrices(masks[axis], basis)
            rows = _solved(factors[axis] * weights, right_sides, normals, ridge, positive)
            weights = np.linalg.norm(rows, axis=0)
            factors[axis] = cp.unit_columns(rows) if axis else rows
        fitted = np.einsum("ij,ijk,ik->", rows, normals, rows)
        return factors, float(2 * np.vdot(rows, right_sides) - fitted)

    affordable = max(int(_MOST_WORK / (data.size * data.ndim * rank**2)), _TRIAL_SWEEPS)
    limited = replace(stopping, max_iter=stopping.max_iter or min(affordable, 1000))
    factors, errors = als.best_run(starts, sweep, total, limited, trial_sweeps=_TRIAL_SWEEPS)
    # The starts may have been far off, and the ridge too strong.
    ridge = cp.RIDGE * errors[-1] / total * is_seen.mean()
    return als.best_run([factors], sweep, total, limited)


def _expanded(factors: list[Array]) -> Array:
    return (factors[0] @ khatri_rao(factors[1:])).reshape([len(factor) for factor in factors])


def _normal_matrices(mask: Array, basis: Array) -> Array:
    rank = basis.shape[1]
    first, second = np.triu_indices(rank)
    step = max(_PAIR_ENTRIES // len(first), 1)
    upper = np.zeros((len(mask), len(first)))
    for start in range(0, len(basis), step):
        part = basis[start : start + step]
        upper += mask[:, start : start + step] @ (part[:, first] * part[:, second])
    normals = np.empty((len(mask), rank, rank))
    normals[:, first, second] = upper
    normals[:, second, first] = upper
    return normals


def _solved(rows: Array, right_sides: Array, normals: Array, ridge: float, positive: bool) -> Array:
    """A row that nothing was seen of stays as it is."""
    is_seen = np.trace(normals, axis1=1, axis2=2)[:, None] > 0
    normals = normals + max(ridge, 1e-12) * np.eye(rows.shape[1])
    if not positive:
        return np.where(is_seen, np.linalg.solve(normals, right_sides[..., None])[..., 0], rows)
    result = rows.copy()
    for column in list(range(rows.shape[1])) * _PASSES:
        slope = right_sides[:, column] - np.vecdot(normals[:, column], result)
        # A column of zeros could never come back.
        result[:, column] = np.maximum(
            result[:, column] + slope / normals[:, column, column], 1e-16
        )
    return np.where(is_seen, result, rows)
