"""Scorers for searches over parameters."""

import math
from typing import Any

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._validation import labels
from sklearn_tensor.decomposition import HOSVD
from sklearn_tensor.decomposition._base import coder_of
from sklearn_tensor.metrics._case import Case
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
    return 1 - kernels.ratio(*case.error_and_norm(case.model))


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
    return decibels(case.error_and_norm(case.model)[0], case.size, 255)


def neg_rerr_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by minus :func:`rerr`, against `HOSVD` at the same rank, fitted on `X`.

    It can choose `q`, `sketch_size` and `sampling_rate`. It cannot choose the rank, since
    the baseline moves with that. For a ring, train or CP, the baseline has the smallest
    Tucker rank that can hold the model.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker, datasets, metrics
    >>> clean = datasets.make_low_rank_tensor((40, 12, 12), 3, random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=10, random_state=1)
    >>> round(metrics.neg_rerr_scorer(RBKITucker(3).fit(X), X), 1)
    -1.0
    """
    case = Case.of(estimator, X, y)
    fitted = coder_of(case.decomposition)
    baseline = HOSVD(
        fitted.model.multilinear_rank,
        center=fitted.mean is not None,
        sample_shape=fitted.intake.sample_shape,
        nan_policy=case.decomposition.nan_policy,
    )
    baseline.fit(labels.arranged(case.X, fitted.intake.labels))
    error, _ = case.error_and_norm(case.model)
    return -error_ratio(error, case.error_and_norm(coder_of(baseline))[0])


def gcv_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by generalized cross-validation, which needs no clean data.

    It is minus the mean squared residual over ``(1 - k / d)²``, for k components (with
    damping, their effective number) and d entries a sample.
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
    size = case.size
    entries = math.prod(case.model.intake.sample_shape)
    observed = size / math.prod(np.shape(case.reference))
    spare = 1 - case.model.freedom(case.X) / (entries * observed)
    if spare <= 0:
        return -math.inf
    deviation = case.error_and_norm(case.model)[0] * case.unit / spare
    return -deviation * deviation / size
