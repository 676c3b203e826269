"""What both supervised estimators do with their data."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from sklearn_tensor._algorithms.discriminant import separation
from sklearn_tensor._tensor import Tensor, fill_values, memory, samples, windows
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data
from sklearn_tensor._validation.intake import Intake, for_fit
from sklearn_tensor._warnings import once_each

# A fit holds about so many copies of the data.
_COPIES = 5


def measured(estimator: Any, X: Any, y: Any) -> tuple[separation.Separation, Array]:
    """Also the samples. It sets the attributes that describe the data."""
    storage, intake = for_fit(estimator, X, omits=False, sample_shape=estimator.sample_shape)
    estimator.classes_, numbers = _classes(type(estimator).__name__, y, storage.shape[0])
    remedy = "Fit on fewer samples, or reduce them first with RBKITucker."
    memory.check_fits((_COPIES, *storage.shape), np.dtype(float), "The fit", remedy)
    tensor = Tensor.open(storage, np.dtype(float))
    with once_each():
        tensor.check()
        array = tensor.read(windows.everything(storage.shape))
        # The check sees only a sample, and a single marker can decide this fit.
        fill_values.warn_of(fill_values.found(array))
    estimator.sample_shape_ = intake.sample_shape
    estimator._layout = intake.layout
    estimator._labels = intake.labels
    return separation.measure(array, numbers), array


def rows_of(estimator: Any, X: Any, function: Callable[[Array], Array]) -> Array:
    """A function from float64 samples to rows, block by block, in the precision of `X`."""
    check_is_fitted(estimator)
    intake = Intake(estimator, estimator._layout, estimator.sample_shape_, estimator._labels, False)
    storage = intake.checked(X)
    blocks = samples.whole_samples(storage, np.dtype(float))
    rows = np.concatenate([function(block) for _, block in blocks])
    return rows.astype(data.working_dtype(storage), copy=False)


def _classes(name: str, y: Any, count: int) -> tuple[Array, Array]:
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None. Pass labels.")
    y = column_or_1d(y, warn=True)
    assert_all_finite(y, input_name="y")
    check_classification_targets(y)
    if len(y) != count:
        raise ValueError(
            f"X has {count} samples and y has {len(y)} labels. Put the samples on axis 0 of X."
        )
    classes, numbers = np.unique(y, return_inverse=True)
    if len(classes) == 1:
        raise ValueError(f"y has only one class, and {name} tells classes apart. Add another.")
    if len(classes) == count:
        raise ValueError(
            "Each class has just 1 sample, so nothing shows the spread within a class. Add samples."
        )
    return classes, numbers
