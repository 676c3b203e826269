"""What the decompositions of a whole tensor share: the fit, and its approximation."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._missing import completing, filling
from sklearn_tensor._missing.kriging import Prior
from sklearn_tensor._missing.plan import Route
from sklearn_tensor._solvers.plan import Plan, Rank
from sklearn_tensor._tensor import Tensor, errors, kernels, samples, windows
from sklearn_tensor._tensor.device_tensor import DeviceTensor
from sklearn_tensor._tensor.profile import Profile
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.sparse import SparseTensor
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._typing import Array, DType, Shape, Window
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor._validation.intake import Intake, for_fit
from sklearn_tensor._validation.sparse import SparseStorage
from sklearn_tensor._warnings import once_each
from sklearn_tensor.decomposition import _masks
from sklearn_tensor.decomposition._base import Subspace, all_labels, coder_of
from sklearn_tensor.decomposition._coder import Coder, with_mean
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling

# Positions that no sample shows are filled again while they hold this share of the error, and
# while that cuts the error to this share, at most so many times.
_WASTED = 0.1
_GAIN = 0.99
_MOST_REFILLS = 40
#: Gives the finished factorization, and its squared error in the tensor's scale. The tensor is
#: a `Tensor`, or for an estimator that takes sparse data, any `TensorLike`.
Decompose = Callable[[Any], tuple[Factorization, float]]


@dataclass(frozen=True)
class Filled:
    """What the filling of gaps tells the fit that follows it."""

    rank: Rank
    #: The share of the norm that the observed entries have.
    observed: float
    #: Whether any model predicted hidden entries better than their means did.
    shows_signal: bool = True


@dataclass(frozen=True)
class Summary:
    """What stays of the training samples once they are dropped."""

    n_samples: int
    #: What fills the gaps of new samples, if they may have any.
    prior: Prior | None


class BaseDecomposition(Subspace):
    """A decomposition of a whole tensor, which keeps a factor for its samples."""

    plan_: str | None
    #: If there is one, the model's samples are stand-ins.
    _summary: Summary | None = None

    @abstractmethod
    def _prepare(self, shape: Shape, dtype: DType, filled: Filled | None) -> Decompose:
        """Check the parameters, before any data is read.

        The function returned does the work, and sets the subclass's own fitted attributes.
        """

    @abstractmethod
    def _rank_for_gaps(self, shape: Shape) -> tuple[Rank, list[int]]:
        """A Tucker rank that holds the model, and the axes on which it is only a cap."""

    @abstractmethod
    def _unpublish_samples(self, n_samples: int) -> None:
        """Set to None the fitted attributes that describe single samples."""

    @abstractmethod
    def _as_tensorly(self, tensorly: Any) -> Any:
        """The factorization as TensorLy's class."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decompose the whole tensor.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Real data with at least two axes, samples first. It may be a memmap, a Zarr,
            h5py, Dask or xarray array, and is never modified.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self), once_each():
            parameters.centering(self.center)
            parameters.flag("whiten", self.whiten)
            self._learn_scaling(self._fit_data(X))
            self._follow(X)
            self._sample_label = next(iter((labels.of(X) or {}).items()), Subspace._sample_label)
        return self

    def reconstruct(self, samples: Any = None, *, out: Any = None) -> Any:
        """Expand the stored factors to the approximation of the training tensor.

        Parameters
        ----------
        samples : int, slice or array of int or bool, optional
            Expand only these samples: an index along axis 0.
        out : array, optional
            A float array, memmap, Zarr array or h5py dataset to fill block by block.

        Returns
        -------
        approximation : ndarray of shape (n_samples, ...)
            In the layout that `fit` was given. It is `out` if that is given.
        """
        require_samples(self, "reconstruct")
        chosen = data.check_selection(samples, self._model.shape[0])
        view = labels.writable(out, all_labels(self) if samples is None else self._labels)
        result = self._expand(chosen, view)
        return result if out is None else out

    def to_tensorly(self) -> Any:
        """Return a copy of the factorization, without `mean_`, in TensorLy's active backend.

        Returns
        -------
        tensor : TuckerTensor, TRTensor, TTTensor or CPTensor
            An axis that was left whole gets an identity matrix as its factor.
        """
        require_samples(self, "to_tensorly")
        import tensorly  # Here, because importing it loads the user's backend.

        return self._as_tensorly(tensorly)

    def without_samples(self) -> Self:
        coder = coder_of(self)
        prior = coder.gap_filler().prior if coder.intake.omits else None
        twin = copy.copy(self)
        twin._adopt(coder.model.with_stand_ins(), coder.mean, coder.intake)
        twin._seen_basis = coder.seen_basis
        twin._scaling = coder.scaling
        summarize(twin, Summary(coder.n_samples, prior))
        return copy.deepcopy(twin)

    def _coder(self) -> Coder:
        coder = super()._coder()
        if self._summary is None:
            return coder
        return replace(coder, n_samples=self._summary.n_samples, prior=self._summary.prior)

    @abstractmethod
    def _plan(self, profile: Profile) -> Plan | None:
        """Return the plan of the Tucker step, or None if that depends on the values."""

    def _follow(self, X: Any) -> None:
        """Put the fitted arrays where scikit-learn's array_api_dispatch expects them."""

    def _dtype(self, storage: Storage) -> DType:
        return data.working_dtype(storage)

    @property
    def _centers_data(self) -> bool:
        return parameters.centering(self.center) is True

    def _learn_scaling(self, samples: Storage) -> None:
        centers_codes = parameters.centering(self.center) == "codes"
        if centers_codes or self.whiten:
            coder = self._coder()
            codes = coder.encode(samples, lazy=False)
            self._scaling = CodeScaling.from_codes(codes, centers_codes, bool(self.whiten))

    def _fit_data(self, X: Any) -> Storage:
        """Decompose `X`. Return its samples as they are encoded, or their mean if that will do."""
        omits = gaps.omits(self.nan_policy)
        storage, intake = for_fit(self, X, omits, self.sample_shape, self._takes_sparse)
        try:
            tensor = self._fit_complete(storage, intake)
        except GapsError:
            if not intake.omits:
                raise
            array = gaps.loaded(storage)
            self._fit_with_gaps(array, intake)
            return self._coder().repaired(InMemory(array))
        needs_only_the_mean = parameters.centering(self.center) == "codes" and not self.whiten
        if needs_only_the_mean and (mean := tensor.mean_if_cheap()) is not None:
            return InMemory(mean[None])
        return storage

    def _fit_complete(
        self, storage: Storage, intake: Intake, filled: Filled | None = None
    ) -> TensorLike:
        dtype = self._dtype(storage)
        verbose = parameters.verbosity(self.verbose)
        decompose = self._prepare(storage.shape, dtype, filled)
        tensor = _open_tensor(storage, dtype, self._centers_data, verbose)
        model, squared_error = decompose(tensor)
        self.relative_error_ = relative(squared_error, tensor)
        self.mask_ = None
        self._adopt(model, tensor.mean, intake)
        return tensor

    def _fit_with_gaps(self, array: Array, intake: Intake) -> None:
        """Fill them, and fit as usual: least squares on what is observed overfits real data."""
        complete, filled = self._fit_filled(array, intake)
        if (mask := self.mask_) is None:
            return
        # Nothing checks the fill where no sample was seen, so the model's own takes its place.
        count = self._model.multilinear_rank[0] or len(array)
        guess = _masks.following_the_rest(complete, mask, count, self._centers_data)
        for attempt in range(_MOST_REFILLS):
            before = self.relative_error_
            complete[:, mask] = guess
            self._fit_complete(InMemory(complete), intake, filled)
            self._measure_where_observed(array)
            guess = self._coder().expand(windows.everything(array.shape))[:, mask]
            wasted = kernels.norm(guess - complete[:, mask])
            has_stalled = attempt and self.relative_error_ > _GAIN * before
            if has_stalled or wasted < _WASTED * self.relative_error_ * kernels.norm(complete):
                break
        if hasattr(type(self), "components_") and self._model.multilinear_rank[0]:
            self._seen_basis = SeenBasis.of(self._model, mask)

    def _fit_filled(self, array: Array, intake: Intake) -> tuple[Array, Filled]:
        rank, free = self._rank_for_gaps(array.shape)
        request = completing.Request(rank, free, self._centers_data, bool(self.verbose))
        done = filling.completed(array, request)
        observed = kernels.ratio(kernels.norm(array[~np.isnan(array)]), kernels.norm(done.tensor))
        filled = Filled(done.plan.rank or rank, observed, done.plan.route is not Route.MEANS)
        self._fit_complete(InMemory(done.tensor), intake, filled)
        self._measure_where_observed(array)
        return done.tensor, filled

    def _measure_where_observed(self, array: Array) -> None:
        error, norm = errors.where_observed(InMemory(array), self._coder().expand)
        self.relative_error_ = kernels.ratio(error, norm)
        never_seen = np.asarray(np.isnan(array).all(axis=0))
        if never_seen.any():
            self.mask_ = never_seen

    def _adopt(self, model: Factorization, mean: Array | None, intake: Intake) -> None:
        super()._adopt(model, mean, intake)
        self._summary = None
        self.n_parameters_ = model.n_parameters + (0 if mean is None else mean.size)
        self.compression_ratio_ = math.prod(model.shape) / self.n_parameters_

    def _expand(self, chosen: Array | range, out: Any) -> Any:
        model = self._model
        mean = self._coder().mean
        rows = chosen if isinstance(chosen, range) else chosen.ravel()
        leading = (len(rows),) if isinstance(chosen, range) else chosen.shape

        def make(window: Window) -> Array:
            return with_mean(model.expand(window, np.asarray(rows[window[0]], int)), mean, window)

        shape = (len(rows), *self.sample_shape_)
        inputs = [*model.arrays.values(), mean]
        return samples.produce(make, shape, leading + self._layout, model.dtype, out, inputs)


def summarize(estimator: BaseDecomposition, summary: Summary) -> None:
    """Tell a fitted estimator that the samples of its model are stand-ins."""
    estimator._summary = summary
    estimator._sample_label = Subspace._sample_label
    estimator._unpublish_samples(summary.n_samples)
    size = summary.n_samples * math.prod(estimator.sample_shape_)
    estimator.compression_ratio_ = size / estimator.n_parameters_


def plan_for(estimator: BaseDecomposition, X: Any, n_samples: int) -> Plan | None:
    """Return the plan of a fit to so many samples of `X`, without reading any."""
    storage = gaps.opened(X, gaps.allows_nan(estimator))
    if estimator.sample_shape is not None:
        sample_shape = parameters.shape("sample_shape", estimator.sample_shape)
        storage = data.with_sample_shape(storage, sample_shape)
    mean = np.zeros(()) if estimator._centers_data else None
    profile = Tensor.open(storage, estimator._dtype(storage), mean=mean).profile()
    return estimator._plan(replace(profile, shape=(n_samples, *profile.shape[1:])))


def holds_samples(estimator: BaseDecomposition) -> bool:
    return estimator._summary is None


def require_samples(estimator: BaseDecomposition, call: str) -> None:
    check_is_fitted(estimator)
    if not holds_samples(estimator):
        raise ValueError(
            f"{call} needs the training samples, which without_samples dropped. Call it on the "
            "original model; inverse_transform(transform(X)) approximates any samples."
        )


def _open_tensor(storage: Storage, dtype: DType, center: bool, verbose: bool) -> TensorLike:
    if isinstance(storage, SparseStorage):
        return SparseTensor.open(storage.entries(), dtype, center)
    if DeviceTensor.suits(storage, dtype):
        tensor: Tensor = DeviceTensor.checked(storage, dtype)
    else:
        tensor = Tensor.open(storage, dtype, verbose=verbose)
    return tensor.centered() if center else tensor


def relative(squared_error: float, tensor: TensorLike) -> float:
    return kernels.ratio(math.sqrt(squared_error), tensor.uncentered_norm())


def finished(model: Factorization, tensor: TensorLike, dtype: DType) -> Factorization:
    """The model in the units and the dtype of the data."""
    if math.sqrt(tensor.squared_norm()) > float(np.finfo(dtype).max) * tensor.scale:
        raise ValueError(
            f"X is too large for {dtype}: its norm, which the model must hold, overflows. "
            "Divide X by a constant, or convert it to float64."
        )
    return model.finished(tensor.scale, dtype)
