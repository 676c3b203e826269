"""The base class of all decompositions: the fit, and the calls that mean the same for all."""

import copy
import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._missing.completing import Request
from sklearn_tensor._solvers.plan import Plan, Rank
from sklearn_tensor._tensor import Tensor, kernels, samples, windows
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._typing import Array, DType, Shape, Window
from sklearn_tensor._validation import data, gaps, labels, parameters, reference
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor._validation.intake import Intake, for_fit, open_data
from sklearn_tensor._warnings import once_each
from sklearn_tensor.decomposition import _device
from sklearn_tensor.decomposition._coder import Coder, with_mean
from sklearn_tensor.decomposition._fit import Filled, Fit, Summary, open_tensor
from sklearn_tensor.decomposition._gaps import fit_with_gaps
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling


class BaseDecomposition(ClassNamePrefixFeaturesOutMixin, TensorTransformer):
    """A subspace of samples, learned from a tensor and stored in factored form.

    A subclass implements `_check_parameters`, `_decompose`, `_rank_for_gaps` and `_as_tensorly`.
    """

    center: bool | str
    whiten: bool
    sample_shape: Any
    verbose: bool
    nan_policy: str
    #: The names and coordinates of a sample's axes, if the training data had any.
    _labels: labels.Labels | None = None
    #: Those of its axis 0, while the model describes those samples.
    _sample_label: tuple[str, Any] = ("sample", None)
    _seen_basis: SeenBasis | None = None
    #: If there is one, the model's samples are stand-ins.
    _summary: Summary | None = None
    #: An empty array on the device of the fitted arrays, under array_api_dispatch.
    _anchor: Any = None
    _takes_sparse: ClassVar[bool] = False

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
            centers_codes = parameters.centering(self.center) == "codes"
            whiten = parameters.flag("whiten", self.whiten)
            omits = parameters.omits_nan(self.nan_policy)
            storage, intake = for_fit(self, X, omits, self.sample_shape, self._takes_sparse)
            self._layout = intake.layout
            self._labels = intake.labels
            self._check_parameters(storage.shape, self._dtype(storage))
            fit, mean_sample = self._fit(storage)
            adopt(self, fit, intake)
            if mean_sample is not None and not whiten:
                codes = fit.model.encode(mean_sample[None], windows.everything(storage.shape))
                self._scaling = CodeScaling(codes[0].astype(fit.model.dtype))
            elif centers_codes or whiten:
                coder = self._coder()
                codes = coder.encode(coder.repaired(storage), lazy=False)
                self._scaling = CodeScaling.from_codes(codes, centers_codes, whiten)
            self._sample_label = next(iter((labels.of(X) or {}).items()), self._sample_label)
            if get_config()["array_api_dispatch"] and self.__sklearn_tags__().array_api_support:
                _device.move_attributes(self, X)
        return self

    def transform(self, X: Any) -> Any:
        """Give each sample its least-squares coefficients in the fitted basis.

        They are measured from `code_mean_`, if there is one, and whitened with `whiten`.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`. None influences another.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            A lazy Dask array if `X` is one.
        """
        coder = coder_of(self)
        fitted_on = _device.name_of(self._anchor)
        if fitted_on not in (None, _device.name_of(X)):
            raise ValueError(
                f"Under array_api_dispatch, {type(self).__name__}.transform() must use the same "
                f"namespace and device as fit: {fitted_on}. Move X there, or turn that off."
            )
        return _device.like(X, self._for_container(coder.codes(X)))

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
        result = coder_of(self).decode(X, labels.writable(out, self._labels))
        return _device.like(X, result) if out is None else out

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Fit of the projection of `X`, ``1 - ‖X - X̂‖ / ‖X‖``.

        With a clean `y` it is ``1 - ‖y - X̂‖ / ‖y‖``, by which a search can choose the rank. Without
        one it only rises with the rank: see :func:`~sklearn_tensor.metrics.gcv_scorer`.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`.
        y : array-like, optional
            The clean data, if it has the shape of `X`. Labels are ignored.

        Returns
        -------
        fit : float
            1 for a perfect fit.
        """
        coder = coder_of(self)
        return 1 - kernels.ratio(*coder.error_and_norm(X, reference.for_score(X, y, coder.intake)))

    def score_samples(self, X: Any) -> Array:
        """Return minus each sample's squared distance from its projection.

        Samples that are unlike the training data score low. For a sample with gaps, the distance
        over its observed entries is scaled up to what a complete sample would have.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            In float64. 0 for a sample that lies in the subspace, and NaN for one that is all gaps.
        """
        return _device.like(X, -coder_of(self).squared_residuals(X))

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
        """Return a fitted copy that transforms alike, and holds nothing for each training sample.

        Use it for a model that is to be served or shared. See :ref:`revealed`.

        Returns
        -------
        model : estimator
            What described single samples is None, and `reconstruct` raises. This estimator is
            not changed.
        """
        coder = coder_of(self)
        prior = coder.gap_filler().prior if coder.intake.omits else None
        small = coder.model.with_stand_ins()
        fit = Fit(small, coder.mean, coder.relative_error, {}, coder.mask, coder.seen_basis)
        result = copy.copy(self)
        _device.move_attributes(result, None)
        adopt(result, fit, coder.intake, coder.scaling, Summary(coder.n_samples, prior))
        if hasattr(result, "outliers_"):
            result.outliers_ = None
        return copy.deepcopy(result)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = parameters.allows_nan(self)
        return tags

    @property
    def code_mean_(self) -> Array | None:
        return coder_of(self).scaling.mean

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _check_parameters(self, shape: Shape, dtype: DType) -> None:
        """Raise for bad parameters, before any data is read."""
        raise NotImplementedError

    def _decompose(self, tensor: Any, dtype: DType, filled: Filled | None) -> Fit:
        """Decompose a `Tensor` without gaps, or a `SparseTensor` if the class takes those."""
        raise NotImplementedError

    def _rank_for_gaps(self, shape: Shape) -> tuple[Rank, list[int]]:
        """Return a Tucker rank that holds the model, and the axes on which it is only a cap."""
        raise NotImplementedError

    def _as_tensorly(self, tensorly: Any) -> Any:
        raise NotImplementedError

    def _plan(self, profile: Profile) -> Plan | None:
        """Return the plan of the Tucker step, or None if it is not known beforehand."""
        return None

    def _dtype(self, storage: Storage) -> DType:
        return data.working_dtype(storage)

    @property
    def _centers_data(self) -> bool:
        return parameters.centering(self.center) is True

    def _fit(self, storage: Storage) -> tuple[Fit, Any]:
        """Return the fit, and the mean sample if the codes need it and it comes cheaply."""
        try:
            tensor = self._open(storage)
            fit = self._decompose(tensor, self._dtype(storage), None)
        except GapsError:
            if not parameters.allows_nan(self):
                raise
            return self._fit_with_gaps(gaps.loaded(storage)), None
        return fit, tensor.mean_if_cheap() if self.center == "codes" else None

    def _open(self, storage: Storage) -> Any:
        verbose = parameters.verbosity(self.verbose)
        return open_tensor(storage, self._dtype(storage), self._centers_data, verbose)

    def _fit_filled(self, array: Array, filled: Filled | None) -> Fit:
        storage = InMemory(array)
        return self._decompose(self._open(storage), self._dtype(storage), filled)

    def _request(self, shape: Shape) -> Request:
        return Request(*self._rank_for_gaps(shape), self._centers_data, bool(self.verbose))

    def _fit_with_gaps(self, array: Array) -> Fit:
        fit = fit_with_gaps(array, self._request(array.shape), self._fit_filled)
        has_basis = hasattr(type(self), "components_") and fit.model.multilinear_rank[0]
        if fit.mask is None or not has_basis:
            return fit
        return replace(fit, seen_basis=SeenBasis.of(fit.model, fit.mask))

    def _intake(self) -> Intake:
        omits = parameters.allows_nan(self)
        return Intake(self, self._layout, self.sample_shape_, self._labels, omits)

    def _coder(self) -> Coder:
        return Coder(
            self._model,
            to_host(self.mean_),
            to_host(self.mask_),
            self.relative_error_,
            self._intake(),
            n_samples=self._summary.n_samples if self._summary else self._model.shape[0],
            prior=self._summary.prior if self._summary else None,
            verbose=bool(self.verbose),
            seen_basis=self._seen_basis,
            scaling=self._scaling,
            takes_sparse=self._takes_sparse,
        )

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


def adopt(
    estimator: BaseDecomposition,
    fit: Fit,
    intake: Intake,
    scaling: CodeScaling | None = None,
    summary: Summary | None = None,
) -> None:
    """Set the fitted attributes. With a `summary`, the model's samples are stand-ins."""
    model = fit.model
    estimator._model = model
    estimator._seen_basis = fit.seen_basis
    estimator._scaling = scaling or CodeScaling()
    estimator._summary = summary
    estimator._anchor = None
    estimator._layout = intake.layout
    estimator._labels = intake.labels
    estimator._sample_label = BaseDecomposition._sample_label
    estimator.mean_ = fit.mean
    estimator.mask_ = fit.mask
    estimator.relative_error_ = fit.relative_error
    estimator.sample_shape_ = model.shape[1:]
    estimator.n_components_ = model.n_components
    arrays = [*model.arrays.values(), fit.mean]
    estimator.n_parameters_ = sum(array.size for array in arrays if array is not None)
    size = (summary.n_samples if summary else model.shape[0]) * math.prod(model.shape[1:])
    estimator.compression_ratio_ = size / estimator.n_parameters_
    estimator.__dict__.update(fit.attributes)


def coder_of(estimator: BaseDecomposition) -> Coder:
    """All that the rest of the package may use of a fitted decomposition."""
    check_is_fitted(estimator)
    return estimator._coder()


def axis_labels(estimator: Any) -> list[tuple[str, Any]]:
    """Return the name of each axis of the training tensor, and its coordinates or None."""
    first = getattr(estimator, "_sample_label", BaseDecomposition._sample_label)
    if estimator._labels is None or estimator._layout != estimator.sample_shape_:
        numbers = range(1, len(estimator.sample_shape_) + 1)
        return [first, *((f"axis {number}", None) for number in numbers)]
    return [first, *estimator._labels.items()]


def all_labels(estimator: BaseDecomposition) -> labels.Labels | None:
    """Return the labels of the training DataArray, with its samples' if they are still known."""
    if estimator._labels is None or estimator._sample_label[1] is None:
        return estimator._labels
    return dict([estimator._sample_label]) | estimator._labels


def plan_for(estimator: BaseDecomposition, X: Any, n_samples: int) -> Plan | None:
    """Return the plan of a fit to so many samples of `X`, without reading any."""
    storage = open_data(X, parameters.allows_nan(estimator))
    if estimator.sample_shape is not None:
        sample_shape = parameters.shape("sample_shape", estimator.sample_shape)
        storage = data.with_sample_shape(storage, sample_shape)
    mean = np.zeros(()) if estimator._centers_data else None
    profile = Tensor.open(storage, estimator._dtype(storage), mean=mean).profile()
    return estimator._plan(replace(profile, shape=(n_samples, *profile.shape[1:])))


def holds_samples(estimator: BaseDecomposition) -> bool:
    return estimator._summary is None and not estimator._coder().has_stand_ins


def require_samples(estimator: BaseDecomposition, call: str) -> None:
    check_is_fitted(estimator)
    if not holds_samples(estimator):
        raise ValueError(
            f"{call} needs the training samples, which without_samples dropped. Call it on the "
            "original model; inverse_transform(transform(X)) approximates any samples."
        )
