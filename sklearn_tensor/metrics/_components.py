"""Whether the components of a CP model can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sklearn_tensor._solvers.networks.cp import unit_columns
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.sources import is_instance
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import gaps, labels, parameters
from sklearn_tensor.decomposition import TKCP
from sklearn_tensor.decomposition._base import all_labels, coder_of, require_samples


def core_consistency(estimator: TKCP, X: Any) -> float:
    """Measure how well the data keeps to separate CP components.

    A Tucker core is fitted to the model's factors by least squares, and compared with the
    diagonal one that CP assumes.

    Parameters
    ----------
    estimator : TKCP
        Fitted on `X`.
    X : array-like
        The training data, which is held in memory. Gaps take the model's values.

    Returns
    -------
    consistency : float
        1 at most. A value far below that says that the rank is too high. One near 1 does not
        prove it right, so also compare two halves with :func:`factor_congruence`.

    See Also
    --------
    factor_congruence : Compares two fits.

    References
    ----------
    .. [1] R. Bro and H. A. L. Kiers, "A new efficient method for determining the number of
       components in PARAFAC models", Journal of Chemometrics 17(5), 2003.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import TKCP, metrics
    >>> X = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).random((3, 20, 2)))
    >>> round(metrics.core_consistency(TKCP(2, random_state=0).fit(X), X), 2)
    1.0
    """
    if not isinstance(estimator, TKCP):
        raise parameters.refuse("estimator", estimator, "pass a fitted TKCP.")
    require_samples(estimator, "core_consistency")
    coder = coder_of(estimator)
    storage = coder.intake.checked(labels.arranged(X, all_labels(estimator)))
    if storage.shape != coder.model.shape:
        raise ValueError(
            f"X has {storage.shape[0]} samples, but the model has {coder.n_samples}. Pass the "
            "data that it was fitted on."
        )
    fitted = estimator.reconstruct().reshape(storage.shape)
    residual = np.nan_to_num(gaps.loaded(storage) - fitted).astype(float)
    # The weights are shared out evenly, so that no axis is special.
    shares = estimator.weights_.astype(float) ** (1 / residual.ndim)
    inverses = {a: np.linalg.pinv(factor * shares) for a, factor in enumerate(estimator.factors_)}
    departure = kernels.mode_products(residual, inverses)
    empty = int(np.count_nonzero(shares == 0))  # Such a component has 0 on the diagonal.
    return 1 - (kernels.sum_of_squares(departure) + empty) / estimator.rank_


def factor_congruence(first: Any, second: Any, *, skip_samples: bool = False) -> float:
    """Match the components of two CP models, and measure how alike they are.

    Parameters
    ----------
    first, second : TKCP, CPTensor or list of ndarray
        Fitted models, or their factors. Their order, scale and signs do not matter. Two fits of
        DataArrays are matched by their names and coordinates.
    skip_samples : bool, default=False
        Leave out axis 0, to compare fits of different samples, as a split-half test does.

    Returns
    -------
    congruence : float
        The mean over the matched pairs of the product of their cosines on all axes: 1 for
        equal components. If the ranks differ, a component without a partner counts as 0.

    See Also
    --------
    core_consistency : Judges one fit.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import TKCP, metrics
    >>> X = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).random((3, 20, 2)))
    >>> halves = [TKCP(2, random_state=0).fit(half) for half in (X[::2], X[1::2])]
    >>> round(metrics.factor_congruence(*halves, skip_samples=True), 2)
    1.0
    """
    start = int(parameters.flag("skip_samples", skip_samples))
    ours = _factors(first, "first", start)
    theirs = _factors(second, "second", start)
    if isinstance(first, TKCP) and isinstance(second, TKCP) and first.sample_shape is None:
        theirs = labels.matched(theirs, all_labels(second), all_labels(first))
    lengths = [[len(factor) for factor in factors] for factors in (ours, theirs)]
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"The models have axes of lengths {lengths[0]} and {lengths[1]}. If only their "
            "samples differ, pass skip_samples=True."
        )
    cosines = np.abs(np.prod([a.T @ b for a, b in zip(ours, theirs, strict=True)], axis=0))
    return float(cosines[linear_sum_assignment(cosines, maximize=True)].sum() / max(cosines.shape))


def _factors(model: Any, name: str, start: int) -> list[Array]:
    """From the axis `start` on."""
    if isinstance(model, TKCP):
        coder_of(model)  # It must be fitted.
        if start == 0:
            require_samples(model, "factor_congruence without skip_samples=True")
        model = model.factors_
    elif is_instance(model, "tensorly.cp_tensor", "CPTensor"):
        model = model.factors
    given = model[start:] if isinstance(model, list | tuple) else []
    factors = [np.asarray(to_host(factor), float) for factor in given]
    if len({factor.shape[1:] for factor in factors}) != 1 or factors[0].ndim != 2:
        rule = "pass a fitted TKCP, or a list of matrices with a column for each component."
        raise parameters.refuse(name, model, rule)
    return [unit_columns(factor) for factor in factors]
