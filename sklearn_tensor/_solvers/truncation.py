"""Where to cut a core whose slices are ordered: for the least risk, or the fewest numbers."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, Shape

# About this many ranks are scored at once. The search then closes in on the best of them.
_GRID_POINTS = 1 << 14
_LEAST_PER_AXIS = 10

#: Scores a grid of ranks, given as arrays that broadcast, from the energy that each discards.
Score = Callable[[Array, list[Array]], Array]


def least_risk_rank(core: Array, shape: Shape, free: Sequence[int], variance: float) -> Shape:
    """The truncation on the `free` axes that minimizes ``discarded + 2 variance dof``."""
    squares = np.square(core, dtype=np.float64)
    slices = kernels.slice_sums(squares)
    extras = {a: np.cumsum(leaning(slices[a], shape[a], variance)) for a in free}

    def risk(discarded: Array, ranks: list[Array]) -> Array:
        entries = math.prod(ranks)
        dof = entries + sum(map(_factor_dof, ranks, shape))
        dof = dof + sum(entries / ranks[a] * extras[a][ranks[a].astype(int) - 1] for a in free)
        return discarded + 2 * variance * dof

    best, least = _best_rank(squares, free, risk)
    if least < slices[0].sum():
        return best
    # Where the model is no better than none at all, the smallest one is the nearest to none.
    return tuple(1 if axis in free else length for axis, length in enumerate(core.shape))


def smallest_rank(core: Array, shape: Shape, free: Sequence[int], budget: float) -> Shape:
    """The truncation with the fewest parameters that discards at most `budget`."""

    def size(discarded: Array, ranks: list[Array]) -> Array:
        parameters = math.prod(ranks) + sum(ranks[axis] * shape[axis] for axis in free)
        return np.where(discarded <= budget, parameters, np.inf)

    return _best_rank(np.square(core, dtype=np.float64), free, size)[0]


def leaning(energies: Array, length: int, variance: float) -> Array:
    """The extra degrees of freedom of each entry in slices of a core with these energies.

    A weak direction of a long axis leans toward the noise, and inflates its whole slice.
    """
    noise = variance * (length - len(energies) / 2)
    return noise / np.maximum(energies, 2 * noise)


def _factor_dof(rank: Array, length: int) -> Array:
    # A factor adapts to the noise more than its count of parameters says. At a weight of
    # 1 the threshold could sit right on the edge of the noise's spectrum, which moreover
    # wavers by the power -2/3 of the length. That excess does not fall again at high ranks, or a
    # short axis would be cheaper whole than truncated.
    lower = np.minimum(rank, length / 2)
    excess = (0.05 + 5 * length ** (-2 / 3)) * lower * (length - lower)
    return rank * (length - rank) + excess


def _best_rank(squares: Array, free: Sequence[int], score: Score) -> tuple[Shape, float]:
    long_axes = sum(squares.shape[axis] > _LEAST_PER_AXIS for axis in free)
    count = max(round(_GRID_POINTS ** (1 / max(long_axes, 1))), _LEAST_PER_AXIS)
    bounds = [(1 if axis in free else n, n) for axis, n in enumerate(squares.shape)]
    best = squares.shape
    while True:
        grids = [_grid(*pair, count, rank) for pair, rank in zip(bounds, best, strict=True)]
        scores = score(_discarded(squares, grids), list(np.ix_(*(1.0 * g for g in grids))))
        place = np.unravel_index(np.argmin(scores), scores.shape)
        best = tuple(int(grid[at]) for grid, at in zip(grids, place, strict=True))
        if all(len(grid) == grid[-1] - grid[0] + 1 for grid in grids):
            return best, float(scores[place])
        reach = count // 5
        bounds = [
            (low, high) if high - low < count else (g[max(at - reach, 0)], g[: at + reach + 1][-1])
            for (low, high), g, at in zip(bounds, grids, place, strict=True)
        ]


def _grid(low: int, high: int, count: int, best: int) -> Array:
    if high - low < count:
        return np.arange(low, high + 1)
    # Finer at low ranks, where one more matters most.
    return np.unique([*np.rint(np.linspace(low**0.5, high**0.5, count) ** 2).astype(int), best])


def _discarded(squares: Array, grids: list[Array]) -> Array:
    """What each truncation of the grid discards.

    An entry is counted at the first axis on which it falls outside. That makes every term
    positive: a difference of cumulative sums would lose small errors to rounding.
    """
    bins = {
        axis: np.searchsorted(grid, np.arange(1, length + 1))
        == np.arange(len(grid) + (grid[-1] < length))[:, None]
        for axis, (grid, length) in enumerate(zip(grids, squares.shape, strict=True))
    }
    energy = kernels.mode_products(squares, bins)
    discarded = np.zeros([len(g) for g in grids])
    for axis in range(energy.ndim):
        before = (slice(None),) * axis
        here = energy.sum(axis=tuple(range(axis + 1, energy.ndim)), keepdims=True)
        beyond = np.cumsum(here[*before, :0:-1], axis=axis)[*before, ::-1]
        discarded[*before, : beyond.shape[axis]] += beyond
        energy = np.cumsum(energy[*before, : len(grids[axis])], axis=axis)
    return discarded
