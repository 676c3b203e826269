"""How close one tensor is to another."""

import math
from typing import Any

from sklearn_tensor._tensor import errors, kernels
from sklearn_tensor._validation import data, labels, parameters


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
    >>> from sklearn_tensor.metrics import fit_score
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
    >>> from sklearn_tensor.metrics import rerr
    >>> rerr([[3, 4]], [[3, 2]], [[3, 3]])
    2.0
    """
    error, _ = error_and_norm(X_true, X_approx)
    return error_ratio(error, error_and_norm(X_true, X_baseline, "X_baseline")[0])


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
    >>> from sklearn_tensor.metrics import psnr
    >>> round(psnr([[0.0, 1.0]], [[0.1, 0.9]], data_range=1), 6)
    20.0
    """
    data_range = parameters.real("data_range", data_range, "(0, inf)")
    size = math.prod(data.check_data(X_true, "X_true", min_ndim=1).shape)
    return decibels(error_and_norm(X_true, X_approx)[0], size, data_range)


def error_and_norm(X_true: Any, other: Any, name: str = "X_approx") -> tuple[float, float]:
    truth = data.check_data(X_true, "X_true", 1)
    guess = labels.open_aligned(other, labels.of(X_true), name, "X_true")
    if truth.shape != guess.shape:
        raise ValueError(
            f"X_true has shape {truth.shape} but {name} has shape {guess.shape}. They are compared "
            "entry by entry; if this is a matrix of codes, pass it to inverse_transform first."
        )
    return errors.against_data(truth, guess, name)


def error_ratio(error: float, baseline: float) -> float:
    return 1.0 if error == baseline else kernels.ratio(error, baseline)


def decibels(error: float, size: int, data_range: float) -> float:
    if error == 0:
        return math.inf
    return 20 * (math.log10(data_range) - math.log10(error)) + 10 * math.log10(size)
