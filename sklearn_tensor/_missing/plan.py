"""Choosing how to fill, from the errors on entries that were held out. Nothing here sees data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# The square roots are taken even at this many times the error, since they suit small values far
# better, which hardly show in it.
_ROOTS_SLACK = 1.03
# A fill must beat the means on the same entries by this many times the chance in that, unless its
# error is below this share of theirs. Fewer entries than the least show nothing.
_CLEAR_GAIN = 1
_PLAIN_GAIN = 0.95
_FEWEST = 10


class Route(Enum):
    GAUSSIAN = "a Gaussian with a covariance for each axis"
    ROOTS = "a Gaussian for the square roots"
    TABLE = "regression on the other columns"
    LOW_RANK = "least squares"
    MEANS = "the means of the slices"


@dataclass(frozen=True)
class Findings:
    #: The errors on the held entries, of each route that was tried and got to its end.
    misses: Mapping[Route, Array]
    #: The rank that was asked for or chosen; None if the data plainly has none.
    rank: Rank | None = None

    def error(self, route: Route) -> float:
        return root_mean_square(self.misses[route])


@dataclass(frozen=True)
class Plan:
    route: Route
    reason: str
    rank: Rank | None
    #: Its error on the entries that were held out, over that of the means; None if none was.
    relative_error: float | None

    def __str__(self) -> str:
        at_rank = f" at rank {self.rank}" if self.route is Route.LOW_RANK else ""
        text = f"Plan: fill by {self.route.value}{at_rank}, since {self.reason}."
        if self.relative_error is None:
            return text
        return f"{text} Its error on hidden entries is {self.relative_error:.2g} of the means'."


def root_mean_square(misses: Array) -> float:
    return kernels.norm(misses) / math.sqrt(len(misses) or 1)


def plan(found: Findings) -> Plan:
    errors = {route: found.error(route) for route in found.misses}
    of_means = errors.pop(Route.MEANS)

    def handicapped(route: Route) -> float:
        return errors[route] / (_ROOTS_SLACK if route is Route.ROOTS else 1.0)

    best = min(errors, key=handicapped)
    gains = np.square(found.misses[Route.MEANS]) - np.square(found.misses[best])
    if len(gains) < _FEWEST or not of_means:
        return Plan(best, "too little is observed to compare the routes", found.rank, None)
    ratio = errors[best] / of_means
    if gains.mean() < _CLEAR_GAIN * gains.std() / math.sqrt(len(gains)) and ratio > _PLAIN_GAIN:
        return Plan(Route.MEANS, "nothing else predicts hidden entries better", found.rank, 1.0)
    if Route.GAUSSIAN not in errors:
        reason = "it predicts hidden entries as that rank should"
    elif len(errors) == 1:
        reason = "the data is not of low rank"
    else:
        reason = "that predicts hidden entries best"
    return Plan(best, reason, found.rank, ratio)
