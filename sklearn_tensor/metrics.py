"""Measures of approximation, and scorers for searches over parameters.

A scorer is called as ``scorer(estimator, X, y=None)``, with a fitted decomposition, a
:class:`~sklearn_tensor.TensorDenoiser`, or a Pipeline that ends in one; a fitted search or a
``FrozenEstimator`` stands for what it holds. It judges the projection of `X`, or what the
denoiser returns. A `y` of the shape of `X` is the clean reference, and labels are ignored.

In a Pipeline, the result is taken back through the inverses of the earlier steps, and so
what a step destroys costs score. Of the steps without an inverse, one that only changes the
units or fills gaps is applied to `y` too, and a filter or denoiser is not. One that changes
the shape must be applied to `y`, with a warning that its loss is not counted.
"""

import math
from typing import Any

import numpy as np

from sklearn_tensor import _levels
from sklearn_tensor._algorithms.noise.diagnosis import Diagnosis
from sklearn_tensor._scoring import Case, error_and_norm
from sklearn_tensor._tensor import kernels
from sklearn_tensor._validation import data, gaps, labels, noise, parameters
from sklearn_tensor.decomposition import HOSVD

__all__ = [
    "estimate_noise",
    "fit_score",
    "fit_scorer",
    "gcv_scorer",
    "neg_rerr_scorer",
    "psnr",
    "psnr_scorer",
    "rerr",
]


def fit_score(X_true: Any, X_approx: Any) -> float:
    """Return the paper's Fit as a fraction, ``1 - ‖X_true - X_approx‖ / ‖X_true‖``.

    Parameters
    ----------
    X_true, X_approx : array-like
        Of one shape. They may live on disk.

    Returns
    -------
    fit : float
        1 for a perfect match, 0 for an approximation that is all zeros.

    Examples
    --------
    >>> fit_score([[3, 4]], [[3, 3]])
    0.8
    """
    return 1 - kernels.ratio(*error_and_norm(X_true, X_approx))


def rerr(X_true: Any, X_approx: Any, X_baseline: Any) -> float:
    """Return the paper's RErr: the error of an approximation over that of a baseline.

    Parameters
    ----------
    X_true, X_approx, X_baseline : array-like
        Of one shape. The paper's baseline is truncated HOSVD at the same rank.

    Returns
    -------
    ratio : float
        Below 1 if the approximation is the better one, and 1 if both are exact.

    Examples
    --------
    >>> rerr([[3, 4]], [[3, 2]], [[3, 3]])
    2.0
    """
    error, _ = error_and_norm(X_true, X_approx)
    return _error_ratio(error, error_and_norm(X_true, X_baseline, "X_baseline")[0])


def psnr(X_true: Any, X_approx: Any, *, data_range: float = 255) -> float:
    """Return the peak signal-to-noise ratio, ``10 log10(data_range² / mean squared error)``.

    Parameters
    ----------
    X_true, X_approx : array-like
        Of one shape. They may live on disk.
    data_range : float, default=255
        The span of possible values: 255 for 8-bit images, 1 for images in [0, 1].

    Returns
    -------
    decibels : float
        Infinite for a perfect match.

    Examples
    --------
    >>> round(psnr([[0.0, 1.0]], [[0.1, 0.9]], data_range=1), 6)
    20.0
    """
    data_range = parameters.real("data_range", data_range, "(0, inf)")
    size = math.prod(data.check_data(X_true, "X_true", min_ndim=1).shape)
    return _decibels(error_and_norm(X_true, X_approx)[0], size, data_range)


def estimate_noise(X: Any, *, axis: Any = None, nan_policy: str = "raise") -> Any:
    """Estimate the standard deviation of the noise in a tensor.

    It measures the flat floor beneath the signal, in samples of each unfolding and in quiet
    patches. Masks and borders do not count. Of filtered noise it gives the level before the
    filter, which is what a denoiser needs. It warns with a
    :class:`~sklearn_tensor.exceptions.NoiseWarning` if the result is not sound.

    Parameters
    ----------
    X : array-like
        With at least two axes. It may live on disk.
    axis : int or tuple of int, optional
        Give a level for each slice of these axes. They are equal unless the data shows otherwise.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed.

    Returns
    -------
    std : float or ndarray
        In the units of `X`, and 0 where there is no noise. With `axis`, it broadcasts to `X`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 40, 40), 3, random_state=0)
    >>> round(estimate_noise(X + np.random.default_rng(1).normal(0, 2, X.shape)), 1)
    2.0
    """
    omit = gaps.omits(nan_policy)
    storage = gaps.opened(X, omit)
    axes = None if axis is None else parameters.axes("axis", axis, len(storage.shape))
    storage, tensor = gaps.for_measuring(storage, omit, axes or ())
    if axes is None:
        return noise.one_level(Diagnosis(tensor.sampler()))
    return _levels.noise_by_slice(storage, tensor, axes)


def fit_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by :func:`fit_score` of the projection, ``inverse_transform(transform(X))``.

    With a clean `y` it can choose any parameter, the rank included. Without one it only
    rises with the rank; use :func:`gcv_scorer` then.
    """
    case = Case.of(estimator, X, y)
    return 1 - kernels.ratio(*case.error_and_norm(case.model))


def psnr_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by :func:`psnr` with a range of 255; another range would only shift all scores.

    It can choose what :func:`fit_scorer` can: the rank only with a clean `y`.
    """
    case = Case.of(estimator, X, y)
    return _decibels(case.error_and_norm(case.model)[0], case.size, 255)


def neg_rerr_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by minus :func:`rerr`, against `HOSVD` at the same rank, fitted on `X`.

    It can choose `q`, `sketch_size` and `sampling_rate`. It cannot choose the rank, since
    the baseline moves with that. For a ring, train or CP, the baseline has the smallest
    Tucker rank that can hold the model.
    """
    case = Case.of(estimator, X, y)
    model = case.decomposition
    rank, center = model._model.multilinear_rank, model.mean_ is not None
    baseline = HOSVD(
        rank, center=center, sample_shape=model.sample_shape_, nan_policy=model.nan_policy
    )
    baseline.fit(labels.arranged(case.X, model._labels))
    return -_error_ratio(case.error_and_norm(case.model)[0], case.error_and_norm(baseline)[0])


def gcv_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by generalized cross-validation, which needs no clean data.

    It is minus the mean squared residual over ``(1 - k / d)²``, for k components (with
    damping, their effective number) and d entries a sample.
    On held-out samples it can choose the rank, and any other parameter.
    It does not use `y`. A model that keeps all d components scores minus infinity.
    """
    case = Case.of(estimator, X, y, use_reference=False)
    size, entries = case.size, math.prod(case.decomposition.sample_shape_)
    observed = size / math.prod(np.shape(case.reference))
    spare = 1 - case.model._freedom(case.X) / (entries * observed)
    if spare <= 0:
        return -math.inf
    deviation = case.error_and_norm(case.model)[0] * case.unit / spare
    return -deviation * deviation / size


def _error_ratio(error: float, baseline: float) -> float:
    return 1.0 if error == baseline else kernels.ratio(error, baseline)


def _decibels(error: float, size: int, data_range: float) -> float:
    if error == 0:
        return math.inf
    return 20 * (math.log10(data_range) - math.log10(error)) + 10 * math.log10(size)
