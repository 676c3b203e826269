"""Choosing how to fill, from the errors on entries that were held out. Nothing here sees data."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

from sklearn_tensor._algorithms.tucker.plan import Rank


class Route(Enum):
    GAUSSIAN = "a Gaussian with a covariance for each axis"
    LOW_RANK = "least squares"


@dataclass(frozen=True)
class Findings:
    #: The root mean square error of each route that was tried, and got to its end.
    errors: Mapping[Route, float]
    #: The rank that was asked for or chosen; None if the data plainly has none.
    rank: Rank | None = None


@dataclass(frozen=True)
class Plan:
    route: Route
    reason: str
    rank: Rank | None

    def __str__(self) -> str:
        at_rank = f" at rank {self.rank}" if self.route is Route.LOW_RANK else ""
        return f"Plan: fill by {self.route.value}{at_rank}, since {self.reason}."


def plan(found: Findings) -> Plan:
    errors = found.errors
    if Route.GAUSSIAN not in errors:
        return Plan(Route.LOW_RANK, "it predicts hidden entries as that rank should", found.rank)
    if Route.LOW_RANK not in errors:
        return Plan(Route.GAUSSIAN, "the data is not of low rank", found.rank)
    best = min((Route.GAUSSIAN, Route.LOW_RANK), key=errors.__getitem__)
    return Plan(best, "that predicts hidden entries best", found.rank)
