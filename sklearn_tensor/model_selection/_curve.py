"""The errors of a decomposition against its rank."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array, Seed
from sklearn_tensor._validation import parameters, ragged
from sklearn_tensor._validation.intake import open_data
from sklearn_tensor._warnings import muted, warn
from sklearn_tensor.decomposition import TKCP, Parafac2
from sklearn_tensor.decomposition._base import BaseDecomposition
from sklearn_tensor.metrics import core_consistency, factor_congruence
from sklearn_tensor.metrics._case import Case
from sklearn_tensor.model_selection._folds import Samples

# One sample alone is a matrix, whose components are not unique.
_SMALLEST_HALF = 2


def rank_curve(
    estimator: Any,
    X: Any,
    ranks: Iterable[Any],
    *,
    n_repeats: int = 3,
    groups: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> dict[str, Array]:
    """Measure a decomposition at each rank, so that you can choose one.

    Each rank is fitted to all samples, and to random halves of them. The fits give no warnings,
    since some ranks are meant to be too high.

    Parameters
    ----------
    estimator : decomposition
        Such as ``TKCP(positive=True)``, with ``nan_policy="omit"`` for gaps. It is cloned.
    X : array-like of shape (n_samples, ...)
        With too few samples to split, there is a warning, and NaN for what needs halves.
    ranks : iterable
        The values of `rank` to try.
    n_repeats : int, default=3
        The number of splits into halves. All ranks get the same ones.
    groups : array-like of shape (n_samples,), optional
        Samples of one group, such as replicates, stay in one half.
    n_jobs : int, optional
        The number of joblib's workers.
    random_state : int, RandomState or Generator, optional
        For the splits, and for the fits if `estimator` has no seed of its own.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    curve : dict of ndarray
        An entry for each rank in each of these columns, as ``pandas.DataFrame`` takes them.

        rank
            As given.
        error
            `relative_error_` of the fit to all samples.
        held_out_error
            The relative error of each half under the other's model, over ``1 - k / d`` for k
            components and d entries a sample. Unlike `error`, it rises once noise is fitted.
        stability
            For CP: the mean :func:`~sklearn_tensor.metrics.factor_congruence` of two halves.
        core_consistency
            For CP: :func:`~sklearn_tensor.metrics.core_consistency` of the fit to all samples.

    See Also
    --------
    sklearn_tensor.plotting.plot_rank_curve : Draws it.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import TKCP, datasets, model_selection
    >>> clean = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).normal(size=(3, 20, 3)))
    >>> X = datasets.add_noise(clean, snr_db=10, random_state=0)
    >>> curve = model_selection.rank_curve(TKCP(), X, [2, 3, 4], random_state=0)
    >>> int(curve["rank"][curve["held_out_error"].argmin()])
    3
    """
    if not isinstance(estimator, BaseDecomposition | Parafac2):
        rule = "pass a decomposition, such as TKCP(). Apply any earlier steps to X first."
        raise parameters.refuse("estimator", estimator, rule)
    tried = list(ranks) if isinstance(ranks, Iterable) and not isinstance(ranks, str) else []
    if not tried:
        raise parameters.refuse("ranks", ranks, "pass some ranks to try, such as range(1, 9).")
    rng = parameters.generator(random_state)
    samples = Samples.of(X)
    splits = _splits(_group_numbers(X, groups), parameters.integer("n_repeats", n_repeats, 1), rng)
    seeded = clone(estimator)
    if getattr(seeded, "random_state", 0) is None:
        seeded.set_params(random_state=int(rng.integers(2**31)))
    models = [clone(seeded).set_params(rank=rank) for rank in tried]
    jobs = [delayed(_row)(model, samples, splits) for model in models]
    is_quiet = not parameters.verbosity(verbose)
    rows = Parallel(n_jobs)(tqdm(jobs, "rank curve", unit="rank", disable=is_quiet))
    are_numbers = all(map(parameters.is_integer, tried))
    curve = {"rank": np.fromiter(tried, int if are_numbers else object)}
    return curve | {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _group_numbers(X: Any, groups: Any) -> Array:
    if ragged.is_listed(X):
        count = len(X)
    else:
        count = X.shape[0] if len(getattr(X, "shape", ())) else open_data(X, omit=True).shape[0]
    if groups is None:
        return np.arange(count)
    if np.shape(groups) != (count,):
        raise parameters.refuse("groups", groups, f"pass one for each of the {count} samples.")
    return np.unique(np.asarray(to_host(groups)).astype(str), return_inverse=True)[1]


def _splits(groups: Array, count: int, rng: np.random.Generator) -> list[list[Array]]:
    """Pairs of halves. Each group in turn joins the half that is smaller."""
    sizes = np.bincount(groups)
    splits = []
    for _ in range(count):
        side = np.zeros(len(sizes), int)
        totals = np.zeros(2, int)
        for group in rng.permutation(len(sizes)):
            side[group] = totals.argmin()
            totals[side[group]] += sizes[group]
        if totals.min() >= _SMALLEST_HALF:
            splits.append([np.flatnonzero(side[groups] == half) for half in (0, 1)])
    if not splits:
        warn(
            f"X has too few samples or groups for two halves of {_SMALLEST_HALF} samples, so the "
            "held-out error and the stability are NaN. If another axis holds repeats, put it first."
        )
    return splits


def _row(model: Any, samples: Samples, splits: list[list[Array]]) -> dict[str, float]:
    """What the curve says of one rank."""
    scores: list[tuple[float, float]] = []
    pairs = []
    with muted(UserWarning):
        whole = clone(model).fit(samples.source)
        for split in splits:
            halves = [samples.take(rows, in_place=True) for rows in split]
            pairs.append([clone(model).fit(half) for half in halves])
            scores += map(_held_out, pairs[-1], halves[::-1])
    row = {"error": whole.relative_error_, "held_out_error": math.nan}
    if scores:
        errors, norms = zip(*scores, strict=True)
        row["held_out_error"] = kernels.ratio(math.hypot(*errors), math.hypot(*norms))
    if isinstance(model, TKCP):
        alike = [factor_congruence(*pair, skip_samples=True) for pair in pairs]
        row["stability"] = float(np.mean(alike or math.nan))
        row["core_consistency"] = core_consistency(whole, samples.source)
    return row


def _held_out(model: Any, half: Any) -> tuple[float, float]:
    """The error of the projection, as generalized cross-validation raises it, and the norm."""
    case = Case.of(model, half, None)
    error, norm = case.error_and_norm(case.model)
    spare = case.spare_share(case.model)
    return error / spare if spare > 0 else math.inf, norm
