"""How a Tucker estimator meets sparse data."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._algorithms.tucker import sparse as sparse_fit
from sklearn_tensor._algorithms.tucker.fit import Result
from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._tensor.sparse import Entries, SparseTensor
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import data, gaps, parameters, sparse
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._at_once import finished, relative
from sklearn_tensor.decomposition._tucker_base import BaseTucker, budget_of

# Errors come from differences of squared norms, which halve the digits.
_LEAST_ERROR = 1e-6


@dataclass(frozen=True)
class Scaled:
    """A sparse tensor times `scale`, and what the estimators ask of a fitted `Tensor`."""

    tensor: SparseTensor
    scale: float
    dtype: DType
    mean: Array | None

    eps = SparseTensor.eps

    @classmethod
    def of(cls, entries: Entries, dtype: DType, center: bool) -> "Scaled":
        scale, mean = sparse.scale_of(entries), None
        entries = replace(entries, values=entries.values * scale)
        if center:
            memory.check_fits(entries.shape[1:], dtype, "The mean sample", "Drop center=True.")
            mean = np.zeros(entries.shape[1:], dtype)
            mean[entries.mean.coords[1:]] = entries.mean.values / scale
        return cls(SparseTensor(entries, center), scale, dtype, mean)

    def squared_norm(self) -> float:
        return self.tensor.squared_norm()

    def uncentered_norm(self) -> float:
        return kernels.norm(self.tensor.entries.values)


class TakesSparse(BaseTucker):
    def __sklearn_tags__(self) -> Tags:
        tags, entries = (
            super().__sklearn_tags__(),
            self.rank if parameters.is_sequence(self.rank) else [self.rank],
        )
        tags.input_tags.sparse = self.max_error is not None or not any(
            map(parameters.is_auto, entries)
        )
        return tags

    def _fit_data(self, X: Any) -> None:
        if not data.is_sparse(X):
            return super()._fit_data(X)
        outline, given = sparse.outline(X), self.sample_shape
        gaps.omits(self.nan_policy)
        data.record_features(self, X, outline, reset=True)
        entries = sparse.entries_of(
            X, None if given is None else parameters.shape("sample_shape", given)
        )
        scaled = Scaled.of(entries, self._dtype(outline), parameters.flag("center", self.center))
        result = self._sparse_result(scaled)
        self.relative_error_, self.noise_std_ = relative(result.errors[-1], scaled), None
        self.mask_ = self._labels = None
        self._adopt(finished(result.model, scaled), scaled.mean, outline.shape[1:])

    def _sparse_result(self, scaled: Scaled) -> Result:
        tensor, max_error = scaled.tensor, self._max_error()
        (caps, free, share), options = self._wanted(tensor.shape), self._options(tensor.ndim)
        rng = parameters.generator(getattr(self, "random_state", None))
        if max_error is not None and max_error < _LEAST_ERROR:
            rule = f"on sparse data, errors below {_LEAST_ERROR:g} cannot be measured. Pass a rank."
            raise parameters.refuse("max_error", max_error, rule)
        if max_error or share:
            budget = budget_of(scaled, max_error, share)
            result = sparse_fit.within_error(tensor, caps, budget, options, rng)
            if result.errors[-1] > budget:
                warn(
                    f"The search ended at rank {result.model.core.shape}, with a relative error of "
                    f"{relative(result.errors[-1], scaled):.3g}, above what max_error or the "
                    "share allows. Allow more error, or pass a higher rank and no max_error.",
                )
        elif free:
            raise ValueError(
                "Sparse data has no floor of noise by which to choose a rank. Pass the rank or "
                "max_error; or if X is dense but for its storage, X.toarray()."
            )
        else:
            result = sparse_fit.at_rank(tensor, caps, options, rng)
        self._record(result, scaled, was_chosen=bool(max_error or share))
        return result

    def _codes(self, X: Any) -> Any:
        if not data.is_sparse(X):
            return super()._codes(X)
        entries = self._entries(X)
        return _encode(self._model, self.mean_, entries).astype(self._dtype(sparse.outline(X)))

    def _projection_error(self, X: Any, reference: Any = None) -> tuple[float, float]:
        if not data.is_sparse(X):
            return super()._projection_error(X, reference)
        entries = self._entries(X)
        codes = _encode(self._model, self.mean_, entries)
        if reference is None or reference is X:
            return _error_and_norm(self._model, self.mean_, codes, entries)
        return self._error_of_codes(codes, self._open_checked(reference))

    def _entries(self, X: Any) -> Entries:
        check_is_fitted(self)
        data.check_samples(self, X, sparse.outline(X), self._layout)
        return sparse.entries_of(X, self.sample_shape_)


def _encode(model: Tucker, mean: Array | None, entries: Entries) -> Array:
    """The codes, in float64."""
    bases = {a: f.astype(float) for a, f in enumerate(model.factors) if a and f is not None}
    tensor, directions = SparseTensor(entries, bases=bases), model.directions
    if directions is None:
        codes = tensor.project_now({}).reshape(entries.shape[0], -1)
    elif len(bases) == tensor.ndim - 1 > 1:
        codes = kernels.cross(tensor.project_now({}), directions, 0)
    else:  # The samples' cores may be far larger than their codes.
        codes = tensor.cross(0, directions.astype(float))
    if mean is not None:
        codes -= model.encode(mean[None], windows.everything((1, *mean.shape)))
    return codes


def _error_and_norm(
    model: Tucker, mean: Array | None, codes: Array, truth: Entries
) -> tuple[float, float]:
    """Of the projection with these codes, from norms alone, since the basis is orthonormal."""
    norm = kernels.norm(truth.values)
    unit = max(norm, 0.0 if mean is None else kernels.norm(mean)) or 1.0
    squares = (norm / unit) ** 2 - kernels.sum_of_squares(codes / unit)
    if mean is not None:
        squares += truth.shape[0] * (kernels.norm(mean) / unit) ** 2
        squares -= 2 * float((mean[truth.coords[1:]] / unit) @ (truth.values / unit))
    return unit * math.sqrt(max(squares, 0.0)), norm
