"""Ranks to search over, and a splitter for tuning the decomposition of one tensor."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state

from sklearn_tensor._tensor import memory
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn

__all__ = ["WholeTensorSplit", "rank_distribution", "rank_grid"]


class WholeTensorSplit(BaseCrossValidator):
    """One split that trains and scores on all samples.

    Use it to tune a decomposition against the clean version of its tensor, passed as
    `y`. Without a clean `y` nothing is held out, and the largest rank always wins.

    scikit-learn's searches copy each split into memory, a memmap too. To leave a large
    tensor on disk, pass it as a Dask array (``da.from_zarr``, ``da.from_npy_stack``), or loop::

        models = (RBKITucker(**options).fit(X) for options in ParameterGrid(grid))
        best = max(models, key=lambda model: fit_scorer(model, X, clean))

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import HOSVD
    >>> from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
    >>> from sklearn_tensor.metrics import fit_scorer
    >>> from sklearn_tensor.model_selection import WholeTensorSplit
    >>> clean = make_low_rank_tensor((30, 20, 20), 4, random_state=0)
    >>> noisy = add_noise(clean, 0, random_state=1)
    >>> grid = {"rank": [2, 4, 8]}
    >>> search = GridSearchCV(HOSVD(), grid, scoring=fit_scorer, cv=WholeTensorSplit())
    >>> search.fit(noisy, clean).best_params_
    {'rank': 4}
    """

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the indices of all samples of `X`, once, for training and for scoring."""
        count = X.shape[0] if hasattr(X, "shape") else len(X)
        if isinstance(X, np.memmap) and X.nbytes > memory.resident_bytes():
            warn(
                f"scikit-learn copies each split of this {X.nbytes / 1e9:.2g} GB memmap into "
                "memory. To leave it on disk, loop over a ParameterGrid, as the page of "
                "WholeTensorSplit shows.",
            )
        yield np.arange(count), np.arange(count)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


def rank_grid(*per_axis: Any) -> list[tuple[Any, ...]]:
    """Return the Tucker ranks for a ``GridSearchCV``, without those that give the same model.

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
