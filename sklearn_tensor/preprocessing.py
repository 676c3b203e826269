"""Scaling tensors, which scikit-learn's scalers refuse."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._missing import filling
from sklearn_tensor._noise import levels
from sklearn_tensor._tensor import fill_values, memory, windows
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor._validation.estimator import TensorTransformer, passes_tensors
from sklearn_tensor._validation.intake import for_fit

__all__ = ["AxisScaler"]


@passes_tensors
class AxisScaler(OneToOneFeatureMixin, TensorTransformer):
    """Give each slice of some axes a mean of 0 and the same spread, or the same noise.

    On a matrix, the default is scikit-learn's ``StandardScaler``. NaN is ignored in `fit`,
    and stays NaN in `transform`.

    Parameters
    ----------
    axis : int or tuple of int, default=1
        The axes whose slices get their own mean and scale, such as that of the channels.
        Axis 0, the samples, cannot be one.
    by : {"std", "noise"}, default="std"
        Divide by each slice's standard deviation, or by that of its noise. The latter is
        what ``rank="auto"`` needs where channels differ in noise.
    with_mean : bool, default=True
        Subtract each slice's mean.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape, whose first axis is axis 1. The
        result is a table again.

    Attributes
    ----------
    mean_ : ndarray or None
        Shaped to broadcast to the samples, as tensors. None without `with_mean`.
    scale_ : ndarray
        Likewise. It is 1 for a constant slice.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    sklearn.preprocessing.StandardScaler : The same for tables.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor.preprocessing import AxisScaler
    >>> X = np.random.default_rng(0).normal(5, [[1], [100]], (50, 2, 30))
    >>> AxisScaler(axis=1).fit_transform(X).std(axis=(0, 2)).round(6)
    array([1., 1.])
    """

    #: A sample as a tensor. Older pickles lack it.
    _sample_shape: Shape = ()

    def __init__(
        self, axis: Any = 1, *, by: str = "std", with_mean: bool = True, sample_shape: Any = None
    ) -> None:
        self.axis = axis
        self.by = by
        self.with_mean = with_mean
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any = None) -> Self:
        """Measure each slice.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            It may live on disk.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted scaler. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            storage, intake = for_fit(self, X, omits=True, sample_shape=self.sample_shape)
            by = parameters.choice("by", self.by, ("std", "noise"))
            with_mean = parameters.flag("with_mean", self.with_mean)
            axes = parameters.axes("axis", self.axis, len(storage.shape))
            if 0 in axes:
                rule = "axis 0 is the samples, and new ones would have no scale. Pass another."
                raise parameters.refuse("axis", self.axis, rule)
            mean, scale = levels.moments_by_slice(storage, axes)
            varies = scale > 10 * np.finfo(np.float64).eps * np.abs(mean)
            if by == "noise":
                level = levels.noise_by_slice(*filling.for_measuring(storage, True, axes), axes)
                scale = np.where(level > 0, level, scale)
            self.mean_ = mean[0] if with_mean else None
            self.scale_ = np.where(varies, scale, 1.0)[0]
            self._layout = intake.layout
            self._sample_shape = intake.sample_shape
            self._labels = intake.labels
        return self

    def transform(self, X: Any) -> Any:
        """Subtract the means, and divide by the scales.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`.

        Returns
        -------
        scaled : ndarray
            In the shape of `X`. A lazy Dask array if `X` is one.
        """
        storage = self._open(X)
        data.check_samples(self, X, storage, self._layout)
        return self._for_container(self._apply(storage, _scaled))

    def inverse_transform(self, X: Any) -> Any:
        """Go back to the units of the training data.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Scaled samples.

        Returns
        -------
        samples : ndarray
            In the shape of `X`. A lazy Dask array if `X` is one.
        """
        storage = self._open(X)
        if storage.shape[1:] != self._layout:
            data.check_samples(self, X, storage, self._layout)
        return self._apply(storage, _unscaled)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _open(self, X: Any) -> Storage:
        check_is_fitted(self)
        storage = labels.open_aligned(gaps.as_nan(X), self._labels)
        data.check_shape(storage.shape, "X", min_ndim=2)
        return storage

    def _apply(self, storage: Storage, function: Callable[[Any, Array, Array, Array], Any]) -> Any:
        dtype = data.working_dtype(storage)
        if storage.is_lazy:
            samples = storage.source.map_blocks(_checked, dtype=storage.dtype)
        else:
            memory.check_fits(storage.shape, dtype, "The result", "Pass a Dask array.")
            samples = _checked(storage.read(windows.everything(storage.shape)))
        mean = np.zeros(()) if self.mean_ is None else self.mean_
        scale = self.scale_.astype(dtype)
        if self._sample_shape not in ((), self._layout):
            mean = np.broadcast_to(mean, self._sample_shape).ravel()
            scale = np.broadcast_to(scale, self._sample_shape).ravel()
        # What float32 cannot hold of a large mean may be much of the spread.
        rounded = mean.astype(dtype)
        remainder = (mean - rounded).astype(dtype)
        return function(samples.astype(dtype, copy=False), rounded, remainder, scale)


def _checked(block: Array) -> Array:
    refuse_infinity(block)
    fill_values.refuse(block)
    return block


def _scaled(samples: Any, rounded: Array, remainder: Array, scale: Array) -> Any:
    return (samples - rounded - remainder) / scale


def _unscaled(samples: Any, rounded: Array, remainder: Array, scale: Array) -> Any:
    return samples * scale + remainder + rounded
