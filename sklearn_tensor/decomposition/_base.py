"""The calls that mean the same for every decomposition."""

from abc import ABC, abstractmethod
from typing import Any, Self

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._tensor import Tensor, errors, kernels, samples
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Shape, Window
from sklearn_tensor._validation import data, gaps, labels
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.decomposition._gaps import filler


class Subspace(ClassNamePrefixFeaturesOutMixin, TensorTransformer, ABC):
    """A subspace of samples, learned from a tensor and stored in factored form."""

    center: bool
    sample_shape: Any
    verbose: bool
    nan_policy: str
    mask_: Array | None
    #: Those of a sample, if the training data was a DataArray.
    _labels: labels.Labels | None = None

    @abstractmethod
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the subspace."""

    @abstractmethod
    def _publish(self, model: Any) -> None:
        """Set the fitted attributes that describe the factorization."""

    def _dtype(self, storage: Storage) -> DType:
        return data.working_dtype(storage)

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
        return self._for_container(self._codes(X))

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
            return with_mean(model.decode(rows, window), mean, window)

        dtype = data.working_dtype(codes)
        return samples.decode(codes, dtype, decode, self.sample_shape_, self._layout, out, [X])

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

    def _adopt(self, model: Factorization, mean: Array | None, layout: Shape) -> None:
        """Take a factorization from `fit` or from a file. `layout` is a sample as it came."""
        self._model, self._layout = model, layout
        self.mean_ = mean
        self.sample_shape_ = model.shape[1:]
        self.n_components_ = model.n_components
        self._publish(model)

    @property
    def _n_samples(self) -> int:
        return self._model.shape[0]

    def _typical_samples(self) -> Factorization:
        """Samples with the covariance of the training data, less `mean_`."""
        return self._model

    def _codes(self, X: Any) -> Any:
        return self._encode(self._open_samples(X), lazy=True)

    def _open_checked(self, X: Any, on_behalf_of: BaseEstimator | None = None) -> Storage:
        check_is_fitted(self)
        storage = self._open_aligned(X, "X")
        data.check_shape(storage.shape, "X", min_ndim=2)
        data.check_samples(on_behalf_of or self, X, storage, self._layout)
        return data.with_sample_shape(storage, self.sample_shape_)

    def _open_samples(self, X: Any, on_behalf_of: BaseEstimator | None = None) -> Storage:
        """With any gaps filled."""
        storage = self._open_checked(X, on_behalf_of)
        if not self._omits or (self.mask_ is None and gaps.is_plainly_complete(storage)):
            return storage
        fill = filler(self._typical_samples(), self.mean_, self.mask_, self.relative_error_)
        return storage.with_samples_mapped(fill, self._dtype(storage))

    def _open_aligned(self, X: Any, name: str) -> Storage:
        return labels.open_aligned(gaps.as_nan(X) if self._omits else X, self._labels, name)

    def _encode(self, storage: Storage, lazy: bool) -> Any:
        dtype, verbose = self._dtype(storage), bool(self.verbose)
        encode, width = self._model.encode, self.n_components_
        if lazy and storage.is_lazy:
            return samples.encode_lazily(storage, dtype, self.mean_, encode, width)
        return Tensor.open(storage, dtype, mean=self.mean_, verbose=verbose).encode(encode, width)

    def _approximation(self, X: Any) -> Any:
        return self.inverse_transform(self._codes(X))

    def _freedom(self, X: Any) -> float:
        return self.n_components_

    def _projection_error(self, X: Any, reference: Any = None) -> tuple[float, float]:
        """``‖reference - X̂‖`` and ``‖reference‖``, for the projection X̂; by default, of X."""
        storage = self._open_samples(X)
        codes = self._encode(storage, lazy=False)
        if reference is not None or self._omits:
            storage = self._open_aligned(X if reference is None else reference, "y")
            storage = data.with_sample_shape(storage, self.sample_shape_)
        return self._error_of_codes(codes, storage)

    def _error_of_codes(self, codes: Array, storage: Storage) -> tuple[float, float]:
        model, mean = self._model, self.mean_

        def projection(window: Window) -> Array:
            return with_mean(model.decode(codes[window[0]], window), mean, window)

        if self._omits and not gaps.is_plainly_complete(storage):
            return errors.where_observed(storage, projection)
        return errors.against_model(storage, projection)


def with_mean(block: Array, mean: Array | None, window: Window) -> Array:
    if mean is not None:
        block += mean[window[1:]]
    return block
