"""A complete tensor in the place of one with gaps: for a fit at a rank, or without one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._algorithms.completion import gaussian, low_rank
from sklearn_tensor._algorithms.tucker import planner
from sklearn_tensor._algorithms.tucker.plan import Rank
from sklearn_tensor._algorithms.tucker.unfolding import Unfolding
from sklearn_tensor._linalg import singular_values
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array

# This share of the observed entries, but at most so many, is held out to judge by.
_HELD_OUT, _MOST_HELD_OUT = 0.05, 5000
# The least rank whose error is within this factor of the best is taken.
_NEAR = 1.02
_MOST_RANK = 512
# A fit whose squared error on new entries is within this factor of the expected one is sound.
_SOUND = 1.4
# Data plainly has a rank if, on each axis that is not short, the singular values fall by this
# factor at once, and the rest hold less than this share of the spread.
_CLIFF, _REST, _SHORT = 3, 0.15, 8


@dataclass(frozen=True)
class Completion:
    tensor: Array
    rank: Rank
    has_settled: bool


def for_fit(
    data: Array, rank: Rank, free: Sequence[int], center: bool, verbose: bool
) -> Completion:
    """The gaps as suits a Tucker model of this rank, which is chosen on the `free` axes."""
    gaps = np.isnan(data)
    seen = np.flatnonzero(~gaps)
    count = min(int(_HELD_OUT * len(seen)), _MOST_HELD_OUT)
    unit = float(np.nanmax(np.abs(data))) or 1.0
    scaled = np.ascontiguousarray(data, float) / unit
    held = np.random.default_rng(0).choice(seen, count, replace=False)
    train = scaled.copy()
    train.put(held, np.nan)

    def error(estimate: Array) -> float:
        return kernels.sum_of_squares(estimate.take(held) - scaled.take(held)) / max(count, 1)

    def completed(estimate: Array, has_settled: bool) -> Completion:
        return Completion(
            np.where(gaps, estimate * unit, data).astype(data.dtype), rank, has_settled
        )

    def on_all(start: Array) -> Completion | None:
        final = low_rank.polish(scaled, rank, start, center, verbose)
        return None if final is None else completed(final.estimate, final.has_settled)

    # Least squares says nothing of a slice that it never sees.
    may_polish = count > 0 and any(rank) and all(map(np.all, kernels.slices_with_any(~gaps)))
    if may_polish and not free and (first := low_rank.polish(train, rank, None, center, verbose)):
        is_sound = error(first.estimate) < _SOUND * first.expected_error + 1e-12
        # A fit that explains little may be sound only because it is stuck.
        is_sound = is_sound and first.expected_error < 0.5 * np.var(scaled.take(seen))
        if is_sound and (result := on_all(first.estimate)):
            return result
    fill = gaussian.fill(train, verbose)
    if free:
        rank = _chosen_rank(fill.mean, held, scaled.take(held), rank, free, center)
    second = low_rank.polish(train, rank, fill.mean, center, verbose) if may_polish else None
    if second and error(second.estimate) < error(fill.mean) and (result := on_all(second.estimate)):
        return result
    return completed(fill.mean, fill.has_settled)


def filled(data: Array, verbose: bool) -> tuple[Array, gaussian.Fill]:
    """The gaps filled without a rank, unless the data plainly has one."""
    fill = gaussian.fill(data, verbose)
    if rank := _plain_rank(fill.mean):
        done = for_fit(data, rank, range(data.ndim), False, verbose)
        return done.tensor, replace(fill, has_settled=done.has_settled)
    return np.where(np.isnan(data), fill.mean, data).astype(data.dtype), fill


def _plain_rank(estimate: Array) -> Rank | None:
    estimate = estimate / (np.abs(estimate).max() or 1.0)
    spread, rank = kernels.norm(estimate - estimate.mean()), []
    if estimate.ndim == 1 or not spread:
        return None
    for axis, length in enumerate(estimate.shape):
        rows = kernels.unfold(estimate, axis)
        values = singular_values(rows[:: -(-length // _MOST_RANK)])
        values = np.maximum(values, 1e-7 * values[0])[: len(values) // 2 + 2]
        falls = np.flatnonzero(values[:-1] > _CLIFF * values[1:])
        if len(falls) and kernels.norm(values[falls[-1] + 1 :]) < _REST * spread:
            rank.append(int(falls[-1]) + 1)
        elif length <= _SHORT < max(estimate.shape):
            rank.append(length)
        else:
            return None
    return planner.feasible_rank(estimate.shape, rank)


def _chosen_rank(
    estimate: Array, held: Array, values: Array, caps: Rank, free: Sequence[int], center: bool
) -> Rank:
    if not len(held):
        return caps
    places = np.unravel_index(held, estimate.shape)
    if center:
        mean = estimate.mean(axis=0)
        estimate, values = estimate - mean, values - mean[places[1:]]
    bases = {}
    for axis, cap in enumerate(caps):
        if cap is not None:
            matrix = Unfolding(Tensor.of(np.ascontiguousarray(estimate)), axis)
            most = min(cap, matrix.max_rank, _MOST_RANK if axis in free else cap)
            bases[axis] = matrix.svd(most)[0]
    core = kernels.mode_products(estimate, {axis: basis.T for axis, basis in bases.items()})
    rank = list(core.shape)
    for axis in free:
        others = {a: basis[:, : rank[a]] for a, basis in bases.items() if a != axis}
        partial = kernels.mode_products(core[tuple(map(slice, rank))], others)
        terms = np.moveaxis(partial, axis, -1)[places[:axis] + places[axis + 1 :]]
        guesses = np.cumsum(terms * bases[axis][places[axis]], axis=1)
        errors = np.linalg.norm(guesses - values[:, None], axis=0)
        rank[axis] = int(np.argmax(errors <= _NEAR * errors.min())) + 1
    wanted = [None if cap is None else r for cap, r in zip(caps, rank, strict=True)]
    return planner.feasible_rank(estimate.shape, wanted)
