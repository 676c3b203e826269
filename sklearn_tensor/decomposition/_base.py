"""The calls that mean the same for every decomposition."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._algorithms.completion import completing
from sklearn_tensor._algorithms.tucker.plan import Rank
from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._tensor import Tensor, errors, kernels, samples
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._typing import Array, DType, Shape, Window
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.decomposition._gaps import filler


class BaseDecomposition(ClassNamePrefixFeaturesOutMixin, TensorTransformer, ABC):
    """A subspace of samples, learned from a tensor and stored in factored form."""

    center: bool
    sample_shape: Any
    verbose: bool
    nan_policy: str
    mask_: Array | None
    plan_: str | None
    #: Those of a sample, if the training data was a DataArray.
    _labels: labels.Labels | None = None

    @abstractmethod
    def _prepare(
        self, shape: Shape, dtype: DType
    ) -> Callable[[Tensor], tuple[Factorization, float]]:
        """Check the parameters, before any data is read.

        The function returned does the work. It sets the subclass's own fitted attributes,
        and returns the finished factorization and its squared error, in the tensor's scale.
        """

    @abstractmethod
    def _rank_for_gaps(self, shape: Shape) -> tuple[Rank, list[int]]:
        """A Tucker rank that holds the model, and the axes on which it is only a cap."""

    def _settings_after_filling(self, rank: Rank, observed: float) -> dict[str, Any]:
        """The parameters that change, if the `observed` entries have this share of the norm."""
        return {}

    @abstractmethod
    def _publish(self, model: Any) -> None:
        """Set the fitted attributes that describe the factorization."""

    @abstractmethod
    def _as_tensorly(self, tensorly: Any) -> Any:
        """The factorization as TensorLy's class."""

    def _dtype(self, storage: Storage) -> DType:
        return data.working_dtype(storage)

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
        with data.all_or_nothing(self):
            omit = gaps.omits(self.nan_policy)
            given = storage = gaps.opened(X, omit)
            data.record_features(self, X, storage, reset=True)
            if self.sample_shape is not None:
                sample_shape = parameters.shape("sample_shape", self.sample_shape)
                storage = data.with_sample_shape(storage, sample_shape)
            try:
                self._fit_complete(storage, given.shape[1:])
            except GapsError:
                if not omit:
                    raise
                self._fit_with_gaps(storage, given.shape[1:])
            self._labels = labels.of(X, first_axis=1)
        return self

    def transform(self, X: Any) -> Any:
        """Give each sample its least-squares coefficients in the fitted basis.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`. None influences another.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            A lazy Dask array if `X` is one.
        """
        return self._for_container(self._encode(self._open_samples(X), lazy=True))

    def inverse_transform(self, X: Any, *, out: Any = None) -> Any:
        """Turn codes back into samples. After `transform`, this is the orthogonal projection.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            Codes.
        out : array, optional
            A float array, memmap, Zarr array or h5py dataset to fill block by block.

        Returns
        -------
        samples : ndarray of shape (n_samples, ...)
            In the layout that `fit` was given. It is `out` if that is given, and
            otherwise a lazy Dask array if `X` is one.
        """
        check_is_fitted(self)
        codes = data.check_data(X)
        if codes.shape[1:] != (self.n_components_,):
            raise ValueError(
                f"X has shape {codes.shape}, but codes have shape (n_samples, "
                f"{self.n_components_}). Pass what transform returned."
            )
        model, mean = self._model, self.mean_

        def decode(rows: Array, window: Window) -> Array:
            return _with_mean(model.decode(rows, window), mean, window)

        dtype = data.working_dtype(codes)
        return samples.decode(codes, dtype, decode, self.sample_shape_, self._layout, out, [X])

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
        check_is_fitted(self)
        return self._expand(data.check_selection(samples, self._model.shape[0]), out)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Fit of the projection of `X`, ``1 - ‖X - X̂‖ / ‖X‖``.

        It can only rise with the rank. To choose one, see
        :func:`~sklearn_tensor.metrics.gcv_scorer`.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`.
        y : None
            Ignored.

        Returns
        -------
        fit : float
            1 for a perfect fit.
        """
        residual, norm = self._projection_error(X)
        return 1 - kernels.ratio(residual, norm)

    def to_tensorly(self) -> Any:
        """Return a copy of the factorization, without `mean_`, in TensorLy's active backend.

        Returns
        -------
        tensor : TuckerTensor, TRTensor, TTTensor or CPTensor
            An axis that was left whole gets an identity matrix as its factor.
        """
        check_is_fitted(self)
        import tensorly  # Here, because importing it loads the user's backend.

        return self._as_tensorly(tensorly)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"plan_": None, "mask_": None} | state if "_model" in state else state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._omits
        return tags

    @property
    def _omits(self) -> bool:
        return isinstance(self.nan_policy, str) and self.nan_policy == "omit"

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _fit_complete(self, storage: Storage, layout: Shape) -> None:
        center, dtype = parameters.flag("center", self.center), self._dtype(storage)
        tensor = Tensor.open(storage, dtype, verbose=parameters.verbosity(self.verbose))
        decompose = self._prepare(storage.shape, dtype)
        tensor = tensor.centered() if center else tensor
        model, squared_error = decompose(tensor)
        self.relative_error_, self.mask_ = relative(squared_error, tensor), None
        self._adopt(model, tensor.mean, layout)

    def _fit_with_gaps(self, storage: Storage, layout: Shape) -> None:
        """Fill them, and fit as usual: least squares on what is observed overfits real data."""
        array, (rank, free) = gaps.loaded(storage), self._rank_for_gaps(storage.shape)
        done = completing.for_fit(array, rank, free, bool(self.center), bool(self.verbose))
        gaps.warn_unless(done.has_settled)
        missing = np.isnan(array)
        observed = kernels.ratio(kernels.norm(array[~missing]), kernels.norm(done.tensor))
        twin = copy.copy(self).set_params(**self._settings_after_filling(done.rank, observed))
        twin._fit_complete(InMemory(done.tensor), layout)
        self.__dict__.update(vars(twin) | self.get_params())
        self.relative_error_ = kernels.ratio(*errors.where_observed(InMemory(array), self._window))
        never = np.asarray(missing.all(axis=0))
        self.mask_ = never if never.any() else None

    def _adopt(self, model: Factorization, mean: Array | None, layout: Shape) -> None:
        """Take a factorization from `fit` or from a file. `layout` is a sample as it came."""
        self._model, self._layout = model, layout
        self.mean_ = mean
        self.sample_shape_ = model.shape[1:]
        self.n_components_ = model.n_components
        self.n_parameters_ = model.n_parameters + (0 if mean is None else mean.size)
        self.compression_ratio_ = math.prod(model.shape) / self.n_parameters_
        self._publish(model)

    def _open_samples(self, X: Any, on_behalf_of: BaseEstimator | None = None) -> Storage:
        check_is_fitted(self)
        storage = self._open_aligned(X, "X")
        data.check_shape(storage.shape, "X", min_ndim=2)
        data.check_samples(on_behalf_of or self, X, storage, self._layout)
        storage = data.with_sample_shape(storage, self.sample_shape_)
        if not self._omits or (self.mask_ is None and gaps.is_plainly_complete(storage)):
            return storage
        fill = filler(self._model, self.mean_, self.mask_, self.relative_error_)
        return storage.with_samples_mapped(fill, self._dtype(storage))

    def _open_aligned(self, X: Any, name: str) -> Storage:
        return labels.open_aligned(gaps.as_nan(X) if self._omits else X, self._labels, name)

    def _encode(self, storage: Storage, lazy: bool) -> Any:
        dtype, verbose = self._dtype(storage), bool(self.verbose)
        encode, width = self._model.encode, self.n_components_
        if lazy and storage.is_lazy:
            return samples.encode_lazily(storage, dtype, self.mean_, encode, width)
        return Tensor.open(storage, dtype, mean=self.mean_, verbose=verbose).encode(encode, width)

    def _window(self, window: Window) -> Array:
        """Of the approximation of the training tensor."""
        return _with_mean(self._model.expand(window), self.mean_, window)

    def _expand(self, chosen: Array | range, out: Any) -> Any:
        model, mean = self._model, self.mean_
        rows = chosen if isinstance(chosen, range) else chosen.ravel()
        leading = (len(rows),) if isinstance(chosen, range) else chosen.shape

        def make(window: Window) -> Array:
            return _with_mean(model.expand(window, np.asarray(rows[window[0]], int)), mean, window)

        shape, inputs = (len(rows), *self.sample_shape_), [*model.arrays.values(), mean]
        return samples.produce(make, shape, leading + self._layout, model.dtype, out, inputs)

    def _approximation(self, X: Any) -> Any:
        return self.inverse_transform(self._encode(self._open_samples(X), lazy=True))

    def _freedom(self, X: Any) -> float:
        return self.n_components_

    def _projection_error(self, X: Any, reference: Any = None) -> tuple[float, float]:
        """``‖reference - X̂‖`` and ``‖reference‖``, for the projection X̂; by default, of X."""
        storage = self._open_samples(X)
        codes, model, mean = self._encode(storage, lazy=False), self._model, self.mean_
        if reference is not None or self._omits:
            storage = self._open_aligned(X if reference is None else reference, "y")
            storage = data.with_sample_shape(storage, self.sample_shape_)

        def projection(window: Window) -> Array:
            return _with_mean(model.decode(codes[window[0]], window), mean, window)

        if self._omits and not gaps.is_plainly_complete(storage):
            return errors.where_observed(storage, projection)
        return errors.against_model(storage, projection)


def relative(squared_error: float, tensor: Tensor) -> float:
    return kernels.ratio(math.sqrt(squared_error), tensor.uncentered_norm())


def finished(model: Factorization, tensor: Tensor) -> Factorization:
    """The model in the units and the dtype of the data."""
    if math.sqrt(tensor.squared_norm()) > float(np.finfo(tensor.dtype).max) * tensor.scale:
        raise ValueError(
            f"X is too large for {tensor.dtype}: its norm, which the model must hold, overflows. "
            "Divide X by a constant, or convert it to float64."
        )
    return model.finished(tensor.scale, tensor.dtype)


def _with_mean(block: Array, mean: Array | None, window: Window) -> Array:
    if mean is not None:
        block += mean[window[1:]]
    return block
