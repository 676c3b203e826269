"""What a scorer compares: the model inside its wrappers, its input, and the reference."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._caching import cached_property
from sklearn_tensor._tensor import errors, windows
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import data, gaps, labels, ragged
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor._validation.intake import open_data
from sklearn_tensor._validation.reference import is_clean_data
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition import Parafac2, _parafac2
from sklearn_tensor.decomposition._base import BaseDecomposition, coder_of
from sklearn_tensor.denoising import TensorDenoiser
from sklearn_tensor.denoising._denoiser import damper_of
from sklearn_tensor.metrics._measures import error_and_norm

Map = Callable[[Any], Any]

# The samples and features on which a step is tested for being a mere change of units.
_TESTED = 64
# Of large samples, fewer show which entries are constant.
_TESTED_ENTRIES = 1 << 21
_FEWEST_TESTED = 4


class Approximator(Protocol):
    """What a scorer asks of a fitted model. `Coder` documents each call."""

    def approximation(self, X: Any) -> Any: ...

    def error_and_norm(self, X: Any, reference: Any) -> tuple[float, float]: ...

    def freedom(self, X: Any) -> float: ...


@dataclass(frozen=True)
class _RoundTrip:
    """Any fitted transformer with an inverse, such as PCA, as an `Approximator`."""

    transformer: Any

    def approximation(self, X: Any) -> Any:
        return self.transformer.inverse_transform(_on_a_copy(self.transformer.transform, X))

    def error_and_norm(self, X: Any, reference: Any) -> tuple[float, float]:
        return _compared(reference, self.approximation(X), _allows_nan(self.transformer))

    def freedom(self, X: Any) -> float:
        return math.prod(np.shape(_on_a_copy(self.transformer.transform, X))[1:])


@dataclass(frozen=True)
class Case:
    """A fitted step, the data that reaches it, and what to compare the result with."""

    estimator: Any
    X: Any
    reference: Any
    #: The steps from the decomposition's space to that of the reference.
    back: tuple[Map, ...] = ()
    #: The size of the reference's unit in those of the user's data.
    unit: float = 1.0

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, use_reference: bool = True) -> "Case":
        *earlier, last = steps = _steps(estimator)
        if isinstance(last, Parafac2):
            forth = [step.transform for step in earlier]
            reference = y if use_reference and ragged.holds_matrices(y) else X
            return _RaggedCase(last, _through(forth, X), _through(forth, reference))
        if any(isinstance(s, TensorTransformer) and _allows_nan(s) for s in steps):
            X = gaps.as_nan(X)
            if isinstance(y, np.ma.MaskedArray):
                y = gaps.as_nan(y)
        reference = X
        if use_reference and is_clean_data(X, y):
            reference = labels.aligned(y, like=X)
        if not approximates(last):
            raise TypeError(
                f"This scorer judges an approximation of X, which {type(last).__name__} does "
                "not make. Pass a transformer with an inverse, a TensorDenoiser or a Pipeline that "
                "ends in one; score a classifier by its own metric, such as scoring='accuracy'."
            )
        if isinstance(last, TensorTransformer):
            check_is_fitted(last)
        if earlier and isinstance(earlier[0], TensorDenoiser):  # It returns the fitted order.
            fitted = damper_of(earlier[0]).intake.labels
            X = labels.arranged(X, fitted)
            reference = labels.arranged(reference, fitted)
        given = X
        unit = 1.0
        # Since the last step that the reference had to take: each step's way back, and forth.
        back: list[Map] = []
        forth = []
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
        case = cls(last, X, reference, tuple(back), unit)
        return case if use_reference else case.without_outliers()

    @property
    def model(self) -> Approximator:
        if isinstance(self.estimator, TensorDenoiser):
            return damper_of(self.estimator)
        if isinstance(self.estimator, BaseDecomposition):
            return coder_of(self.estimator)
        return _RoundTrip(self.estimator)

    @cached_property
    def shape(self) -> Shape:
        return self.reference.shape if data.is_sparse(self.reference) else self._truth.shape

    @cached_property
    def size(self) -> int:
        """The number of entries that are compared."""
        if _allows_nan(self.estimator) and not data.is_sparse(self.reference):
            return gaps.count_observed(self._truth)
        return math.prod(self.shape)

    @cached_property
    def varying_share(self) -> float:
        """The share of the observed entries that vary. A blank border holds no noise."""
        if data.is_sparse(self.reference):
            return 1.0
        count, *sample_shape = self.shape
        whole = windows.everything(tuple(sample_shape))
        most = np.clip(_TESTED_ENTRIES // math.prod(sample_shape), _FEWEST_TESTED, _TESTED)
        rows = np.unique(np.linspace(0, count - 1, most).astype(int)).tolist()
        return self._truth.apply(_varying_share, *((slice(n, n + 1), *whole) for n in rows))

    @cached_property
    def _truth(self) -> Storage:
        return open_data(self.reference, omit=_allows_nan(self.estimator))

    def spare_share(self, model: Approximator) -> float:
        """Return the share of a sample's varying entries that the components leave free."""
        return 1 - model.freedom(self.X) / (self.varying_share * self.size / self.shape[0])

    def without_outliers(self) -> "Case":
        """Return the case with `X` as a robust model repairs it for a reference, if it is one."""
        coder: Any = getattr(self.model, "coder", self.model)
        if not getattr(coder, "resists_outliers", False):
            return self
        given = coder.intake.checked(self.X)
        whole = windows.everything(given.shape)
        repaired = np.where(np.isnan(given.read(whole)), np.nan, coder.repaired(given).read(whole))
        reference = _through(self.back, repaired.reshape(len(repaired), *coder.intake.layout))
        return replace(self, reference=reference)

    def error_and_norm(self, model: Approximator) -> tuple[float, float]:
        if not self.back:
            return model.error_and_norm(self.X, self.reference)
        guess = _through(self.back, model.approximation(self.X))
        return _compared(self.reference, guess, _allows_nan(self.estimator))


class _RaggedCase(Case):
    """That of a `Parafac2`, whose samples have no common shape."""

    @property
    def model(self) -> Any:
        return self.estimator

    @cached_property
    def size(self) -> int:
        return sum(math.prod(np.shape(sample)) for sample in self.reference)

    def spare_share(self, model: Any) -> float:
        """A sample has its orthonormal P, and its amounts."""
        rank = model.rank_
        freedom = rank * float(np.mean([len(sample) for sample in self.X])) - rank * (rank - 1) / 2
        return 1 - freedom * len(self.X) / self.size

    def error_and_norm(self, model: Any) -> tuple[float, float]:
        return _parafac2.error_and_norm(model, self.X, self.reference)


def _varying_share(first: Any, *others: Any) -> float:
    is_constant = ~np.isnan(first) if others else first == 0
    for sample in reversed(others):
        if is_constant.any():
            is_constant &= (sample == first) | np.isnan(sample)
    return 1 - int(is_constant.sum()) / max(int((~np.isnan(first)).sum()), 1) or 1.0


def approximates(estimator: Any) -> bool:
    """Whether the scorers can judge it."""
    *_, last = [None, *_steps(estimator)]
    has_inverse = hasattr(last, "transform") and _has_inverse(last)
    return has_inverse or isinstance(last, TensorDenoiser | Parafac2)


def predicts(estimator: Any) -> bool:
    """Whether its last step learns from targets, as PLS does, though it may have an inverse."""
    *_, last = [None, *_steps(estimator)]
    return hasattr(last, "predict")


def _allows_nan(step: Any) -> bool:
    return isinstance(step, BaseEstimator) and get_tags(step).input_tags.allow_nan


def _compared(truth: Any, guess: Any, omits: bool) -> tuple[float, float]:
    if omits:
        return errors.against_data(open_data(truth, True), data.check_data(guess), "X", omits)
    return error_and_norm(truth, guess)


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


def _has_inverse(step: Any) -> bool:
    # These two have the method even where they were not given, or not asked to fit, an inverse.
    if isinstance(step, FunctionTransformer):
        return bool(step.inverse_func or not step.func)
    return hasattr(step, "inverse_transform") and getattr(step, "fit_inverse_transform", True)


def _inverts(step: Any, before: Any, after: Any) -> bool:
    if _has_inverse(step):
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
    first = np.asarray(to_host(samples[:_TESTED]), float)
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
