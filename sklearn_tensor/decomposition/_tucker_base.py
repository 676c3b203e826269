"""What the Tucker estimators share: the choice of the rank, and the fitted attributes."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_tensor._algorithms import noise, rank_selection, sweeps, tucker
from sklearn_tensor._algorithms.tucker import Method
from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._tensor import Tensor, memory
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition._base import BaseDecomposition, finished, relative

# The smallest max_error that each precision can promise.
_FLOAT32_LIMIT = 1e-5
_FLOAT64_LIMIT = 1e-14


class BaseTucker(BaseDecomposition):
    rank: Any
    max_error: float | None
    noise_std: float | None
    sequential: bool
    n_refine: int
    tol: float

    @abstractmethod
    def _search_options(self, ndim: int) -> dict[str, Any]:
        """The fields of `Method` that say how a basis is found, checked."""

    def _max_error(self) -> float | None:
        if self.max_error is None:
            return None
        hint = "It is a relative error: 0.05 is 5%, and rounding rules out less than 1e-14."
        return parameters.real("max_error", self.max_error, f"[{_FLOAT64_LIMIT}, 1)", hint)

    def _dtype(self, storage: Storage) -> DType:
        if (self._max_error() or 1.0) < _FLOAT32_LIMIT:
            return np.dtype(np.float64)
        return super()._dtype(storage)

    def _plan(self, shape: Shape, dtype: DType) -> Callable[[Tensor], tuple[Factorization, float]]:
        wanted = parameters.tucker_rank(self.rank, len(shape))
        free = [axis for axis, entry in enumerate(wanted) if isinstance(entry, str)]
        caps = tucker.feasible_rank(
            shape, [n if isinstance(r, str) else r for r, n in zip(wanted, shape, strict=True)]
        )
        max_error, known_std = self._max_error(), self.noise_std
        if known_std is not None:
            known_std = parameters.real("noise_std", known_std, "[0, inf)")
        method = Method(
            **self._search_options(len(shape)),
            sequential=parameters.flag("sequential", self.sequential),
            n_refine=parameters.integer("n_refine", self.n_refine, 0),
            tol=parameters.real("tol", self.tol, "[0, inf)"),
        )
        least = [
            shape[axis] if cap is None else 1 if max_error or axis in free else cap
            for axis, cap in enumerate(caps)
        ]
        memory.check_fits(least, dtype, "The core", "Choose a lower rank, with fewer axes whole.")

        def decompose(tensor: Tensor) -> tuple[Factorization, float]:
            self.noise_std_ = None
            if max_error is not None and any(caps):
                draft, seen = rank_selection.for_error(tensor, caps, max_error, method)
            elif free:
                self.noise_std_ = noise.noise_std(tensor) if known_std is None else known_std
                draft, seen = rank_selection.for_noise(tensor, caps, free, self.noise_std_, method)
            else:
                draft, seen = tucker.decompose(tensor, caps, method), None
            draft, errors = sweeps.refine(tensor, draft, method)
            model, values = tucker.ordered(tensor, draft)
            # A promise is checked against the data, never against a difference of norms.
            errors[-1] = tucker.squared_error(tensor, model, 0.0 if max_error else errors[-1])
            if max_error is not None and (reached := relative(errors[-1], tensor)) > max_error:
                warnings.warn(
                    f"rank={self.rank!r} caps the model at a relative error of {reached:.3g}, "
                    f"above max_error={max_error:g}. Raise the rank, or pass rank='auto'.",
                    stacklevel=3,
                )
            result = finished(model, tensor)
            self.singular_values_ = _unscaled(values, tensor)
            self.spectra_ = _unscaled(seen or values, tensor)
            self.error_history_ = np.array([relative(error, tensor) for error in errors[1:]])
            self.n_iter_ = len(self.error_history_)
            return result, errors[-1]

        return decompose

    def _publish(self, model: Tucker) -> None:
        self.core_, self.factors_, self.rank_ = model.core, model.factors, model.core.shape

    def _as_tensorly(self, tensorly: Any) -> Any:
        factors = []
        for factor, length in zip(self.factors_, self.rank_, strict=True):
            if factor is None:
                what, remedy = "TensorLy's identity factor", "Use core_ and factors_ directly."
                memory.check_fits((length, length), self.core_.dtype, what, remedy)
                factor = np.eye(length, dtype=self.core_.dtype)
            factors.append(tensorly.tensor(factor))
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self.core_), factors))


class RandomizedTucker(BaseTucker):
    _oversampling = 5
    sketch_size: Any
    q: Any
    sampling_rate: float
    random_state: Any

    def _random_options(self, ndim: int) -> dict[str, Any]:
        return {**sketch_options(self, ndim), "oversampling": self._oversampling}


def sketch_options(estimator: Any, ndim: int) -> dict[str, Any]:
    """The fields of `Method` that every randomized estimator has parameters for, checked."""
    return {
        "sketch_size": parameters.sizes("sketch_size", estimator.sketch_size, ndim),
        "sampling_rate": parameters.real(
            "sampling_rate", estimator.sampling_rate, "(0, 1]", "Pass 1 to use all the data."
        ),
        "rng": parameters.generator(estimator.random_state),
    }


def _unscaled(spectra: list[Array | None], tensor: Tensor) -> list[Array | None]:
    return [None if s is None else (s / tensor.scale).astype(tensor.dtype) for s in spectra]
