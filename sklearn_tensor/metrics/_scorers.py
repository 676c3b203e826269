"""Scorers for searches over parameters."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_tensor._tensor import kernels
from sklearn_tensor._validation import gaps, labels
from sklearn_tensor._validation.reference import is_clean_data
from sklearn_tensor.decomposition import HOSVD, Parafac2
from sklearn_tensor.decomposition._base import BaseDecomposition, coder_of
from sklearn_tensor.denoising import TensorDenoiser
from sklearn_tensor.metrics._case import Approximator, Case
from sklearn_tensor.metrics._measures import decibels, error_ratio


def fit_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by :func:`fit_score` of the projection, ``inverse_transform(transform(X))``.

    With a clean `y` it can choose any parameter, the rank included. Without one it only
    rises with the rank; use :func:`gcv_scorer` then.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import RBKITucker, datasets, metrics
    >>> clean = datasets.make_low_rank_tensor((40, 12, 12), 3, random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=10, random_state=1)
    >>> search = GridSearchCV(RBKITucker(), {"rank": [1, 3, 9]}, scoring=metrics.fit_scorer)
    >>> search.fit(X, clean).best_params_
    {'rank': 3}
    """
    case = Case.of(estimator, X, y)
    return _fit(case, case.model)


def psnr_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by :func:`psnr` with a range of 255; another range would only shift all scores.

    It can choose what :func:`fit_scorer` can: the rank only with a clean `y`.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import RBKITucker, datasets, metrics
    >>> clean = datasets.make_low_rank_tensor((40, 12, 12), 3, random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=10, random_state=1)
    >>> search = GridSearchCV(RBKITucker(), {"rank": [1, 3, 9]}, scoring=metrics.psnr_scorer)
    >>> search.fit(X, clean).best_params_
    {'rank': 3}
    """
    case = Case.of(estimator, X, y)
    return _psnr(case, case.model)


def neg_rerr_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by minus :func:`rerr`, against `HOSVD` at the same rank.

    As in the paper, both methods decompose the same tensor: a clone of the last step and `HOSVD`
    are fitted to the `X` that is scored. So exact HOSVD scores -1 under any splitter.

    It can choose `q`, `sketch_size` and `sampling_rate`. It cannot choose the rank, since
    the baseline moves with that. For a ring, train or CP, the baseline has the smallest
    Tucker rank that can hold the model; for another transformer, as many components.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker, datasets, metrics
    >>> clean = datasets.make_low_rank_tensor((40, 12, 12), 3, random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=10, random_state=1)
    >>> round(metrics.neg_rerr_scorer(RBKITucker(3).fit(X), X), 1)
    -1.0
    """
    case = Case.of(estimator, X, y)
    if isinstance(case.estimator, Parafac2):
        raise TypeError("RErr compares with HOSVD, which Parafac2 is unlike. Use fit_scorer.")
    is_ours = isinstance(case.estimator, BaseDecomposition | TensorDenoiser)
    if not is_ours and case.model.freedom(case.X) >= math.prod(np.shape(case.X)[1:]):
        raise ValueError(
            f"RErr compares the last step with HOSVD, but {type(case.estimator).__name__} keeps "
            "every entry of its input. End the Pipeline with the decomposition."
        )
    targets = None if is_clean_data(gaps.as_nan(X), y) else y
    samples = case.X if is_ours else copy.copy(case.X)  # A step with copy=False would change it.
    case = replace(case, estimator=clone(case.estimator).fit(samples, targets))
    error, _ = case.error_and_norm(case.model)
    return -error_ratio(error, case.error_and_norm(coder_of(_baseline(case)))[0])


def gcv_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by generalized cross-validation, which needs no clean data.

    It is minus the mean squared residual over ``(1 - k / d)²``, for k components (with
    damping, their effective number) and d entries a sample. Entries that are the same in all
    samples do not count, nor do the outliers that a :class:`~sklearn_tensor.RobustTucker` finds.
    On held-out samples it can choose the rank, and any other parameter.
    It does not use `y`. A model that keeps all d components scores minus infinity.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import RBKITucker, datasets, metrics
    >>> clean = datasets.make_low_rank_tensor((40, 12, 12), 3, random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=10, random_state=1)
    >>> search = GridSearchCV(RBKITucker(), {"rank": [1, 3, 9]}, scoring=metrics.gcv_scorer)
    >>> search.fit(X).best_params_
    {'rank': 3}
    """
    case = Case.of(estimator, X, y, use_reference=False)
    return _gcv(case, case.model)


def _fit(case: Case, model: Approximator) -> float:
    return 1 - kernels.ratio(*case.error_and_norm(model))


def _psnr(case: Case, model: Approximator) -> float:
    return decibels(case.error_and_norm(model)[0], case.size, 255)


def _gcv(case: Case, model: Approximator) -> float:
    spare = case.spare_share(model)
    if spare <= 0:
        return -math.inf
    deviation = case.error_and_norm(model)[0] * case.unit / spare
    return -deviation * deviation / case.size


def _baseline(case: Case) -> HOSVD:
    step = case.estimator
    if isinstance(step, TensorDenoiser):
        step = getattr(step, "estimator_", step)
    if not isinstance(step, BaseDecomposition):
        rank = (round(case.model.freedom(case.X)), *[None] * (len(np.shape(case.X)) - 1))
        return HOSVD(rank, center=getattr(step, "mean_", None) is not None).fit(case.X)
    fitted = coder_of(step)
    baseline = HOSVD(
        fitted.model.multilinear_rank,
        center=fitted.mean is not None,
        sample_shape=fitted.intake.sample_shape,
        nan_policy=step.nan_policy,
    )
    return baseline.fit(labels.arranged(case.X, fitted.intake.labels))


#: The scorers that can judge a rank without its own estimator: how, and whether they use `y`.
FORMULAS: dict[Callable[..., float], tuple[Callable[[Case, Approximator], float], bool]] = {
    fit_scorer: (_fit, True),
    psnr_scorer: (_psnr, True),
    gcv_scorer: (_gcv, False),
}
