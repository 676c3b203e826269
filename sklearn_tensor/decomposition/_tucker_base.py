"""What the Tucker estimators share: the choice of the rank, and the fitted attributes."""

import copy
import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._noise.spectra import Spectra
from sklearn_tensor._solvers import fit, planner, sparse
from sklearn_tensor._solvers.plan import Finder, Options, Plan, Rank
from sklearn_tensor._tensor import Tensor, kernels, memory
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.sparse import SparseTensor
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition import _auto_rank, _components
from sklearn_tensor.decomposition._base import BaseDecomposition, adopt, require_samples
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._fit import (
    Filled,
    Fit,
    PlanTable,
    cast_model,
    describe,
    relative_error,
    sweeps_note,
)
from sklearn_tensor.decomposition._goal import Goal, needs_float64
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling

# A sparse fit's errors come from differences of squared norms, which halve the digits.
_LEAST_SPARSE_ERROR = 1e-6


class BaseTucker(BaseDecomposition):
    rank: Any
    max_error: float | None
    noise_std: float | None
    sequential: bool
    n_refine: int
    tol: float
    _model: Tucker
    core_ = property(_components.core)
    factors_ = property(_components.factors)
    rank_ = property(_components.tucker_rank)

    components_ = property(_components.basis)
    explained_variance_ = property(_components.variances)
    explained_variance_ratio_ = property(_components.variance_ratios)

    #: The published range finder of a comparison method. None is the exact SVD.
    _finder: ClassVar[Finder | None] = None
    _oversampling: ClassVar[int] = Options.oversampling
    _works_on_devices: ClassVar[bool] = True

    def _search_options(self, ndim: int) -> Options:
        """The options that say how a basis is found, checked."""
        if self._finder is None:
            return Options()
        q = parameters.integer("q", self.get_params()["q"], 0, "Only RBKITucker can choose it.")
        options = Options(self._finder, oversampling=self._oversampling, q=q)
        return with_sketch_options(options, self, ndim)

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
        require_samples(self, "truncate")
        wanted = parameters.sizes("rank", rank, len(self.rank_))
        kept = [new or old for new, old in zip(wanted, self._model.multilinear_rank, strict=True)]
        feasible = planner.feasible_rank(self.rank_, kept)
        model, values, lost = fit.truncated(self._model, feasible)
        dtype = self._model.dtype
        coder = self._coder()
        error, norm = coder.training_error_and_norm()
        model = model.cast(1.0, dtype)
        seen_basis = None
        codes = model.own_codes()
        if coder.seen_basis is not None and coder.mask is not None:
            seen_basis = SeenBasis.of(model, coder.mask)
            codes = seen_basis.codes(model, coder.mask)
        whitens = coder.scaling.stds is not None
        scaling = CodeScaling.from_codes(codes, coder.scaling.mean is not None, whitens)
        attributes = {
            "singular_values_": _unscaled(values, 1.0, dtype),
            "spectra_": _unscaled(values, 1.0, dtype),
            "noise_std_": None,
            "error_history_": np.zeros(0),
            "n_iter_": 0,
            "plan_": PlanTable(f"Truncated from rank {self.rank_}."),
        }
        reached = kernels.ratio(math.hypot(error, lost), norm)
        smaller = Fit(model, copy.copy(coder.mean), reached, attributes, coder.mask, seen_basis)
        result = copy.copy(self).set_params(rank=feasible)
        if self.max_error is not None:
            result.max_error = None
        adopt(result, smaller, coder.intake, scaling)
        result._sample_label = self._sample_label
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.array_api_support = self._works_on_devices
        return tags

    def _coder(self) -> Coder:
        return replace(super()._coder(), needs_float64=needs_float64(self.max_error))

    def _dtype(self, storage: Storage) -> DType:
        if needs_float64(self.max_error):
            return np.dtype(np.float64)
        return super()._dtype(storage)

    def _rank_for_gaps(self, shape: Shape) -> tuple[Rank, list[int]]:
        goal = Goal.checked(self.rank, self.max_error, shape)
        if goal.max_error:
            return goal.caps, [axis for axis, cap in enumerate(goal.caps) if cap]
        return goal.caps, goal.free

    def _options(self, ndim: int) -> Options:
        return replace(
            self._search_options(ndim),
            sequential=parameters.flag("sequential", self.sequential),
            n_refine=parameters.integer("n_refine", self.n_refine, 0),
            tol=parameters.real("tol", self.tol, "[0, inf)"),
        )

    def _plan(self, profile: Profile) -> Plan | None:
        goal = Goal.checked(self.rank, self.max_error, profile.shape)
        if goal.free or goal.is_bounded:
            return None
        return planner.plan(profile, goal.caps, self._options(len(profile.shape)))

    def _check_parameters(self, shape: Shape, dtype: DType) -> None:
        goal = Goal.checked(self.rank, self.max_error, shape)
        if self.noise_std is not None:
            parameters.real("noise_std", self.noise_std, "[0, inf)")
        self._options(len(shape))
        parameters.seed(getattr(self, "random_state", None))
        remedy = "Choose a lower rank, with fewer axes whole."
        memory.check_fits(goal.least_core(shape), dtype, "The core", remedy)

    def _decompose(self, tensor: TensorLike, dtype: DType, filled: Filled | None) -> Fit:
        goal = Goal.checked(self.rank, self.max_error, tensor.shape)
        if filled is not None:
            goal = goal.after(filled, tensor.shape)
        options = self._options(tensor.ndim)
        rng = parameters.generator(getattr(self, "random_state", 0))
        std = None
        if isinstance(tensor, SparseTensor):
            result = _sparse_result(tensor, goal, options, rng)
        elif goal.is_bounded and any(goal.caps):
            result = self._within_error(tensor, goal, options, rng)
        elif goal.free:
            result, std = _auto_rank.fit_under_noise(tensor, goal, self.noise_std, options, rng)
        else:
            result = fit.at_rank(tensor, goal.caps, options, rng)

        model = cast_model(result.model, tensor, dtype)
        errors = [relative_error(error, tensor) for error in result.errors]
        notes = [sweeps_note(result.plan, len(errors) - 1)]
        if goal.max_error or goal.free:
            notes.insert(0, f"Rank {result.model.core.shape} was chosen from the data.")
        attributes = {
            "noise_std_": std,
            "singular_values_": _unscaled(result.singular_values, tensor.scale, dtype),
            "spectra_": _unscaled(result.spectra, tensor.scale, dtype),
            "error_history_": np.array(errors[1:]),
            "n_iter_": len(errors) - 1,
            "plan_": describe(result.plan, vars(self), *notes),
        }
        return Fit(model, tensor.mean, errors[-1], attributes)

    def _within_error(
        self, tensor: Tensor, goal: Goal, options: Options, rng: np.random.Generator
    ) -> fit.Result:
        if goal.share and tensor.ndim == 2:  # As PCA, which is exact for a share.
            options = replace(options, finder=None)
        budget = goal.budget(tensor)
        spectra = Spectra(tensor.sampler())
        result = fit.within_error(tensor, goal.caps, budget, spectra, options, rng)
        reached = relative_error(result.errors[-1], tensor)
        if goal.max_error is not None and reached > goal.max_error:
            warn(
                f"rank={self.rank!r} caps the model at a relative error of {reached:.3g}, "
                f"above max_error={goal.max_error:g}. Raise the rank, or pass rank='auto'.",
            )
        return result

    def _as_tensorly(self, tensorly: Any) -> Any:
        factors = []
        for factor, length in zip(self._model.factors, self.rank_, strict=True):
            if factor is None:
                what = "TensorLy's identity factor"
                remedy = "Use core_ and factors_ directly."
                memory.check_fits((length, length), self._model.dtype, what, remedy)
                factor = np.eye(length, dtype=self._model.dtype)
            factors.append(tensorly.tensor(factor))
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self._model.core), factors))


def with_sketch_options(options: Options, estimator: Any, ndim: int) -> Options:
    """With those that every randomized estimator has parameters for, checked."""
    hint = "Pass 1 to use all the data."
    return replace(
        options,
        sketch_size=parameters.sizes("sketch_size", estimator.sketch_size, ndim),
        sampling_rate=parameters.real("sampling_rate", estimator.sampling_rate, "(0, 1]", hint),
    )


def _sparse_result(
    tensor: SparseTensor, goal: Goal, options: Options, rng: np.random.Generator
) -> fit.Result:
    if goal.max_error is not None and goal.max_error < _LEAST_SPARSE_ERROR:
        rule = f"on sparse data, errors below {_LEAST_SPARSE_ERROR:g} cannot be measured."
        raise parameters.refuse("max_error", goal.max_error, f"{rule} Pass a rank.")
    if goal.free and not goal.is_bounded:
        raise ValueError(
            "Sparse data has no floor of noise by which to choose a rank. Pass the rank or "
            "max_error; or if X is dense but for its storage, X.toarray()."
        )
    if not goal.is_bounded:
        return fit.at_rank(tensor, goal.caps, options, rng)
    budget = goal.budget(tensor)
    result = sparse.within_error(tensor, goal.caps, budget, options, rng)
    if result.errors[-1] > budget:
        warn(
            f"The search ended at rank {result.model.core.shape}, with a relative error of "
            f"{relative_error(result.errors[-1], tensor):.3g}, above what max_error or the "
            "share allows. Allow more error, or pass a higher rank and no max_error.",
        )
    return result


def _unscaled(spectra: list[Array | None], scale: float, dtype: DType) -> list[Array | None]:
    return [None if s is None else (s / scale).astype(dtype) for s in spectra]
