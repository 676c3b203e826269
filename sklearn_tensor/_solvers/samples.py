"""A few columns of an unfolding, which stand for all while a first basis is found."""

import math
from dataclasses import replace

import numpy as np

from sklearn_tensor._solvers.krylov import random_basis
from sklearn_tensor._solvers.plan import Draw, Step
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

# What every run of columns has is mostly noise, so this share of the least energy earns no draws.
_COMMON_ENERGY = 0.9


def sample(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Unfolding:
    """About `step.sample` columns, drawn as the step says."""
    if step.sample is None:
        return matrix
    if step.draw is Draw.MIXED:
        return _mixtures(matrix, step.sample, rng)
    if step.draw is Draw.BY_ENERGY:
        return _by_energy(matrix, step.sample, step.run, rng)
    return uniform(matrix, step.sample, step.run, rng)


def uniform(matrix: Unfolding, count: int, run: int, rng: np.random.Generator) -> Unfolding:
    """`count` columns, in runs of `run` neighbours."""
    chosen = rng.choice(matrix.columns // run, count // run, replace=False, shuffle=False)
    return replace(matrix, tensor=_runs(matrix, np.sort(chosen), run), axis=0)


def _by_energy(matrix: Unfolding, count: int, run: int, rng: np.random.Generator) -> Unfolding:
    """Runs drawn by their energy, so that none that is bright is missed, and weighed back."""
    energies = matrix.tensor.dense().column_energies(matrix.axis)
    energies = np.add.reduceat(energies, np.arange(0, len(energies), run), dtype=float)
    excess = np.maximum(energies - _COMMON_ENERGY * energies[:-1].min(), np.finfo(float).tiny)
    chances = _chances(excess, count // run)
    # Marks at equal steps through the chances draw no run twice, and none far from the last.
    marks = np.floor(np.cumsum(chances) + rng.random())
    chosen = np.flatnonzero(np.diff(marks, prepend=0))
    return replace(matrix, tensor=_runs(matrix, chosen, run, chances[chosen] ** -0.5), axis=0)


def _chances(weights: Array, count: int) -> Array:
    """Chances that add up to `count`, in proportion to the weights unless they would exceed 1."""
    chances = np.ones(len(weights))
    uncertain = np.arange(len(weights))
    while len(uncertain):
        draws = count - (len(weights) - len(uncertain))
        shares = draws * (weights[uncertain] / weights[uncertain].sum())
        if shares.max() <= 1:
            chances[uncertain] = shares
            break
        uncertain = uncertain[shares <= 1]
    return chances


def _mixtures(matrix: Unfolding, count: int, rng: np.random.Generator) -> Unfolding:
    """Random mixtures of the slices of another axis. They see every entry, in a single pass."""
    shape = matrix.tensor.shape
    slow = matrix.tensor.profile().slow_axes
    others = [axis for axis in range(len(shape)) if axis != matrix.axis]
    other = max(others, key=lambda axis: (shape[axis], axis not in slow))
    mixing = random_basis(shape[other], math.ceil(shape[other] * count / matrix.columns), rng)
    return replace(matrix, tensor=matrix.tensor.project({other: mixing}))


def _runs(matrix: Unfolding, numbers: Array, run: int, weights: Array | None = None) -> Tensor:
    chosen = (run * numbers[:, None] + np.arange(run)).ravel()
    chosen = chosen[chosen < matrix.columns]
    if weights is not None:
        weights = np.repeat(weights, run)[: len(chosen)]
    return matrix.tensor.dense().column_sample(matrix.axis, chosen, weights)
