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

# A score that is lower by this has a probability of 0, at any temperature.
_NEVER = 1e30


@dataclass(frozen=True)
class Labelled:
    """The distinct samples, in float64."""

    samples: Array
    #: Their classes, numbered from 0 among those that have any weight.
    classes: Array
    #: The places of those classes in `classes_`.
    present: Array
    weights: Array
    groups: Array
    #: That of the fitted attributes.
    dtype: DType

    def for_all_classes(self, weights: Array, offsets: Array, count: int) -> tuple[Array, Array]:
        """Return a linear rule for `count` classes, in which those without weight never win."""
        source = np.zeros(count, int)
        source[self.present] = np.arange(len(self.present))
        is_absent = ~np.isin(np.arange(count), self.present)
        return weights[source], offsets[source] - is_absent * _NEVER


def opened(
    estimator: Any, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
) -> Labelled:
    """It sets the attributes that describe the data."""
    samples, dtype = supervised.loaded(estimator, X, y)
    y = column_or_1d(to_host(y), warn=True)
    assert_all_finite(y, input_name="y")
    check_classification_targets(y)
    supervised.check_count(y, len(samples))
    given = weights.checked(sample_weight, len(y))
    estimator.classes_, numbers = np.unique(y, return_inverse=True)
    rows, merged = weights.distinct(given, samples, numbers)
    present, classes = np.unique(numbers[rows], return_inverse=True)
    if len(present) == 1:
        name = type(estimator).__name__
        raise ValueError(f"y has only one class, and {name} tells classes apart. Add another.")
    if len(present) == np.count_nonzero(given):
        raise ValueError(
            "Each class has just 1 sample, so nothing shows the spread within a class. Add samples."
        )
    if len(rows) < len(samples):
        samples = samples[rows]
    samples = residue.flattened(samples, np.eye(len(present))[classes])
    return Labelled(
        samples, classes, present, merged, supervised.group_numbers(groups, rows, len(y)), dtype
    )
