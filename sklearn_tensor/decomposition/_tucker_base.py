"""What the Tucker estimators share: the choice of the rank, and the fitted attributes."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._algorithms.noise.diagnosis import Diagnosis
from sklearn_tensor._algorithms.noise.spectra import Spectra
from sklearn_tensor._algorithms.tucker import fit, planner
from sklearn_tensor._algorithms.tucker.plan import Options, Rank
from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._tensor import Tensor, kernels, memory
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import noise, parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._at_once import BaseDecomposition, Measured, finished, relative
from sklearn_tensor.decomposition._components import OrthonormalComponents
from sklearn_tensor.decomposition._plan_table import PlanTable, describe, sweeps_note

# The smallest max_error that each precision can promise.
_FLOAT32_LIMIT = 1e-5
_FLOAT64_LIMIT = 1e-14


class BaseTucker(BaseDecomposition, OrthonormalComponents):
    rank: Any
    max_error: float | None
    noise_std: float | None
    sequential: bool
    n_refine: int
    tol: float
    _model: Tucker

    @abstractmethod
    def _search_options(self, ndim: int) -> Options:
        """The options that say how a basis is found, checked."""

    def truncate(self, rank: Any) -> Self:
        """Return a new fitted estimator of a lower rank, made from the factors alone.

        It is far faster than a new fit, and a little less accurate.

        Parameters
        ----------
        rank : int, None or a sequence of these
            One entry per axis, or one for all. None leaves an axis as it is, and an entry
            above `rank_` is clipped.

        Returns
        -------
        model : estimator
            Of this class, with `rank` set to what it has. This estimator is not changed.
        """
        check_is_fitted(self)
        wanted = parameters.sizes("rank", rank, len(self.rank_))
        kept = [new or old for new, old in zip(wanted, self._model.multilinear_rank, strict=True)]
        feasible = planner.feasible_rank(self.rank_, kept)
        model, values, lost = fit.truncated(self._model, feasible)
        dtype, (error, norm) = self._model.dtype, self._error_and_norm()
        twin = copy.copy(self).set_params(rank=feasible, max_error=None)
        twin._adopt(model.finished(1.0, dtype), copy.copy(self.mean_), self._layout)
        twin.relative_error_ = kernels.ratio(math.hypot(error, lost), norm)
        twin.singular_values_ = [None if v is None else v.astype(dtype) for v in values]
        twin.spectra_, twin.noise_std_ = list(twin.singular_values_), None
        twin.error_history_, twin.n_iter_ = np.zeros(0), 0
        twin.plan_ = PlanTable(f"Truncated from rank {self.rank_}.")
        return twin

    def _code_norms(self) -> Array:
        return self._model.code_norms()

    def _max_error(self) -> float | None:
        if self.max_error is None:
            return None
        hint = "It is a relative error: 0.05 is 5%, and rounding rules out less than 1e-14."
        return parameters.real("max_error", self.max_error, f"[{_FLOAT64_LIMIT}, 1)", hint)

    def _dtype(self, storage: Storage) -> DType:
        if (self._max_error() or 1.0) < _FLOAT32_LIMIT:
            return np.dtype(np.float64)
        return super()._dtype(storage)

    def _wanted(self, shape: Shape) -> tuple[Rank, list[int], float | None]:
        """The highest rank, the axes on which to choose it, and the share of variance to keep."""
        share = None
        if isinstance(self.rank, float | np.floating):
            hint = "A float is the share of the variance to keep; pass an int for a size."
            share = parameters.real("rank", self.rank, "(0, 1)", hint)
        wanted = parameters.tucker_rank("auto" if share else self.rank, len(shape))
        free = [axis for axis, entry in enumerate(wanted) if isinstance(entry, str)]
        caps = planner.feasible_rank(
            shape, [n if isinstance(r, str) else r for r, n in zip(wanted, shape, strict=True)]
        )
        return caps, free, share

    def _rank_for_gaps(self, shape: Shape) -> tuple[Rank, list[int]]:
        caps, free, _ = self._wanted(shape)
        return caps, [a for a, cap in enumerate(caps) if cap] if self.max_error else free

    def _settings_after_filling(self, rank: Rank, observed: float) -> dict[str, Any]:
        if self.max_error is not None:  # All of the error may lie on the observed entries.
            return {"max_error": max(self.max_error * observed, _FLOAT64_LIMIT)}
        return {} if isinstance(self.rank, float | np.floating) else {"rank": rank}

    def _options(self, ndim: int) -> Options:
        return replace(
            self._search_options(ndim),
            sequential=parameters.flag("sequential", self.sequential),
            n_refine=parameters.integer("n_refine", self.n_refine, 0),
            tol=parameters.real("tol", self.tol, "[0, inf)"),
        )

    def _prepare(
        self, shape: Shape, dtype: DType
    ) -> Callable[[Tensor], tuple[Factorization, float]]:
        caps, free, share = self._wanted(shape)
        max_error, known_std = self._max_error(), self.noise_std
        if known_std is not None:
            known_std = parameters.real("noise_std", known_std, "[0, inf)")
        rng = parameters.generator(getattr(self, "random_state", 0))
        options = self._options(len(shape))
        if share and len(shape) == 2:  # As PCA, which is exact for a share.
            options = replace(options, finder=None)
        least = [
            shape[axis] if cap is None else 1 if max_error or axis in free else cap
            for axis, cap in enumerate(caps)
        ]
        memory.check_fits(least, dtype, "The core", "Choose a lower rank, with fewer axes whole.")

        def decompose(tensor: Tensor) -> tuple[Factorization, float]:
            self.noise_std_ = None
            if (max_error or share) and any(caps):
                budget, spectra = budget_of(tensor, max_error, share), Spectra(tensor.sampler())
                result = fit.within_error(tensor, caps, budget, spectra, options, rng)
            elif free:
                found = Diagnosis(tensor.sampler())
                self.noise_std_ = std = noise.one_level(found) if known_std is None else known_std
                result = fit.under_noise(tensor, caps, free, std, found.spectra, options, rng)
            else:
                result = fit.at_rank(tensor, caps, options, rng)
            model, reached = finished(result.model, tensor), relative(result.errors[-1], tensor)
            if max_error is not None and reached > max_error:
                warn(
                    f"rank={self.rank!r} caps the model at a relative error of {reached:.3g}, "
                    f"above max_error={max_error:g}. Raise the rank, or pass rank='auto'.",
                )
            self._record(result, tensor, was_chosen=bool(max_error or free))
            return model, result.errors[-1]

        return decompose

    def _record(self, result: fit.Result, tensor: Measured, was_chosen: bool) -> None:
        self.singular_values_ = _unscaled(result.singular_values, tensor)
        self.spectra_ = _unscaled(result.spectra, tensor)
        self.error_history_ = np.array([relative(error, tensor) for error in result.errors[1:]])
        self.n_iter_ = len(self.error_history_)
        notes = [f"Rank {result.model.core.shape} was chosen from the data."] if was_chosen else []
        self.plan_ = describe(
            result.plan, vars(self), *notes, sweeps_note(result.plan, self.n_iter_)
        )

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


def with_sketch_options(options: Options, estimator: Any, ndim: int) -> Options:
    """With those that every randomized estimator has parameters for, checked."""
    hint = "Pass 1 to use all the data."
    return replace(
        options,
        sketch_size=parameters.sizes("sketch_size", estimator.sketch_size, ndim),
        sampling_rate=parameters.real("sampling_rate", estimator.sampling_rate, "(0, 1]", hint),
    )


def budget_of(tensor: Measured, max_error: float | None, share: float | None) -> float:
    """The squared error that is allowed."""
    budgets = [] if share is None else [(1 - share) * tensor.squared_norm()]
    if max_error is not None:  # The margin covers the rounding of the user's own reconstruction.
        budgets.append(((max_error - 10 * tensor.eps) * tensor.uncentered_norm()) ** 2)
    return min(budgets)


def _unscaled(spectra: list[Array | None], tensor: Measured) -> list[Array | None]:
    return [None if s is None else (s / tensor.scale).astype(tensor.dtype) for s in spectra]
