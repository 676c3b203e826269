"""Least squares on the observed entries alone, for tensors that are truly of low rank."""

import math
from dataclasses import dataclass

import numpy as np
from tqdm.auto import tqdm

from sklearn_tensor._linalg import eigh_descending, orthonormalize
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

_MOST_SWEEPS = 500
# It ends when the loss has fallen by less than this share in so many sweeps, or is rounding.
_LEAST_GAIN = 2e-3
_PATIENCE = 4
_ROUNDING = 1e-19
# Sweeps overshoot by at most this share. Their step grows by this factor while the loss falls.
_MOMENTUM = 0.6
_GROWTH = 1.3
# A residual whose neighbours correlate more than this still holds signal.
_WHITE = 0.1
# From this sweep on, such a residual ends the work.
_FIRST_LOOK = 12
_LONGEST_GRAM = 2048


@dataclass(frozen=True)
class Polished:
    estimate: Array
    #: The mean squared residual, raised to what it would be on new entries.
    expected_error: float
    has_settled: bool


def polish(
    data: Array, rank: Rank, start: Array | None, mean_axes: tuple[int, ...], verbose: bool
) -> Polished | None:
    """From a complete `start`, or from the data. None if it is plainly not of this rank.

    Each round moves the observed entries of the estimate toward the data, and brings the result
    back to the rank with one sweep. A round that raises the loss is undone, with a shorter step.
    Beside the model stands an offset that is constant along `mean_axes`, if there are any.
    """
    seen = np.flatnonzero(~np.isnan(data))
    values = data.take(seen)
    most = data.size / len(seen)
    sizes = [r or n for r, n in zip(rank, data.shape, strict=True)]
    freedom = math.prod(sizes) + sum(r * (n - r) for r, n in zip(sizes, data.shape, strict=True))
    if mean_axes:
        freedom += data.size // math.prod(data.shape[axis] for axis in mean_axes)
    if 1.5 * freedom > len(seen):
        return None
    if start is None:
        start = np.nan_to_num(data) * most
        factors = {a: _leading(start, a, r, 1 / most) for a, r in enumerate(rank) if r}
    else:
        factors = {a: _leading(start, a, r, 1.0) for a, r in enumerate(rank) if r}
    offset = start.mean(mean_axes, keepdims=True) if mean_axes else None
    estimate, offset = _swept(start, factors, offset, mean_axes)
    before = estimate
    losses = [kernels.sum_of_squares(values - estimate.take(seen))]
    step = max(most / 4, 1.0)
    floor = _ROUNDING * kernels.sum_of_squares(values)
    streak = 0
    for number in tqdm(range(1, _MOST_SWEEPS + 1), "polishing", disable=not verbose, unit="sweep"):
        target = estimate - before
        target *= min(streak / (streak + 3), _MOMENTUM)
        target += estimate
        there = target.take(seen)
        target.put(seen, there + step * (values - there))
        trial_factors = dict(factors)
        trial, trial_offset = _swept(target, trial_factors, offset, mean_axes)
        loss = kernels.sum_of_squares(values - trial.take(seen))
        if loss > losses[-1] and (step > 1 or streak):
            step = max(step / 2, 1.0)
            streak = 0
            continue
        before = estimate
        estimate = trial
        factors = trial_factors
        offset = trial_offset
        streak = streak + 1
        step = min(step * _GROWTH, most)
        losses.append(loss)
        gain = 1 - loss / (losses[-1 - _PATIENCE] or 1.0) if len(losses) > _PATIENCE else 1.0
        if has_settled := loss <= floor or gain < _LEAST_GAIN:
            break
        if number >= _FIRST_LOOK and gain < 0.05 and not _is_white(data - estimate):
            return None
    else:
        has_settled = False
    if losses[-1] > 1e10 * floor and not _is_white(data - estimate):
        return None
    return Polished(estimate, losses[-1] * len(seen) / (len(seen) - freedom) ** 2, has_settled)


def _leading(array: Array, axis: int, rank: int, share: float) -> Array:
    """Zeros in the gaps inflate the diagonal of the Gram matrix by one over the observed share."""
    if array.shape[axis] > min(_LONGEST_GRAM, array.size // array.shape[axis]):
        return leading_vectors(array, axis, rank)[0]
    gram = kernels.gram(array, axis)
    np.fill_diagonal(gram, share * np.diag(gram))
    return eigh_descending(gram)[1][:, :rank]


def _swept(
    target: Array, factors: dict[int, Array], offset: Array | None, mean_axes: tuple[int, ...]
) -> tuple[Array, Array | None]:
    """One HOOI sweep, with a power step for each factor, and the offset. It updates `factors`."""
    if mean_axes == (0,):  # A centred model has the mean sample itself, which needs no search.
        offset = target.mean(axis=0, keepdims=True)
    core = target if offset is None else target - offset
    for axis in sorted(factors):
        later = {a: factor.T for a, factor in factors.items() if a > axis}
        small = kernels.unfold(kernels.mode_products(core, later), axis)
        factors[axis] = orthonormalize(small @ orthonormalize(small.T @ factors[axis]))
        core = kernels.mode_product(core, factors[axis].T, axis)
    estimate = np.ascontiguousarray(kernels.mode_products(core, factors))
    if offset is None:
        return estimate, None
    offset = target.mean(mean_axes, keepdims=True) - estimate.mean(mean_axes, keepdims=True)
    estimate += offset
    return estimate, offset


def _is_white(residual: Array) -> bool:
    variance = np.nanmean(np.square(residual))
    for axis in range(residual.ndim):
        fibres = np.moveaxis(residual, axis, 0)
        products = fibres[1:] * fibres[:-1]
        products = products[~np.isnan(products)]
        if len(products) and products.mean() > (_WHITE + 2 / math.sqrt(len(products))) * variance:
            return False
    return True
