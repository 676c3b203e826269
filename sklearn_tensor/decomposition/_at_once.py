"""What the decompositions of a whole tensor share: the fit, and its approximation."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._algorithms.completion import completing
from sklearn_tensor._algorithms.tucker.plan import Rank
from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._tensor import Tensor, errors, kernels, samples
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._typing import Array, DType, Shape, Window
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor.decomposition._base import Subspace, with_mean


class Measured(Protocol):
    """The data of a fit, dense or sparse. `Tensor` documents each of these."""

    @property
    def dtype(self) -> DType: ...

    @property
    def eps(self) -> float: ...

    @property
    def scale(self) -> float: ...

    def squared_norm(self) -> float: ...

    def uncentered_norm(self) -> float: ...


class BaseDecomposition(Subspace):
    """A decomposition of a whole tensor, which keeps a factor for its samples."""

    plan_: str | None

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
        with data.all_or_nothing(self):
            self._fit_data(X)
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
        check_is_fitted(self)
        return self._expand(data.check_selection(samples, self._model.shape[0]), out)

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

    def _fit_data(self, X: Any) -> None:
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
        super()._adopt(model, mean, layout)
        self.n_parameters_ = model.n_parameters + (0 if mean is None else mean.size)
        self.compression_ratio_ = math.prod(model.shape) / self.n_parameters_

    def _window(self, window: Window) -> Array:
        """Of the approximation of the training tensor."""
        return with_mean(self._model.expand(window), self.mean_, window)

    def _expand(self, chosen: Array | range, out: Any) -> Any:
        model, mean = self._model, self.mean_
        rows = chosen if isinstance(chosen, range) else chosen.ravel()
        leading = (len(rows),) if isinstance(chosen, range) else chosen.shape

        def make(window: Window) -> Array:
            return with_mean(model.expand(window, np.asarray(rows[window[0]], int)), mean, window)

        shape, inputs = (len(rows), *self.sample_shape_), [*model.arrays.values(), mean]
        return samples.produce(make, shape, leading + self._layout, model.dtype, out, inputs)


def relative(squared_error: float, tensor: Measured) -> float:
    return kernels.ratio(math.sqrt(squared_error), tensor.uncentered_norm())


def finished(model: Factorization, tensor: Measured) -> Factorization:
    """The model in the units and the dtype of the data."""
    if math.sqrt(tensor.squared_norm()) > float(np.finfo(tensor.dtype).max) * tensor.scale:
        raise ValueError(
            f"X is too large for {tensor.dtype}: its norm, which the model must hold, overflows. "
            "Divide X by a constant, or convert it to float64."
        )
    return model.finished(tensor.scale, tensor.dtype)
