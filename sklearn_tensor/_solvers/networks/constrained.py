"""CP with some factors known, or without a negative entry. The latter takes hierarchical ALS.

Compressed factors could not show their signs, so they stay at full size. Only their products
with the data are taken from the core.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from sklearn_tensor._factorizations.networks import CP, khatri_rao
from sklearn_tensor._solvers.draft import squared_error
from sklearn_tensor._solvers.networks import als, cp, hierarchical
from sklearn_tensor._solvers.plan import Plan
from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._typing import Array, Window

# Passes over the columns of a factor: in a sweep, and for the codes at the end.
_PASSES = 3
_LAST_PASSES = 30
_STARTS = 6
# HALS takes so many sweeps to show which start is best.
_TRIAL_SWEEPS = 30
# A column of zeros could never come back, so entries stay above this share of the largest.
_FLOOR = 1e-16


@dataclass(frozen=True)
class Constraints:
    #: For each axis, whether its factor has no negative entry.
    positive: tuple[bool, ...]
    #: The known factors, by their axis, with columns of unit length.
    fixed: Mapping[int, Array]

    def imposed(self, factors: list[Array]) -> list[Array]:
        """The nearest factors that keep to them. The weights of a known one move to axis 0."""
        pairs = zip(factors, self.positive, strict=True)
        factors = [np.maximum(factor, 0) if positive else factor for factor, positive in pairs]
        for axis, known in self.fixed.items():
            factors[0] = factors[0] * np.linalg.norm(factors[axis], axis=0)
            factors[axis] = known
        return factors

    def model(self, factors: list[Array]) -> CP:
        signed = [a for a, plus in enumerate(self.positive) if not plus and a not in self.fixed]
        weights = np.ones(factors[0].shape[1])
        return CP(weights, self.imposed(factors), signed=signed, keeps_order=bool(self.fixed))


def fit_compressed(
    constraints: Constraints,
    rank: int,
    stopping: als.Stopping,
    rng: np.random.Generator,
    tensor: Tensor,
    compression: Plan | None,
    refine: bool,
) -> tuple[CP, float, list[float]]:
    """As `hierarchical.fit_compressed`."""
    core, bases = hierarchical.compressed(tensor, compression, rng)
    starts = [[rng.random((length, rank)) for length in tensor.shape] for _ in range(_STARTS)]
    if not bases:
        starts = starts[:1]
    total = tensor.squared_norm()
    sweep = partial(_sweep, core.in_float64(), bases, constraints)
    factors, errors = als.best_run(starts, sweep, total, stopping, trial_sweeps=_TRIAL_SWEEPS)
    factors = constraints.imposed(factors)

    def basis(window: Window) -> Array:
        parts = [factor[part] for factor, part in zip(factors[1:], window[1:], strict=True)]
        return khatri_rao(parts).reshape(windows.extent(window))

    right_side = tensor.cross_piecewise(0, basis, rank)
    normal = np.prod([factor.T @ factor for factor in factors[1:]], axis=0)
    codes = factors[0]
    if refine:
        codes = solve_factor(codes, right_side, normal, constraints.positive[0], _LAST_PASSES)
    model = constraints.model([codes, *factors[1:]])
    estimate = total - float(np.vdot(codes, 2 * right_side - codes @ normal))
    return model, squared_error(tensor, model, estimate), errors


def _sweep(
    core: Tensor, bases: Mapping[int, Array], constraints: Constraints, factors: list[Array]
) -> tuple[list[Array], float]:
    def solve(axis: int, factor: Array, right_side: Array, normal: Array) -> tuple[Array, float]:
        if axis in bases:
            right_side = bases[axis] @ right_side
        solution = factor
        if axis not in constraints.fixed:
            solution = solve_factor(factor, right_side, normal, constraints.positive[axis], _PASSES)
        return solution, float(np.vdot(solution, 2 * right_side - solution @ normal))

    return cp.sweep(core, constraints.imposed(factors), solve, bases)


def solve_factor(
    start: Array, right_side: Array, normal: Array, positive: bool, passes: int
) -> Array:
    """Solve ``X normal = right_side``: exactly, or if `positive` by passes of HALS from `start`."""
    if not positive:
        return als.least_squares(right_side, normal)
    diagonal = np.maximum(np.diag(normal), 1e-300)[:, None]
    columns = np.array(start.T, order="C")
    targets = right_side.T / diagonal
    others = normal / diagonal
    np.fill_diagonal(others, 0)
    floor = _FLOOR * float(targets.max(initial=0))
    for _ in range(passes):
        for column, target, weights in zip(columns, targets, others, strict=True):
            np.maximum(target - weights @ columns, floor, out=column)
    return columns.T
