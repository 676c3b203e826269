"""The one way to a complete tensor: try the routes on entries that are held out, plan, and run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_tensor._algorithms.completion import gaussian, low_rank, ranks
from sklearn_tensor._algorithms.completion.plan import Findings, Plan, Route, plan
from sklearn_tensor._algorithms.tucker.plan import Rank
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# This share of the observed entries, but at most so many, is held out to judge by.
_HELD_OUT = 0.05
_MOST_HELD_OUT = 5000
# A fit whose squared error on new entries is within this factor of the expected one is sound.
_SOUND = 1.4
# One that leaves more than this share of the variance may seem so only because it is stuck.
_STUCK = 0.5


@dataclass(frozen=True)
class Request:
    """By default, the best fill. With a `rank`, the one that suits a Tucker model of it."""

    rank: Rank | None = None
    #: The axes on which `rank` is only an upper bound.
    free: Sequence[int] = ()
    center: bool = False
    verbose: bool = False


@dataclass(frozen=True)
class Completion:
    #: The data, with its gaps filled.
    tensor: Array
    #: The expected value of every entry, of the observed ones too, and their scatter around it.
    mean: Array
    noise_std: float
    has_settled: bool
    plan: Plan


def complete(data: Array, request: Request) -> Completion:
    """`data` has NaN in its gaps, and at least one entry that is observed."""
    trials = _Trials(data, request)
    chosen = plan(trials.measure())
    fill = trials.run(chosen)
    mean = fill.mean * trials.unit
    tensor = np.where(np.isnan(data), mean, data).astype(data.dtype)
    return Completion(tensor, mean, fill.noise_std * trials.unit, fill.has_settled, chosen)


class _Trials:
    """The data in units of its largest entry, and what each route has made of it so far."""

    def __init__(self, data: Array, request: Request) -> None:
        self._request = request
        self.unit = float(np.nanmax(np.abs(data))) or 1.0
        self._data = np.ascontiguousarray(data, float) / self.unit
        seen = np.flatnonzero(~np.isnan(data))
        count = min(int(_HELD_OUT * len(seen)), _MOST_HELD_OUT)
        self._held = np.random.default_rng(0).choice(seen, count, replace=False)
        self._polished: low_rank.Polished | None = None

    def measure(self) -> Findings:
        rank = self._request.rank
        free = self._request.free
        if rank is not None and not free:
            # Where the data has this rank, least squares alone is many times faster.
            self._polished = self._polish_without_held(rank, start=None)
            if self._polished is not None and self._is_sound(self._polished):
                return Findings({Route.LOW_RANK: self._error(self._polished.estimate)}, rank)
        guess = self._gaussian.trial_mean
        errors = {Route.GAUSSIAN: self._error(guess)}
        if rank is None:
            rank = ranks.plain_rank(self._gaussian.mean)
            free = range(guess.ndim)
        if rank is None:
            return Findings(errors)
        if free:
            values = self._data.take(self._held)
            rank = ranks.best_rank(guess, self._held, values, rank, free, self._request.center)
        self._polished = self._polish_without_held(rank, start=guess)
        if self._polished is not None:
            errors[Route.LOW_RANK] = self._error(self._polished.estimate)
        return Findings(errors, rank)

    def run(self, chosen: Plan) -> gaussian.Fill:
        """On all observed entries. The Gaussian stands in for least squares that give up."""
        if chosen.route is Route.LOW_RANK:
            assert self._polished is not None and chosen.rank is not None
            final = self._polish(self._data, chosen.rank, self._polished.estimate)
            if final is not None:
                noise_std = math.sqrt(final.expected_error)
                return gaussian.Fill(final.estimate, final.estimate, noise_std, final.has_settled)
        return self._gaussian

    @cached_property
    def _gaussian(self) -> gaussian.Fill:
        return gaussian.fill(self._data, self._held, self._request.verbose)

    def _polish(self, data: Array, rank: Rank, start: Array | None) -> low_rank.Polished | None:
        return low_rank.polish(data, rank, start, self._request.center, self._request.verbose)

    def _polish_without_held(self, rank: Rank, start: Array | None) -> low_rank.Polished | None:
        # Least squares says nothing of a slice that it never sees.
        sees_all = all(map(np.all, kernels.slices_with_any(~np.isnan(self._data))))
        if not (len(self._held) and any(rank) and sees_all):
            return None
        training = self._data.copy()
        training.put(self._held, np.nan)
        return self._polish(training, rank, start)

    def _error(self, estimate: Array) -> float:
        misses = estimate.take(self._held) - self._data.take(self._held)
        return math.sqrt(kernels.sum_of_squares(misses) / max(len(misses), 1))

    def _is_sound(self, fit: low_rank.Polished) -> bool:
        is_as_expected = self._error(fit.estimate) ** 2 < _SOUND * fit.expected_error + 1e-12
        return is_as_expected and fit.expected_error < _STUCK * float(np.nanvar(self._data))
