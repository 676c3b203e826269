"""Fitting and scoring the candidates of one family on one fold."""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.metrics._case import Case
from sklearn_tensor.metrics._scorers import FORMULAS
from sklearn_tensor.model_selection._corners import Batch, Corner, Corners
from sklearn_tensor.model_selection._families import Candidate, Family
from sklearn_tensor.model_selection._folds import Fold
from sklearn_tensor.model_selection._results import Trial
from sklearn_tensor.model_selection._scoring import Scoring, Values

#: Scores the last step, or the steps that follow it, at a rank.
Judge = Callable[[Any, Any], Values]


def trials(family: Family, fold: Fold, scoring: Scoring) -> dict[int, Trial]:
    """By the candidates' numbers."""
    done: dict[int, Trial] = {}
    if family.position is not None:
        # Sharing only saves time. What it fails on is tried alone, and reports its own error.
        with suppress(Exception):
            done = _shared(family, fold, scoring)
    for member in family.members:
        if member.number not in done:
            done[member.number] = _alone(member, fold, scoring)
    return done


def _alone(candidate: Candidate, fold: Fold, scoring: Scoring) -> Trial:
    estimator = clone(candidate.estimator)
    reads_blocks = _reads_blocks(candidate)
    start = time.perf_counter()
    X, y = fold.take(fold.train, in_place=reads_blocks)
    try:
        fitted(estimator, X, y)
    except Exception:
        if scoring.raises:
            raise
        return Trial(time.perf_counter() - start, 0.0, {}, fit_error=traceback.format_exc())
    fit_time = time.perf_counter() - start
    scores = {}
    for part, rows in scoring.parts(fold).items():
        X, y = fold.take(rows, in_place=reads_blocks and not scoring.is_users)
        scores[part] = scoring.of(estimator, X, y)
    return Trial(fit_time, time.perf_counter() - start - fit_time, scores)


def _shared(family: Family, fold: Fold, scoring: Scoring) -> dict[int, Trial]:
    """Each candidate is charged its own time, and an equal part of the rest."""
    assert family.position is not None
    start = time.perf_counter()
    first = family.members[0]
    in_place = _reads_blocks(first)
    X, y = fold.take(fold.train, in_place)
    head = [clone(step) for step in first.steps[: family.position]]
    if head:
        X = make_pipeline(*head).fit_transform(X, y)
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
            if training is not None:
                tail = _chained([clone(each) for each in member.steps[family.position + 1 :]])
                fitted(tail, Corner(training, sizes).transformed(), y)
            middle = time.perf_counter()
            scores = {part: judge(tail, sizes) for part, judge in judges.items()}
            end = time.perf_counter()
            done[member.number] = Trial(
                fit_time + middle - start, score_time + end - middle, scores
            )
    return done


def _by_approximation(
    steps: list[Any], corners: Corners, X: Any, y: Any, scoring: Scoring
) -> Judge:
    """For this package's scorers, where the shared step is the last."""
    formulas = {name: FORMULAS[scorer] for name, scorer in scoring.scorers.items()}
    cases = {uses_y: Case.of(_chained(steps), X, y, uses_y) for _, uses_y in formulas.values()}
    batches = {uses_y: Batch(corners, case.X, case.reference) for uses_y, case in cases.items()}

    def judge(tail: None, sizes: Any) -> Values:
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

    def judge(tail: Any, sizes: Any) -> Values:
        return scoring.strict().of(tail, Corner(batch, sizes).transformed(), y)

    return judge


def _corner_by_corner(family: Family, corners: Corners) -> Iterator[tuple[Candidate, Any]]:
    """Those that differ only in the count of components follow each other, and share codes."""
    pairs = [(member, corners.sizes(family.rank_of(member))) for member in family.members]
    return iter(sorted(pairs, key=lambda pair: pair[1][1:]))


def _chained(steps: list[Any]) -> Any:
    return steps[0] if len(steps) == 1 else make_pipeline(*steps)


def _reads_blocks(candidate: Candidate) -> bool:
    """Whether the samples meet one of this package's steps first."""
    return any(isinstance(step, TensorTransformer) for step in candidate.steps[:1])


def fitted(estimator: Any, X: Any, y: Any) -> Any:
    return estimator.fit(X) if y is None else estimator.fit(X, y)
