"""A grid search in which the ranks of a Tucker step share their fits."""

import time
from collections import Counter
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, ParameterGrid, check_cv
from sklearn.utils import check_consistent_length, get_tags
from tqdm.auto import tqdm

from sklearn_tensor import _workers
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, gaps, parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.metrics import fit_scorer, gcv_scorer
from sklearn_tensor.metrics._case import approximates, is_clean_data
from sklearn_tensor.model_selection._families import Candidate, families
from sklearn_tensor.model_selection._folds import Fold, Samples
from sklearn_tensor.model_selection._trials import SINGLE, Scoring, Trial, fitted, trials


class RankSearchCV(GridSearchCV):
    """``GridSearchCV``, in which a whole grid of Tucker ranks costs one fit for each fold.

    It fits the largest rank, and scores each lower one as a corner of that model. Those scores
    are close to a true fit's, and `best_estimator_` is a true fit. Candidates that cannot share
    are fitted one by one. Stored data stays where it is. See :doc:`/searching`.

    Parameters
    ----------
    estimator : estimator
        Any estimator. Fits are shared over the `rank` of an `RBKITucker`, `HOSVD` or
        `RobustTucker`, which may be a step of a Pipeline, or within a `TensorDenoiser`.
    param_grid : dict or list of dicts
        The values to try for each parameter. :func:`rank_grid` makes the ranks.
    scoring : str, callable, list or dict, optional
        As for ``GridSearchCV``. By default, an estimator that approximates `X` is scored by
        :func:`~sklearn_tensor.metrics.fit_scorer` if `y` is the clean data, and else by
        :func:`~sklearn_tensor.metrics.gcv_scorer`; any other by its own `score`.
    n_jobs : int, optional
        The number of workers. Each takes one fold of the candidates that share a fit.
    refit : bool, str or callable, default=True
        Fit the best candidate on all the data. With several metrics, name the one that decides.
        A callable gets `cv_results_`, and returns the best row.
    cv : int, splitter or iterable, optional
        The folds; by default five, stratified for a classifier.
    verbose : int, default=0
        Show a progress bar.
    pre_dispatch : int or str, default="2*n_jobs"
        How many jobs are queued at a time.
    error_score : float or "raise", default=np.nan
        The score of a candidate that fails.
    return_train_score : bool, default=False
        Score the training samples too.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        With the keys of ``GridSearchCV``. The time of a shared fit is divided evenly.
    best_estimator_ : estimator
        Fitted on all the data, unless `refit` is False.
    best_params_, best_score_, best_index_ : dict, float and int
        The best candidate's settings, mean test score and row in `cv_results_`.
    scorer_ : callable or dict
        What the candidates were scored by.
    n_splits_, refit_time_, multimetric_, classes_, n_features_in_, feature_names_in_ : various
        As on ``GridSearchCV``.

    See Also
    --------
    sklearn_tensor.plotting.plot_search : Draws the scores.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker, datasets
    >>> from sklearn_tensor.model_selection import RankSearchCV, rank_grid
    >>> clean = datasets.make_low_rank_tensor((60, 20, 20), (6, 4, 4), random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=5, random_state=1)
    >>> grid = {"rank": rank_grid([3, 6, 12], [2, 4, 8], [2, 4, 8])}
    >>> RankSearchCV(RBKITucker(random_state=0), grid).fit(X, clean).best_params_
    {'rank': (6, 4, 4)}
    """

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Score every candidate on every fold, and fit the best.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            It may be a memmap, or a Zarr, h5py, Dask or xarray array.
        y : array-like, optional
            Labels, targets, or the clean data in the shape of `X`.
        **params
            `groups` goes to the splitter. With others, such as sample weights, the search is
            that of ``GridSearchCV``, and shares nothing.

        Returns
        -------
        self : object
            The fitted search. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            candidates = self._candidates()
            scoring = self.scoring
            if scoring is None and all(approximates(each.estimator) for each in candidates):
                scoring = fit_scorer if is_clean_data(gaps.as_nan(X), y) else gcv_scorer
            if set(params) - {"groups"} or get_tags(self).input_tags.pairwise:
                settings = self.get_params(deep=False) | {"scoring": scoring}
                ordinary = vars(GridSearchCV(**settings).fit(X, y, **params))
                self.__dict__.update({k: v for k, v in ordinary.items() if k.endswith("_")})
            else:
                self._search(candidates, scoring, self._folds(X, y, params.get("groups")))
                self._refit(candidates, X, y)
        return self

    def _candidates(self) -> list[Candidate]:
        if not hasattr(self.estimator, "fit"):
            raise parameters.refuse("estimator", self.estimator, "pass an estimator, with fit.")
        grid = ParameterGrid(self.param_grid)
        return [Candidate.of(number, self.estimator, each) for number, each in enumerate(grid)]

    def _folds(self, X: Any, y: Any, groups: Any) -> list[Fold]:
        check_consistent_length(X, y, groups)
        samples = Samples.of(X)
        targets = Samples.of(y)
        if samples.is_stored:  # No splitter needs to read it.
            X = np.empty((X.shape[0], 0))
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        return [Fold.of(samples, targets, *split) for split in splitter.split(X, y, groups)]

    def _search(self, candidates: list[Candidate], given: Any, folds: list[Fold]) -> None:
        if not candidates or not folds:
            raise ValueError("No fits were performed. Pass a grid and a cv that are not empty.")
        scoring = Scoring.checked(self.estimator, given, self.error_score, self.return_train_score)
        names_several = isinstance(given, dict | list | tuple | set)
        self._check_refit(list(scoring.scorers) if names_several else None)
        table = self._run(candidates, folds, scoring)
        done = [trial for row in table for trial in row]
        _report_failures(done, self.error_score)
        metrics = list(scoring.scorers)
        if not names_several:  # A callable may return several.
            metrics = list(next(filter(None, (t.scores.get("test") for t in done)), metrics))
        self.multimetric_ = names_several or metrics != [SINGLE]
        self._check_refit(metrics if self.multimetric_ else None)
        settings = [candidate.settings for candidate in candidates]
        parts = list(scoring.parts(folds[0]))
        self.cv_results_ = _tabulated(settings, table, metrics, parts, self.error_score)
        self.scorer_ = scoring.scorers if names_several else scoring.scorers[SINGLE]
        self.n_splits_ = len(folds)

    def _run(
        self, candidates: list[Candidate], folds: list[Fold], scoring: Scoring
    ) -> list[list[Trial]]:
        """A row for each candidate, and a column for each fold."""
        groups = families(candidates, scoring.has_formulas, scoring.needs_only_predictions)
        jobs = (_workers.delayed(trials, each, fold, scoring) for each in groups for fold in folds)
        # Large arrays reach the workers as memmaps, not as a copy for each job.
        pool = _workers.pool(self.n_jobs, pre_dispatch=self.pre_dispatch, max_nbytes="1M")
        table: list[list[Trial]] = [[] for _ in candidates]
        is_quiet = not parameters.verbosity(self.verbose)
        with tqdm(None, "search", len(table) * len(folds), unit="fit", disable=is_quiet) as bar:
            for done in pool(jobs):
                for number, trial in done.items():
                    table[number].append(trial)
                bar.update(len(done))
        return table

    def _check_refit(self, several: list[str] | None) -> None:
        if callable(self.refit):
            return
        if not isinstance(self.refit, str):
            parameters.flag("refit", self.refit)
        if several is not None and self.refit and self.refit not in several:
            rule = f"for multi-metric scoring, name one of {several}, or pass a callable or False."
            raise parameters.refuse("refit", self.refit, rule)

    def _refit(self, candidates: list[Candidate], X: Any, y: Any) -> None:
        if self.multimetric_ and not self.refit:
            return
        results = self.cv_results_
        if callable(self.refit):
            self.best_index_ = self.refit(results)
            if not isinstance(self.best_index_, Integral):
                raise TypeError(f"refit returned {self.best_index_!r}, which is not an integer.")
            if self.best_index_ not in range(len(candidates)):
                raise IndexError(f"refit returned {self.best_index_}, which is out of range.")
        else:
            metric = self.refit if self.multimetric_ else SINGLE
            self.best_index_ = results[f"rank_test_{metric}"].argmin()
            self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        self.best_params_ = results["params"][self.best_index_]
        if self.refit:
            start = time.perf_counter()
            self.best_estimator_ = clone(candidates[self.best_index_].estimator)
            fitted(self.best_estimator_, X, y)
            self.refit_time_ = time.perf_counter() - start
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_


def _report_failures(trials: list[Trial], error_score: Any) -> None:
    errors = Counter(trial.fit_error for trial in trials if trial.fit_error)
    details = "\n".join(f"{count} fits failed with:\n{error}" for error, count in errors.items())
    remedy = "Pass error_score='raise' to stop at the first."
    if errors.total() == len(trials):
        raise ValueError(f"All the {len(trials)} fits failed. {remedy}\n\n{details}")
    if errors:
        count = f"{errors.total()} fits failed out of a total of {len(trials)}"
        warn(f"{count}, and score {error_score}. {remedy}\n\n{details}", FitFailedWarning)


def _tabulated(
    settings: list[dict[str, Any]],
    table: list[list[Trial]],
    metrics: list[str],
    parts: list[str],
    error_score: Any,
) -> dict[str, Any]:
    """`cv_results_`, as scikit-learn's searches lay it out.

    `table` has a row for each candidate, and a column for each fold.
    """
    results: dict[str, Any] = {}
    for name in ("fit_time", "score_time"):
        results |= _moments(name, np.array([[getattr(t, name) for t in row] for row in table]))
    for name in dict.fromkeys(name for each in settings for name in each):
        results[f"param_{name}"] = _column(settings, name)
    results["params"] = settings
    for metric in metrics:
        for part in parts:
            name = f"{part}_{metric}"
            rows = [[t.scores.get(part, {}).get(metric, error_score) for t in row] for row in table]
            scores = np.array(rows, float)
            results |= {f"split{fold}_{name}": column for fold, column in enumerate(scores.T)}
            results |= _moments(name, scores)
            means = results[f"mean_{name}"]
            if not np.isfinite(means).all():
                warn(f"One or more of the {part} scores are non-finite: {means}")
            if part == "test":
                failed_last = np.where(np.isnan(means), -np.inf, np.nan_to_num(means))
                results[f"rank_{name}"] = rankdata(-failed_last, method="min").astype(np.int32)
    return results


def _moments(name: str, values: Array) -> dict[str, Array]:
    with np.errstate(invalid="ignore", over="ignore"):  # A score may be infinite.
        return {f"mean_{name}": values.mean(axis=1), f"std_{name}": values.std(axis=1)}


def _column(settings: list[dict[str, Any]], name: str) -> Any:
    """Masked for the candidates that lack the parameter."""
    values = {row: each[name] for row, each in enumerate(settings) if name in each}
    are_numbers = all(isinstance(value, int | float | np.number) for value in values.values())
    dtype = np.array(list(values.values())).dtype if are_numbers else object
    column = np.ma.masked_all(len(settings), dtype)
    for row, value in values.items():
        column[row] = value
    return column
