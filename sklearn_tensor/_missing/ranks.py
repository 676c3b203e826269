"""The Tucker rank of a tensor whose gaps have been filled without one."""

from collections.abc import Sequence

import numpy as np

from sklearn_tensor._linalg import singular_values
from sklearn_tensor._solvers import planner
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# The least rank whose error is within this factor of the best is taken.
_NEARLY_BEST = 1.02
_MOST_RANK = 512
# Data plainly has a rank if its singular values fall by this factor at once,
_CLIFF = 3
# and those beyond hold less than this share of its spread.
_REST = 0.15
# An axis up to this length need not show such a fall.
_SHORT = 8


def plain_rank(estimate: Array) -> Rank | None:
    """An upper bound on the rank, if the data plainly has one."""
    estimate = estimate / (np.abs(estimate).max() or 1.0)
    spread = kernels.norm(estimate - estimate.mean())
    if estimate.ndim == 1 or not spread:
        return None
    rank = []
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


def best_rank(
    estimate: Array, held: Array, values: Array, caps: Rank, free: Sequence[int], center: bool
) -> Rank:
    """Truncate each `free` axis in turn, as best predicts the `values` that were `held` out."""
    if not len(held):
        return caps
    places = np.unravel_index(held, estimate.shape)
    if center:
        mean = estimate.mean(axis=0)
        estimate = estimate - mean
        values = values - mean[places[1:]]
    bases = {}
    for axis, cap in enumerate(caps):
        if cap is not None:
            most = min(cap, _MOST_RANK) if axis in free else cap
            bases[axis], _ = leading_vectors(estimate, axis, most)
    core = kernels.mode_products(estimate, {axis: basis.T for axis, basis in bases.items()})
    rank = list(core.shape)
    for axis in free:
        others = {a: basis[:, : rank[a]] for a, basis in bases.items() if a != axis}
        partial = kernels.mode_products(core[tuple(map(slice, rank))], others)
        # What each direction of this axis adds to each held entry.
        terms = np.moveaxis(partial, axis, -1)[places[:axis] + places[axis + 1 :]]
        guesses = np.cumsum(terms * bases[axis][places[axis]], axis=1)
        errors = np.linalg.norm(guesses - values[:, None], axis=0)
        rank[axis] = int(np.argmax(errors <= _NEARLY_BEST * errors.min())) + 1
    wanted = [None if cap is None else r for cap, r in zip(caps, rank, strict=True)]
    return planner.feasible_rank(estimate.shape, wanted)
