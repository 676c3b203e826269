"""Filling the gaps of one whole tensor."""

from typing import Any

import numpy as np

from sklearn_tensor._algorithms.completion import completing
from sklearn_tensor._measuring import filling
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import gaps, parameters


def impute(X: Any, *, verbose: bool = False) -> Array:
    """Fill the gaps of one tensor, from the correlations along all of its axes.

    It needs no rank, and no axis is special. It takes about two seconds for a million entries.

    Parameters
    ----------
    X : array-like
        Its gaps are NaN, masked or NA. It is never modified. Stored data is loaded only if
        the work fits in scikit-learn's ``working_memory``.
    verbose : bool, default=False
        Print the plan and its reason, and show a progress bar.

    Returns
    -------
    filled : ndarray
        In the shape of `X`: float32 if `X` is, else float64. Observed entries are unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import impute
    >>> X = np.add.outer(np.arange(20.0), np.arange(30.0))
    >>> X[5, 7] = np.nan
    >>> round(impute(X)[5, 7])
    12
    """
    verbose = parameters.verbosity(verbose)
    array = gaps.loaded(gaps.opened(X, omit=True, min_ndim=1))
    if not np.isnan(array).any():
        return array.copy()
    return filling.completed(array, completing.Request(verbose=verbose)).tensor
