"""A grid search in which the ranks of a Tucker step share their fits."""

import copy
import time
from collections import defaultdict
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, ParameterGrid, check_cv
from sklearn.utils import check_consistent_length
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._validation import data, gaps, parameters
from sklearn_tensor._validation.reference import is_clean_data
from sklearn_tensor.metrics import fit_scorer, gcv_scorer
from sklearn_tensor.metrics._case import approximates, predicts
from sklearn_tensor.model_selection import _effort, _results
from sklearn_tensor.model_selection._families import Candidate, Family, families
from sklearn_tensor.model_selection._folds import Fold, Samples
from sklearn_tensor.model_selection._results import Row
from sklearn_tensor.model_selection._trials import SINGLE, Scoring, fitted, shared_trials


class RankSearchCV(GridSearchCV):
    """``GridSearchCV``, in which a whole grid of Tucker ranks costs one fit for each fold.

    It fits the largest rank, and scores each lower one as a truncation of that model. The leading
    candidate is then scored again by true fits, until it stays the leader. So `best_score_` is the
    cross-validated score of `best_params_`. ``GridSearchCV`` makes all true fits, and with them
    calls any callbacks. Stored data stays where it is. See :doc:`/searching`.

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
        :func:`~sklearn_tensor.metrics.gcv_scorer`; a predictor, or any other, by its own `score`.
    n_jobs : int, optional
        The number of workers. Each takes one fold of the candidates that share a fit.
    refit : bool, str or callable, default=True
        Fit the best candidate on all the data. With several metrics, name the one that decides.
        A callable gets `cv_results_`, and returns the best row.
    cv : int, splitter or iterable, optional
        The folds; by default five, stratified for a classifier.
    verbose : int, default=0
        Show a progress bar for the shared fits, and the lines of ``GridSearchCV`` for the others.
    pre_dispatch : int or str, default="2*n_jobs"
        How many jobs are queued at a time.
    error_score : float or "raise", default=np.nan
        The score of a candidate that fails.
    return_train_score : bool, default=False
        Score the training samples too.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        With the keys of ``GridSearchCV``. "exact" tells whether a row's scores are those of true
        fits, as the winner's always are. The time of a shared fit is divided evenly.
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

    cv_results_: dict[str, Any]
    multimetric_: bool
    n_splits_: int
    scorer_: Any

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Score every candidate on every fold, and fit the best.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            It may be a memmap, or a Zarr, h5py, Dask or xarray array.
        y : array-like, optional
            Labels, targets, or the clean data in the shape of `X`.
        **params
            As for ``GridSearchCV``. If any goes to the estimator or a scorer, as sample weights
            do, nothing is shared.

        Returns
        -------
        self : object
            The fitted search. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            y = to_host(y) if getattr(y, "ndim", 0) < 3 else y
            candidates = self._candidates()
            scoring = self._scoring(candidates, X, y)
            if (for_splitter := self._for_splitter_alone(params)) is None:
                self._search_plainly(X, y, params, scoring=scoring)
            else:
                self._search(X, y, candidates, scoring, self._folds(X, y, for_splitter))
            _effort.warn_if_idle(self.cv_results_)
        return self

    def _candidates(self) -> list[Candidate]:
        if not hasattr(self.estimator, "fit"):
            raise parameters.refuse("estimator", self.estimator, "pass an estimator, with fit.")
        grid = ParameterGrid(self.param_grid)
        return [Candidate.of(number, self.estimator, each) for number, each in enumerate(grid)]

    def _scoring(self, candidates: list[Candidate], X: Any, y: Any) -> Any:
        estimators = [candidate.estimator for candidate in candidates]
        if self.scoring is None and all(approximates(e) and not predicts(e) for e in estimators):
            return fit_scorer if is_clean_data(gaps.as_nan(X), y) else gcv_scorer
        return self.scoring

    def _for_splitter_alone(self, params: dict[str, Any]) -> dict[str, Any] | None:
        """Return the splitter's parameters, or None if the estimator or a scorer gets any."""
        if not params or not get_config()["enable_metadata_routing"]:
            return params if set(params) <= {"groups"} else None
        routed = process_routing(self, "fit", **params)
        return None if routed.estimator.fit or routed.scorer.score else routed.splitter.split

    def _folds(self, X: Any, y: Any, params: dict[str, Any]) -> list[Fold]:
        check_consistent_length(X, y, params.get("groups"))
        samples = Samples.of(X)
        targets = Samples.of(y)
        if isinstance(X, np.memmap) or (data.is_sparse(X) and X.ndim > 2):
            X = np.asarray(X) if samples.is_stored else samples.indexable(in_place=True)
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        return [Fold.of(samples, targets, *split) for split in splitter.split(X, y, **params)]

    def _grid_search(self, X: Any, y: Any, params: dict[str, Any], **changes: Any) -> Self:
        """Run scikit-learn's own search on a copy with these changes, and the same callbacks."""
        search = copy.copy(self)
        search.__dict__.update(changes)
        return GridSearchCV.fit(search, X, y, **params)

    def _search_plainly(self, X: Any, y: Any, params: dict[str, Any], **changes: Any) -> None:
        search = self._grid_search(X, y, params, **changes)
        self.__dict__.update(
            {name: value for name, value in vars(search).items() if name[-1] == "_"}
        )
        self.cv_results_["exact"] = np.ones(len(self.cv_results_["params"]), bool)

    def _search(
        self, X: Any, y: Any, candidates: list[Candidate], given: Any, folds: list[Fold]
    ) -> None:
        if not candidates or not folds:
            raise ValueError("No fits were performed. Pass a grid and a cv that are not empty.")
        scoring = Scoring.checked(self.estimator, given, self.return_train_score)
        self._refuse_gcv_in_sample(scoring, folds)
        stand_for = _effort.representatives(candidates, folds)
        distinct = [candidates[number] for number in sorted(set(stand_for))]
        groups = families(distinct, scoring.has_formulas, scoring.needs_only_predictions)
        in_place = all(each.reads_blocks for each in candidates) and not scoring.is_users
        split = folds[0].X.indexable(in_place), folds[0].y.indexable(in_place)
        splits = [(fold.train, fold.test) for fold in folds]
        if not groups and len(distinct) == len(candidates) and split[0] is X and split[1] is y:
            self._search_plainly(X, y, {}, scoring=given, cv=splits)
            return

        rows = self._shared_rows(groups, folds, scoring)
        pending = [each.number for each in distinct if each.number not in rows]
        if rows:
            metric = self.refit if self.refit in scoring.scorers else next(iter(scoring.scorers))
            means = np.array([row[f"mean_test_{metric}"] for row in rows.values()])
            pending.append(list(rows)[_results.ranks(means).argmin()])
        while pending:
            grid = [{k: [v] for k, v in candidates[n].settings.items()} for n in pending]
            changes = {"param_grid": grid, "scoring": given, "cv": splits, "refit": False}
            with config_context(array_api_dispatch=False):  # The folds are read on the host.
                search = self._grid_search(*split, {}, **changes)
            rows.update(zip(pending, _results.exact_rows(search.cv_results_), strict=True))
            results = _results.tabulate(
                [each.settings for each in candidates], [rows[number] for number in stand_for]
            )
            best = self._leader(results, search.multimetric_)
            pending = [] if best is None or results["exact"][best] else [stand_for[best]]

        self.cv_results_ = results
        self.scorer_ = search.scorer_
        self.n_splits_ = search.n_splits_
        self.multimetric_ = search.multimetric_
        if best is not None:
            self._adopt_winner(candidates[best], X, y)

    def _refuse_gcv_in_sample(self, scoring: Scoring, folds: list[Fold]) -> None:
        decides = scoring.scorers.get(self.refit, scoring.scorers.get(SINGLE))
        if decides is gcv_scorer and any(np.isin(f.test, f.train).all() for f in folds):
            raise ValueError(
                "GCV needs held-out samples, but this cv scores the training samples, on which the "
                "largest rank always wins. Pass cv=5, or the clean data as y, or use rank='auto'."
            )

    def _shared_rows(
        self, groups: list[Family], folds: list[Fold], scoring: Scoring
    ) -> dict[int, Row]:
        """Return the rows of the candidates that shared fits could score on every fold."""
        jobs = [delayed(shared_trials)(each, fold, scoring) for each in groups for fold in folds]
        is_quiet = not parameters.verbosity(self.verbose) or not jobs
        pool = Parallel(self.n_jobs, pre_dispatch=self.pre_dispatch)
        trials = defaultdict(list)
        for done in pool(tqdm(jobs, "shared fits", unit="fit", disable=is_quiet)):
            for number, trial in done.items():
                trials[number].append(trial)
        complete = sorted(number for number in trials if len(trials[number]) == len(folds))
        return {number: _results.shared_row(trials[number]) for number in complete}

    def _leader(self, results: dict[str, Any], has_several_metrics: bool) -> int | None:
        if callable(self.refit):
            best = self.refit(results)
            if not isinstance(best, Integral):
                raise TypeError(f"refit returned {best!r}, which is not an integer.")
            if best not in range(len(results["params"])):
                raise IndexError(f"refit returned {best}, which is out of range.")
            return int(best)
        if not isinstance(self.refit, str):
            parameters.flag("refit", self.refit)
        if not has_several_metrics:
            return results[f"rank_test_{SINGLE}"].argmin()
        if self.refit and f"rank_test_{self.refit}" not in results:
            rule = "for multi-metric scoring, name one of the metrics, or pass a callable or False."
            raise parameters.refuse("refit", self.refit, rule)
        return results[f"rank_test_{self.refit}"].argmin() if self.refit else None

    def _adopt_winner(self, winner: Candidate, X: Any, y: Any) -> None:
        self.best_index_ = winner.number
        self.best_params_ = winner.settings
        if not callable(self.refit):
            metric = self.refit if self.multimetric_ else SINGLE
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][winner.number]
        if self.refit:
            start = time.perf_counter()
            self.best_estimator_ = fitted(clone(winner.estimator), X, y)
            self.refit_time_ = time.perf_counter() - start
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
