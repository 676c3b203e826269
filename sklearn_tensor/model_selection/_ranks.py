"""Ranks to search over."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sklearn_tensor._validation import parameters


def rank_grid(*per_axis: Any) -> list[tuple[Any, ...]]:
    """Return the Tucker ranks for a grid search, without those that give the same model.

    No entry of a rank can exceed the product of the others, so such ranks are clipped.

    Parameters
    ----------
    *per_axis : int, None, "auto" or a list of these
        The values for each axis, the sample axis first.

    Returns
    -------
    ranks : list of tuple
        Every combination, once.

    Examples
    --------
    >>> from sklearn_tensor.model_selection import rank_grid
    >>> rank_grid([4, 8], 2, [2, 4])
    [(4, 2, 2), (4, 2, 4), (8, 2, 4)]
    """
    _require_axes(per_axis)
    return list(dict.fromkeys(map(_clipped, itertools.product(*map(_choices, per_axis)))))


def rank_distribution(*per_axis: Any) -> Any:
    """Return a distribution of Tucker ranks for a ``RandomizedSearchCV``.

    Parameters
    ----------
    *per_axis : int, None, "auto", a list of these, or a SciPy distribution
        For each axis, the sample axis first. Drawn numbers are rounded, to at least 1.

    Returns
    -------
    distribution : object
        Its ``rvs(size=None, random_state=None)`` draws a tuple, or a list of `size` tuples.

    Examples
    --------
    >>> from scipy.stats import randint
    >>> from sklearn_tensor.model_selection import rank_distribution
    >>> rank_distribution(None, randint(2, 9), [4, 8]).rvs(random_state=0)
    (None, 6, 8)
    """
    _require_axes(per_axis)
    return _RankDistribution([e if hasattr(e, "rvs") else _choices(e) for e in per_axis])


@dataclass(frozen=True)
class _RankDistribution:
    per_axis: list[Any]

    def rvs(self, size: int | None = None, random_state: Any = None) -> Any:
        is_generator = isinstance(random_state, np.random.Generator)
        rng = random_state if is_generator else check_random_state(random_state)
        if size is not None:
            return [self.rvs(None, rng) for _ in range(size)]

        def draw(entry: Any) -> Any:
            if isinstance(entry, list):
                return entry[rng.choice(len(entry))]
            return max(round(float(entry.rvs(random_state=rng))), 1)

        return _clipped([draw(entry) for entry in self.per_axis])


def _require_axes(per_axis: Sequence[Any]) -> None:
    if len(per_axis) < 2:
        raise ValueError(
            "Pass one argument for each axis, as in rank_grid([10, 20], [4, 8], [4, 8]). For one "
            "rank on all axes, a plain list will do."
        )


def _choices(entry: Any) -> list[Any]:
    values = list(entry) if parameters.is_sequence(entry) else [entry]
    if not values:
        raise parameters.refuse("rank", entry, "each axis needs at least one value.")
    return list(parameters.tucker_rank(values, len(values)))


def _clipped(rank: Sequence[Any]) -> tuple[Any, ...]:
    if not all(isinstance(entry, int) for entry in rank):
        return tuple(rank)
    return tuple(min(entry, math.prod(rank) // entry) for entry in rank)
