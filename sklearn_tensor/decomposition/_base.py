"""The calls that mean the same for every decomposition."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor._validation import gaps, labels, reference
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor._validation.intake import Intake
from sklearn_tensor.decomposition import _device
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling


class Subspace(ClassNamePrefixFeaturesOutMixin, TensorTransformer, ABC):
    """A subspace of samples, learned from a tensor and stored in factored form."""

    center: bool | str
    whiten: bool
    sample_shape: Any
    verbose: bool
    nan_policy: str
    mask_: Array | None
    relative_error_: float
    #: Those of a sample, if the training data was a DataArray.
    _labels: labels.Labels | None = None
    #: And that of its axis 0, while the model describes those samples.
    _sample_label: tuple[str, Any] = ("sample", None)
    _seen_basis: SeenBasis | None = None
    _scaling: CodeScaling
    #: The name of the device that the fitted arrays were put on, if any.
    _device: str | None = None
    _takes_sparse: ClassVar[bool] = False

    @abstractmethod
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the subspace."""

    @abstractmethod
    def _publish(self, model: Any) -> None:
        """Set the fitted attributes that describe the factorization."""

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
        if self._device not in (None, _device.name_of(X)) and get_config()["array_api_dispatch"]:
            raise ValueError(
                f"Under array_api_dispatch, {type(self).__name__}.transform() must use the same "
                f"namespace and device as fit: {self._device}. Move X there, or turn that off."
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

    @abstractmethod
    def without_samples(self) -> Self:
        """Return a fitted copy that transforms alike, and holds nothing for each training sample.

        Use it for a model that is to be served or shared. See :ref:`revealed`.

        Returns
        -------
        model : estimator
            What described single samples is None, and `reconstruct` raises. This estimator is
            not changed.
        """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = gaps.allows_nan(self)
        return tags

    @property
    def code_mean_(self) -> Array | None:
        return coder_of(self).scaling.mean

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _adopt(self, model: Factorization, mean: Array | None, intake: Intake) -> None:
        """Take a factorization from `fit` or from a file."""
        self._model = model
        self._seen_basis = None
        self._scaling = CodeScaling()
        self._device = None
        self._layout = intake.layout
        self._labels = intake.labels
        self.mean_ = mean
        self.sample_shape_ = model.shape[1:]
        self.n_components_ = model.n_components
        self._publish(model)

    def _intake(self) -> Intake:
        omits = gaps.allows_nan(self)
        return Intake(self, self._layout, self.sample_shape_, self._labels, omits)

    def _coder(self) -> Coder:
        return Coder(
            self._model,
            to_host(self.mean_),
            to_host(self.mask_),
            self.relative_error_,
            self._intake(),
            n_samples=self._model.shape[0],
            verbose=bool(self.verbose),
            seen_basis=self._seen_basis,
            scaling=self._scaling,
            takes_sparse=self._takes_sparse,
        )


def coder_of(estimator: Subspace) -> Coder:
    """All that the rest of the package may use of a fitted decomposition."""
    check_is_fitted(estimator)
    return estimator._coder()


def axis_labels(estimator: Any) -> list[tuple[str, Any]]:
    """Return the name of each axis of the training tensor, and its coordinates or None."""
    first = getattr(estimator, "_sample_label", Subspace._sample_label)
    if estimator._labels is None or estimator._layout != estimator.sample_shape_:
        numbers = range(1, len(estimator.sample_shape_) + 1)
        return [first, *((f"axis {number}", None) for number in numbers)]
    return [first, *estimator._labels.items()]


def all_labels(estimator: Subspace) -> labels.Labels | None:
    """Those of the training DataArray, with that of its samples if it is still known."""
    if estimator._labels is None or estimator._sample_label[1] is None:
        return estimator._labels
    return dict([estimator._sample_label]) | estimator._labels


def restore(
    estimator: Subspace,
    model: Factorization,
    mean: Array | None,
    layout: Shape,
    sample_labels: labels.Labels | None,
    seen_basis: SeenBasis | None,
    scaling: CodeScaling,
) -> None:
    """Give an estimator the factorization that a file holds."""
    omits = gaps.allows_nan(estimator)
    estimator._adopt(model, mean, Intake(estimator, layout, model.shape[1:], sample_labels, omits))
    estimator._seen_basis = seen_basis
    estimator._scaling = scaling
