"""Whether `y` is the clean version of `X`, or labels."""

import math
from typing import Any

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._validation import data, gaps, labels, ragged
from sklearn_tensor._validation.intake import Intake

# The rows, and the entries, that are looked at.
_TESTED = 64
_TESTED_ENTRIES = 4096
# Noisy data is its clean version times 1, plus noise. A slope may be off by so much, as under
# clipping or blur, and by so many standard errors.
_SLOPE_SLACK = 0.5
_STANDARD_ERRORS = 5


def is_clean_data(X: Any, y: Any) -> bool:
    """Whether `y` is that, and not labels."""
    if y is None or data.is_sparse(y):
        return False
    if ragged.is_listed(X) and len({_shape_of(sample) for sample in X}) > 1:
        return ragged.holds_matrices(y)
    y = labels.aligned(y, like=X)
    shape = tuple(X.shape) if data.is_sparse(X) else data.check_data(X).shape
    given = _shape_of(y)
    if given == shape:
        return not (len(shape) == 2 and _is_one_hot(y) and not _is_one_hot(X))
    if given == shape[:1]:
        return False
    if len(given) == 2 and given[0] == shape[0] and given[1] != math.prod(shape[1:]):
        values = np.asarray(to_host(y))
        if (
            len(shape) > 2
            or given[1] == 1
            or values.dtype.kind != "f"
            or np.isin(values, (0, 1)).all()
        ):
            return False
    raise ValueError(
        f"y has shape {given}, which is neither the clean data, of shape {shape}, nor labels "
        "for each sample. Pass the clean tensor laid out as X is, or no y."
    )


def _is_one_hot(table: Any) -> bool:
    rows = np.asarray(to_host(table[:_TESTED]))
    return bool(np.isin(rows, (0, 1)).all() and (rows.sum(axis=1) == 1).all())


def for_score(X: Any, y: Any, intake: Intake) -> Any:
    """Return `y` if it is the clean data, or None for targets, which `score` ignores."""
    if y is None or data.is_sparse(y):
        return None
    shape = _shape_of(y)
    if len(shape) <= 2 and math.prod(shape) != math.prod(_shape_of(X)):
        return None
    if shape == _shape_of(X)[:1] or not is_clean_data(gaps.as_nan(X), y):
        return None
    y = labels.aligned(y, like=X)
    if not data.is_sparse(X):
        _check_units(intake.aligned(X), intake.aligned(y, "y"))
    return y


def _shape_of(array: Any) -> tuple[int, ...]:
    if isinstance(array, list | tuple) and len(array) and hasattr(array[0], "shape"):
        return (len(array), *array[0].shape)
    return tuple(array.shape if hasattr(array, "shape") else np.asarray(array).shape)


def _check_units(noisy: Storage, clean: Storage) -> None:
    """A Pipeline's `score` hands its last step the transformed `X`, but `y` as it came."""
    box = windows.middle(noisy.shape, windows.cube(noisy.shape, _TESTED_ENTRIES))
    x, y = (storage.read(box).astype(float).ravel() for storage in (noisy, clean))
    x, y = np.stack([x, y])[:, np.isfinite(x) & np.isfinite(y)]
    if not y.any():
        return
    x, y = np.stack([x, y]) / np.abs(y).max()
    slope = x @ y / (y @ y)
    standard_error = np.std(x - slope * y) / np.linalg.norm(y)
    if abs(slope - 1) > _SLOPE_SLACK + _STANDARD_ERRORS * standard_error:
        raise ValueError(
            f"y has the shape of X, so it counts as the clean data, but X is about {slope:.2g} "
            "times y. After a step that changes the units, pass scoring=metrics.fit_scorer. "
            "If y holds targets, call score(X)."
        )
