"""What the estimators that learn from targets do with their samples."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor import Tensor, fill_values, memory, samples, windows
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import data
from sklearn_tensor._validation.intake import Intake, for_fit

# A fit holds about so many copies of the data.
_COPIES = 5


def loaded(estimator: Any, X: Any, y: Any = ()) -> tuple[Array, DType]:
    """The samples in float64, and the dtype of results. It sets the attributes of their layout."""
    storage, intake = for_fit(estimator, X, omits=False, sample_shape=estimator.sample_shape)
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None. Pass it.")
    remedy = "Fit on fewer samples, or reduce them first with RBKITucker."
    memory.check_fits((_COPIES, *storage.shape), np.dtype(float), "The fit", remedy)
    tensor = Tensor.open(storage, np.dtype(float))
    tensor.check()
    array = tensor.read(windows.everything(storage.shape))
    # A channel in large units can hide one from that check.
    value = fill_values.find_fill_value(array)
    if value is not None and abs(value) < fill_values.HUGE:
        raise fill_values.refusal(value)
    estimator.sample_shape_ = intake.sample_shape
    estimator._layout = intake.layout
    estimator._labels = intake.labels
    return array, data.working_dtype(storage)


def check_count(y: Array, count: int) -> None:
    if len(y) != count:
        raise ValueError(
            f"X has {count} samples and y has {len(y)}. Put the samples on axis 0 of X."
        )


def rows_of(estimator: Any, X: Any, function: Callable[[Array], Array]) -> Any:
    """A function from float64 samples to rows, in the precision of `X`. Lazy if `X` is."""
    check_is_fitted(estimator)
    intake = Intake(estimator, estimator._layout, estimator.sample_shape_, estimator._labels, False)
    storage = intake.checked(X)
    return samples.rows(storage, function, data.working_dtype(storage))


def weighted_sums(estimator: Any, X: Any) -> Array:
    """Each sample times each set of the estimator's `coef_`, plus its `intercept_`."""
    check_is_fitted(estimator)
    intercept = estimator.intercept_
    weights = estimator.coef_.reshape(np.size(intercept), -1).T
    sums = rows_of(estimator, X, lambda block: block.reshape(len(block), -1) @ weights + intercept)
    return np.asarray(sums)


def group_numbers(groups: Any, rows: Array, count: int) -> Array:
    """Return the group of each of these rows, counted from 0. By default each is its own."""
    if groups is None:
        return np.arange(len(rows))
    groups = check_array(to_host(groups), ensure_2d=False, dtype=None, input_name="groups")
    if groups.shape != (count,):
        raise ValueError(
            f"groups has shape {groups.shape}, and X has {count} samples. Pass one for each sample."
        )
    return np.unique(groups[rows], return_inverse=True)[1]
