"""Sample weights, and samples that are repeated, which mean the same."""

import hashlib
from typing import Any

import numpy as np
from sklearn.utils import check_array

from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array

# Weights below this share of the typical one count as 0, if together they hold less than the second
# share of all weight. They could not move a fit, but would pass for evidence in its inner folds.
_FAINT = 1e-3
_NEGLIGIBLE = 0.01


def checked(sample_weight: Any, count: int) -> Array:
    """One weight for each sample."""
    weights = 1.0 if sample_weight is None else to_host(sample_weight)
    if np.isscalar(weights):
        weights = np.full(count, weights)
    weights = check_array(weights, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (count,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, and X has {count} samples. Pass one weight "
            "for each sample."
        )
    if weights.min() < 0 or weights.max() == 0:
        raise ValueError(
            "sample_weight has a negative weight, or all weights are zero. Pass weights of 0 or "
            "more, and some above 0."
        )
    return weights


def distinct(weights: Array, *arrays: Array) -> tuple[Array, Array]:
    """The numbers of the distinct rows of the arrays that have any weight, and their weights.

    A repeat would pass for new evidence, and flatter any test on held-out samples. So it adds to
    the weight of the first. The weights then have a mean of 1.
    """
    firsts: dict[bytes, int] = {}
    totals = np.zeros(len(weights))
    for row in np.flatnonzero(weights).tolist():
        digest = hashlib.sha256(b"".join(array[row].tobytes() for array in arrays)).digest()
        totals[firsts.setdefault(digest, row)] += weights[row]
    shares = totals / totals.max() / (totals / totals.max()).sum()
    is_faint = shares < _FAINT * (shares @ shares)
    if shares[is_faint].sum() < _NEGLIGIBLE:
        totals[is_faint] = 0
    rows = np.flatnonzero(totals)
    return rows, totals[rows] / totals[rows].mean()
