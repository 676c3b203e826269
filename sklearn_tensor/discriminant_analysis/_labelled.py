"""Samples with class labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from sklearn_tensor._artifacts import residue
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import supervised, weights


@dataclass(frozen=True)
class Labelled:
    """The distinct samples, in float64."""

    samples: Array
    #: Their classes, numbered from 0.
    classes: Array
    weights: Array
    #: That of the fitted attributes.
    dtype: DType


def opened(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> Labelled:
    """It sets the attributes that describe the data."""
    samples, dtype = supervised.loaded(estimator, X, y)
    y = column_or_1d(to_host(y), warn=True)
    assert_all_finite(y, input_name="y")
    check_classification_targets(y)
    supervised.check_count(y, len(samples))
    given = weights.checked(sample_weight, len(y))
    rows, merged = weights.distinct(given, samples, np.unique(y, return_inverse=True)[1])
    estimator.classes_, classes = np.unique(y[rows], return_inverse=True)
    if len(estimator.classes_) == 1:
        name = type(estimator).__name__
        raise ValueError(f"y has only one class, and {name} tells classes apart. Add another.")
    if len(estimator.classes_) == np.count_nonzero(given):
        raise ValueError(
            "Each class has just 1 sample, so nothing shows the spread within a class. Add samples."
        )
    if len(rows) < len(samples):
        samples = samples[rows]
    samples = residue.flattened(samples, np.eye(len(estimator.classes_))[classes])
    return Labelled(samples, classes, merged, dtype)
