"""What a scorer compares: the model inside its wrappers, its input, and the reference."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor import errors
from sklearn_tensor._validation import data, gaps, labels
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._base import Subspace, coder_of
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.denoising import TensorDenoiser
from sklearn_tensor.denoising._damper import Damper
from sklearn_tensor.denoising._denoiser import damper_of
from sklearn_tensor.metrics._measures import error_and_norm

Map = Callable[[Any], Any]

# The samples and features on which a step is tested for being a mere change of units.
_TESTED = 64


@dataclass(frozen=True)
class Case:
    """A decomposition, the data that reaches it, and what to compare the result with."""

    estimator: Subspace | TensorDenoiser
    X: Any
    reference: Any
    #: The steps from the decomposition's space to that of the reference.
    back: tuple[Map, ...] = ()
    #: The size of the reference's unit in those of the user's data.
    unit: float = 1.0

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, use_reference: bool = True) -> "Case":
        *earlier, last = steps = _steps(estimator)
        if any(
            isinstance(s, TensorTransformer) and get_tags(s).input_tags.allow_nan for s in steps
        ):
            X = gaps.as_nan(X)
            if isinstance(y, np.ma.MaskedArray):
                y = gaps.as_nan(y)
        reference = _reference(X, y) if use_reference else X
        if not isinstance(last, Subspace | TensorDenoiser):
            raise TypeError(
                f"This scorer judges an approximation of X, which {type(last).__name__} does "
                "not make. Pass a decomposition, a TensorDenoiser or a Pipeline that ends in "
                "one; score a classifier by its own metric, such as scoring='accuracy'."
            )
        check_is_fitted(last)
        if earlier and isinstance(earlier[0], TensorDenoiser):  # It returns the fitted order.
            fitted = damper_of(earlier[0]).intake.labels
            X = labels.arranged(X, fitted)
            reference = labels.arranged(reference, fitted)
        given = X
        unit = 1.0
        # Since the last step that the reference had to take: each step's way back, and forth.
        back: list[Map] = []
        forth: list[Map] = []
        for step in earlier:
            forward = partial(_on_a_copy, step.transform)
            before = X
            X = forward(X)
            same_size = math.prod(np.shape(before)) == math.prod(np.shape(X))
            if _inverts(step, before, X):
                back = [step.inverse_transform, *back]
                forth = [*forth, forward]
            elif same_size and (isinstance(step, TensorDenoiser) or not _keeps_order(before, X)):
                back = [partial(_reshaped, np.shape(before)), *back]
                forth = [*forth, partial(_reshaped, np.shape(X))]
            else:
                if not same_size:
                    warn(
                        f"{type(step).__name__} changes the shape and has no inverse, so what it "
                        "discards costs no score. Give it an inverse before searching over it.",
                    )
                reference = X if reference is before else _through([*forth, forward], reference)
                back = []
                forth = []
                if same_size:
                    unit = _spread(given) / _spread(X)
        return cls(last, X, reference, tuple(back), unit)

    @property
    def model(self) -> Coder | Damper:
        if isinstance(self.estimator, TensorDenoiser):
            return damper_of(self.estimator)
        return coder_of(self.estimator)

    @property
    def decomposition(self) -> Subspace:
        if isinstance(self.estimator, TensorDenoiser):
            return self.estimator.estimator_
        return self.estimator

    @property
    def size(self) -> int:
        """The number of entries that are compared."""
        if self.model.intake.omits:
            return gaps.count_observed(gaps.opened(self.reference, omit=True))
        return math.prod(np.shape(self.reference))

    def error_and_norm(self, model: Coder | Damper) -> tuple[float, float]:
        if not self.back:
            return model.error_and_norm(self.X, self.reference)
        guess = _through(self.back, model.approximation(self.X))
        if model.intake.omits:
            truth = gaps.opened(self.reference, omit=True)
            return errors.where_observed(truth, data.check_data(guess).read)
        return error_and_norm(self.reference, guess)


def _steps(estimator: Any) -> list[Any]:
    """The estimators that act on the data, in order, without their wrappers."""
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return [inner for step in steps for inner in _steps(step)]
    if isinstance(estimator, FrozenEstimator):
        return _steps(estimator.estimator)
    if hasattr(estimator, "best_estimator_"):
        return _steps(estimator.best_estimator_)
    return [estimator]


def _reference(X: Any, y: Any) -> Any:
    """`y` if it is the clean data, else `X`."""
    if y is None or data.is_sparse(y):
        return X
    y = labels.aligned(y, like=X)
    shape = tuple(X.shape) if data.is_sparse(X) else data.check_data(X).shape
    given = tuple(np.shape(y))
    if given == shape:
        if len(shape) == 2 and _is_one_hot(y) and not _is_one_hot(X):
            return X
        return y
    if given == shape[:1]:
        return X
    if len(given) == 2 and given[0] == shape[0] and given[1] != math.prod(shape[1:]):
        values = np.asarray(y)
        if len(shape) > 2 or given[1] == 1 or values.dtype.kind != "f" or np.isin(y, (0, 1)).all():
            return X
    raise ValueError(
        f"y has shape {given}, which is neither the clean data, of shape {shape}, nor labels "
        "for each sample. Pass the clean tensor laid out as X is, or no y."
    )


def _is_one_hot(table: Any) -> bool:
    rows = np.asarray(table[:_TESTED])
    return bool(np.isin(rows, (0, 1)).all() and (rows.sum(axis=1) == 1).all())


def _inverts(step: Any, before: Any, after: Any) -> bool:
    if isinstance(step, FunctionTransformer) and step.func and not step.inverse_func:
        return False  # It has the method even if it was given no inverse.
    if hasattr(step, "inverse_transform"):
        with suppress(ValueError):  # An imputer may have the method and refuse the call.
            return np.shape(_on_a_copy(step.inverse_transform, after)) == np.shape(before)
    return False


def _keeps_order(before: Any, after: Any) -> bool:
    """Whether a step is a change of units: strictly monotonic in each feature or each sample."""
    old = _first_rows(before)
    new = _first_rows(after)
    stride = max(1, old.shape[1] // _TESTED) | 1
    old = old[:, ::stride]
    new = new[:, ::stride]

    def holds(axis: int) -> bool:
        order = np.argsort(old, axis=axis)
        up, moved = (
            np.sign(np.diff(np.take_along_axis(x, order, axis), axis=axis)) for x in (old, new)
        )
        known = ~np.isnan(up)
        return old.shape[axis] > 2 and any((up == sign * moved)[known].all() for sign in (1, -1))

    return holds(0) or holds(1)


def _spread(samples: Any) -> float:
    return float(np.nanstd(_first_rows(samples))) or 1.0


def _first_rows(samples: Any) -> Any:
    first = np.asarray(samples[:_TESTED], float)
    return first.reshape(len(first), -1)


def _reshaped(shape: tuple[int, ...], samples: Any) -> Any:
    if np.shape(samples) == shape:
        return samples
    return np.asarray(samples).reshape(shape)


def _on_a_copy(method: Map, samples: Any) -> Any:
    """A step with copy=False would change the user's data."""
    writable = not isinstance(samples, np.ndarray) or samples.flags.writeable
    return method(samples.copy() if writable and hasattr(samples, "copy") else samples)


def _through(steps: Any, samples: Any) -> Any:
    for step in steps:
        samples = step(samples)
    return samples
