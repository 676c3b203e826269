"""Scoring the candidates of one family on one fold, from a single fit."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.metrics import check_scoring, get_scorer
from sklearn.pipeline import make_pipeline

from sklearn_tensor._typing import Array, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition._scaling import CodeScaling
from sklearn_tensor.metrics._case import Case
from sklearn_tensor.metrics._scorers import FORMULAS
from sklearn_tensor.model_selection._corners import Batch, Corner, Corners
from sklearn_tensor.model_selection._families import Candidate, Family
from sklearn_tensor.model_selection._folds import Fold

#: Scores by the name of the metric.
Values = dict[str, float]
#: One candidate on one fold: "fit_time", "score_time", and scores such as "test_r2".
Trial = dict[str, float]
#: The name of a single metric in `cv_results_`.
SINGLE = "score"
#: Scores the last step, or the steps that follow it, at a rank.
Judge = Callable[[Any, Shape, CodeScaling], Values]


@dataclass(frozen=True)
class Scoring:
    scorers: dict[str, Any]
    scores_training: bool
    #: Whether every scorer looks at predictions alone.
    needs_only_predictions: bool

    @classmethod
    def checked(cls, estimator: Any, scoring: Any, scores_training: Any) -> "Scoring":
        check_scoring(estimator, scoring)
        given = {SINGLE: scoring}
        if isinstance(scoring, dict):
            given = scoring
        elif isinstance(scoring, list | tuple | set):
            given = {name: name for name in scoring}
        scorers = {name: check_scoring(estimator, each) for name, each in given.items()}
        made_by_sklearn = type(get_scorer("accuracy"))
        predicts = scoring is None or all(type(s) is made_by_sklearn for s in scorers.values())
        return cls(scorers, parameters.flag("return_train_score", scores_training), predicts)

    @property
    def has_formulas(self) -> bool:
        return all(any(scorer is known for known in FORMULAS) for scorer in self.scorers.values())

    @property
    def is_users(self) -> bool:
        """Whether a scorer may do anything with the estimator and the samples."""
        modules = [getattr(scorer, "__module__", "") for scorer in self.scorers.values()]
        return not all(module.startswith(("sklearn.", "sklearn_tensor.")) for module in modules)

    def parts(self, fold: Fold) -> dict[str, Array]:
        """The samples that are scored."""
        if self.scores_training:
            return {"test": fold.test, "train": fold.train}
        return {"test": fold.test}

    def of(self, estimator: Any, X: Any, y: Any) -> Values:
        given = (X,) if y is None else (X, y)
        return {name: float(scorer(estimator, *given)) for name, scorer in self.scorers.items()}


def shared_trials(family: Family, fold: Fold, scoring: Scoring) -> dict[int, Trial]:
    """Return the trials by the candidates' numbers.

    Sharing only saves time. What it fails on is left out, to be fitted alone and report its error.
    """
    with suppress(Exception):
        return _shared(family, fold, scoring)
    return {}


def _shared(family: Family, fold: Fold, scoring: Scoring) -> dict[int, Trial]:
    """Each candidate is charged its own time, and an equal part of the rest."""
    start = time.perf_counter()
    first = family.members[0]
    in_place = first.reads_blocks
    X = fold.X.take(fold.train, in_place)

    def targets() -> Any:
        return fold.y.take(fold.train, in_place=False)  # A step with copy=False may change them.

    head = [clone(step) for step in first.steps[: family.position]]
    if head:
        X = make_pipeline(*head).fit_transform(X, targets())
    step = family.largest_step().fit(X)
    corners = Corners(step)
    is_last = family.position == len(first.steps) - 1
    training = None if is_last else Batch(corners, X)
    fit_time = (time.perf_counter() - start) / len(family.members)

    start = time.perf_counter()
    judges = {}
    for part, rows in scoring.parts(fold).items():
        make_judge = _by_approximation if is_last else _by_prediction
        judges[part] = make_judge([*head, step], corners, *fold.take(rows, in_place), scoring)
    score_time = (time.perf_counter() - start) / len(family.members)

    done = {}
    for member, sizes in _corner_by_corner(family, corners):
        with suppress(Exception):
            start = time.perf_counter()
            tail = None
            scaling = CodeScaling()
            if training is not None:
                tail = _chained([clone(each) for each in member.steps[family.position + 1 :]])
                scaling = Corner(training, sizes).scaling()
                fitted(tail, Corner(training, sizes).transformed(scaling), targets())
            middle = time.perf_counter()
            trial = {"fit_time": fit_time + middle - start}
            for part, judge in judges.items():
                for metric, score in judge(tail, sizes, scaling).items():
                    trial[f"{part}_{metric}"] = score
            trial["score_time"] = score_time + time.perf_counter() - middle
            done[member.number] = trial
    return done


def _by_approximation(
    steps: list[Any], corners: Corners, X: Any, y: Any, scoring: Scoring
) -> Judge:
    """For this package's scorers, where the shared step is the last."""
    formulas = {name: FORMULAS[scorer] for name, scorer in scoring.scorers.items()}
    cases = {uses_y: Case.of(_chained(steps), X, y, uses_y) for _, uses_y in formulas.values()}
    batches = {uses_y: Batch(corners, case.X, case.reference) for uses_y, case in cases.items()}

    def judge(tail: None, sizes: Shape, scaling: CodeScaling) -> Values:
        return {
            name: formula(cases[uses_y], Corner(batches[uses_y], sizes))
            for name, (formula, uses_y) in formulas.items()
        }

    return judge


def _by_prediction(steps: list[Any], corners: Corners, X: Any, y: Any, scoring: Scoring) -> Judge:
    """For scikit-learn's scorers, which see only the predictions of the steps that follow."""
    for step in steps[:-1]:
        X = step.transform(X)
    batch = Batch(corners, X)

    def judge(tail: Any, sizes: Shape, scaling: CodeScaling) -> Values:
        return scoring.of(tail, Corner(batch, sizes).transformed(scaling), y)

    return judge


def _corner_by_corner(family: Family, corners: Corners) -> list[tuple[Candidate, Shape]]:
    """Those that differ only in the count of components follow each other, and share codes."""
    pairs = [(member, corners.sizes(family.rank_of(member))) for member in family.members]
    return sorted(pairs, key=lambda pair: pair[1][1:])


def _chained(steps: list[Any]) -> Any:
    return steps[0] if len(steps) == 1 else make_pipeline(*steps)


def fitted(estimator: Any, X: Any, y: Any) -> Any:
    return estimator.fit(X) if y is None else estimator.fit(X, y)
