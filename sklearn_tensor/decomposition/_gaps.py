"""A fit to data with gaps: fill them, and decompose as usual.

Least squares on the observed entries alone would overfit real data.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklearn_tensor._missing import filling
from sklearn_tensor._missing.completing import Request
from sklearn_tensor._missing.plan import Route
from sklearn_tensor._tensor import errors, kernels, windows
from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._typing import Array
from sklearn_tensor.decomposition import _masks
from sklearn_tensor.decomposition._fit import Filled, Fit

# Positions that no sample shows are filled again while they hold this share of the error, and
# while that cuts the error to this share, at most so many times.
_WASTED = 0.1
_GAIN = 0.99
_MOST_REFILLS = 40


def fit_with_gaps(
    array: Array, request: Request, decompose: Callable[[Array, Filled], Fit], refills: bool = True
) -> Fit:
    """Return the fit of the filled array, with its error on the observed entries."""
    assert request.rank is not None
    done = filling.completed(array, request)
    complete = done.tensor
    observed = kernels.ratio(kernels.norm(array[~np.isnan(array)]), kernels.norm(complete))
    filled = Filled(done.plan.rank or request.rank, observed, done.plan.route is not Route.MEANS)
    fit = where_observed(decompose(complete, filled), array)
    if (mask := fit.mask) is None or not refills:
        return fit
    # Nothing checks the fill where no sample was seen, so the model's own takes its place.
    count = fit.model.multilinear_rank[0] or len(array)
    guess = _masks.following_the_rest(complete, mask, count, fit.mean is not None)
    for attempt in range(_MOST_REFILLS):
        before = fit.relative_error
        complete[:, mask] = guess
        fit = where_observed(decompose(complete, filled), array)
        guess = fit.expand(windows.everything(array.shape))[:, mask]
        wasted = kernels.norm(guess - complete[:, mask])
        has_stalled = attempt and fit.relative_error > _GAIN * before
        if has_stalled or wasted < _WASTED * fit.relative_error * kernels.norm(complete):
            break
    return fit


def where_observed(fit: Fit, array: Array) -> Fit:
    """Return the fit with its error on the entries that are not NaN, and their mask."""
    error, norm = errors.where_observed(InMemory(array), fit.expand)
    never_seen = np.asarray(np.isnan(array).all(axis=0))
    mask = never_seen if never_seen.any() else None
    return replace(fit, relative_error=kernels.ratio(error, norm), mask=mask)
