"""Filling the gaps of one whole tensor."""

from typing import Any

import numpy as np

from sklearn_tensor._tensor import complex_parts, writing
from sklearn_tensor._validation import labels, parameters
from sklearn_tensor._validation.intake import open_data
from sklearn_tensor.imputation._limits import Limits
from sklearn_tensor.imputation._regions import impute_into


def impute(
    X: Any, *, min_value: Any = None, max_value: Any = None, verbose: bool = False, out: Any = None
) -> Any:
    """Fill the gaps of one tensor, from the correlations along all of its axes.

    It needs no rank, and no axis is special. Units, offsets, wild entries, masks, and constant
    or repeated slices are screened out first. Some known entries are hidden to check the result:
    unless it beats the means of the slices, those are used, with a warning.

    Parameters
    ----------
    X : array-like
        Its gaps are NaN, masked or NA. It is never modified. Stored data that is too large
        for scikit-learn's ``working_memory`` is filled by overlapping regions. Complex data is
        held in memory.
    min_value, max_value : float or array-like, optional
        Limits for the fills, which broadcast to `X`. Without `min_value`, data that has no
        negative entry gets no negative fill; pass ``-np.inf`` to allow them.
    verbose : bool, default=False
        Print the plan and its error on the hidden entries, and show a progress bar.
    out : array, optional
        A float array, memmap, Zarr array or h5py dataset to fill. Each entry is written once.

    Returns
    -------
    filled : ndarray
        In the shape of `X`: float32 or complex if `X` is, else float64. Observed entries are
        unchanged. It is `out` if that is given.

    See Also
    --------
    TensorImputer : Fills each sample alone, in a Pipeline.

    Notes
    -----
    The usual fill is the mean of a Gaussian with a covariance for each axis, learned by the EM
    algorithm [1]_. Hidden entries decide between it and least squares at a low rank.

    References
    ----------
    .. [1] A. P. Dempster, N. M. Laird and D. B. Rubin, "Maximum likelihood from incomplete data via
       the EM algorithm", Journal of the Royal Statistical Society B 39(1), 1977.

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
    storage = open_data(X, omit=True, min_ndim=1, allow_complex=True)
    limits = Limits.checked(min_value, max_value, X, storage.shape)
    target = labels.result_storage(storage, X, out)
    if storage.dtype.kind != "c":
        impute_into(target, storage, limits, verbose)
    elif min_value is not None or max_value is not None:
        raise ValueError("Complex numbers have no order. Drop min_value and max_value.")
    else:
        array = complex_parts.loaded(storage)
        parts = impute(complex_parts.split(array), min_value=-np.inf, verbose=verbose)
        writing.write(target, complex_parts.joined(parts, array.dtype))
    return target.source if out is None else out
