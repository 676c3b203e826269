"""The outer loop of alternating least squares, shared by the ring and CP."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from tqdm.auto import tqdm

from sklearn_tensor._linalg import whiten
from sklearn_tensor._typing import Array

#: Gives the next factors, and by how much they lower the squared error of no model at all.
Sweep = Callable[[list[Array]], tuple[list[Array], float]]

# Sweeps that each start gets before the best of them goes on alone.
_TRIAL_SWEEPS = 10
# A sweep starts from beyond the last one, by this share of its move at first. The share grows
# while that pays, and is cut when it does not.
_EXTRAPOLATION = 0.5
_GROWTH = 1.05
_CUT = 1.5
# Progress is judged over so many sweeps, since it is uneven with extrapolation.
_PATIENCE = 10
# A fit has not converged if each sweep takes this share off its error.
_GAINING = 1e-4
#: With no limit given, so many sweeps are made.
USUAL_SWEEPS = 100
# While they still gain, they go on up to this count.
_MOST_SWEEPS = 3000


@dataclass(frozen=True)
class Stopping:
    max_iter: int | None
    tol: float
    verbose: bool = False

    def is_cut_short(self, errors: Sequence[float], total: float) -> bool:
        """Whether a run with these squared errors ended at its limit, and not converged."""
        is_at_limit = len(errors) >= (self.max_iter or _MOST_SWEEPS)
        return is_at_limit and not self._has_settled(errors, total) and _is_gaining(errors)

    def is_met(self, errors: Sequence[float], total: float) -> bool:
        if len(errors) >= (self.max_iter or _MOST_SWEEPS) or self._has_settled(errors, total):
            return True
        return self.max_iter is None and len(errors) >= USUAL_SWEEPS and not _is_gaining(errors)

    def _has_settled(self, errors: Sequence[float], total: float) -> bool:
        is_exact = len(errors) > 0 and errors[-1] <= self.tol**2 * total
        return is_exact or _recent_gain(errors) <= self.tol * math.sqrt(total)


@dataclass
class _Run:
    factors: list[Array]
    before: list[Array] | None = None
    errors: list[float] = field(default_factory=list)
    extrapolation: float = _EXTRAPOLATION

    def advance(self, sweep: Sweep, total: float, extrapolates: bool) -> None:
        found = None
        if extrapolates and self.before is not None:
            pairs = zip(self.factors, self.before, strict=True)
            found = sweep([new + self.extrapolation * (new - old) for new, old in pairs])
            has_paid = total - found[1] < self.errors[-1]
            self.extrapolation = (
                min(self.extrapolation * _GROWTH, 1.0) if has_paid else self.extrapolation / _CUT
            )
            found = found if has_paid else None
        factors, captured = found or sweep(self.factors)
        self.before = self.factors if self.errors else None
        self.factors = factors
        self.errors.append(max(total - captured, 0.0))


def least_squares(right_side: Array, normal: Array, ridge: float = 0.0) -> Array:
    """The minimum-norm solution of ``X normal = right_side``.

    A generous rank makes the normal matrix singular, so Cholesky would not do. The `ridge` is a
    share of its mean diagonal.
    """
    whitener = whiten(normal, ridge * normal.trace() / len(normal))
    return right_side @ whitener @ whitener.T


def best_run(
    starts: Sequence[list[Array]],
    sweep: Sweep,
    total: float,
    stopping: Stopping,
    *,
    extrapolates: bool = True,
    trial_sweeps: int = _TRIAL_SWEEPS,
) -> tuple[list[Array], list[float]]:
    """The factors of a tensor of squared norm `total`, and the squared error after each sweep."""

    def continued(run: _Run, limit: float) -> _Run:
        while len(run.errors) < limit and not stopping.is_met(run.errors, total):
            run.advance(sweep, total, extrapolates)
            if bar is not None:
                bar.update()
        return run

    bar = tqdm(desc="ALS", unit="sweep") if stopping.verbose else None
    try:
        trials = [continued(_Run(start), trial_sweeps) for start in starts]
        # Of runs that differ by less than the tolerance the first wins, so rounding cannot choose.
        bound = min(math.sqrt(run.errors[-1]) for run in trials) + stopping.tol * math.sqrt(total)
        best = continued(next(r for r in trials if math.sqrt(r.errors[-1]) <= bound), math.inf)
        return best.factors, best.errors
    finally:
        if bar is not None:
            bar.close()


def _recent_gain(errors: Sequence[float]) -> float:
    """Of the error's norm, for each sweep."""
    count = min(_PATIENCE, len(errors) // 2)
    if count:
        return (math.sqrt(errors[-1 - count]) - math.sqrt(errors[-1])) / count
    return math.inf


def _is_gaining(errors: Sequence[float]) -> bool:
    return _recent_gain(errors) > _GAINING * math.sqrt(errors[-1])
