"""Filling the gaps of samples in a Pipeline."""

from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._algorithms.completion import completing, kriging
from sklearn_tensor._measuring import filling
from sklearn_tensor._tensor import samples
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor._validation.estimator import TensorTransformer

# Gaps are filled too smoothly, so at least this share of the samples' spread counts as noise.
_LEAST_NOISE = 0.05


class TensorImputer(OneToOneFeatureMixin, TensorTransformer):
    """Fill the gaps of each sample, with the covariances of the training samples.

    Those may have gaps too. No sample's result depends on another, and observed entries are
    unchanged. Where neighbouring samples are alike, as frames are, :func:`impute` does better.

    Parameters
    ----------
    verbose : bool, default=False
        Show a progress bar in `fit`.

    Attributes
    ----------
    mean_ : ndarray
        The mean sample, which is what an empty sample becomes.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TensorImputer
    >>> images = load_digits().images
    >>> images[-1, 4:] = np.nan
    >>> bool(np.isnan(TensorImputer().fit(images[:-1]).transform(images[-1:])).any())
    False
    """

    def __init__(self, *, verbose: bool = False) -> None:
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the mean and the covariances.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Its gaps are NaN, masked or NA.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted imputer. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            verbose = parameters.verbosity(self.verbose)
            storage = gaps.opened(X, omit=True)
            data.record_features(self, X, storage, reset=True)
            array = gaps.loaded(storage)
            noise = 0.0
            if np.isnan(array).any():
                done = filling.completed(array, completing.Request(verbose=verbose))
                array = done.tensor
                noise = done.noise_std
            self.mean_ = array.mean(axis=0, dtype=float)
            # In a table, each column has its own units.
            spreads = np.abs(array - self.mean_).mean(axis=0)
            self._scale = spreads if array.ndim == 2 else np.mean(spreads)
            self._scale = np.where(self._scale > 0, self._scale, 1.0)
            noise = min(max(noise / np.median(self._scale), _LEAST_NOISE), 1.0)
            self._prior = kriging.prior_of(array / self._scale, noise)
            self._labels = labels.of(X, first_axis=1)
        return self

    def transform(self, X: Any) -> Any:
        """Fill each sample.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`. They may live on disk.

        Returns
        -------
        filled : ndarray
            In the shape of `X`. A lazy Dask array if `X` is one.
        """
        check_is_fitted(self)
        storage = labels.open_aligned(gaps.as_nan(X), self._labels)
        data.check_shape(storage.shape, "X", min_ndim=2)
        data.check_samples(self, X, storage, self.mean_.shape)
        prior = self._prior
        scale = self._scale

        def fill(block: Array) -> Array:
            refuse_infinity(block)
            return np.where(np.isnan(block), prior.filled(block / scale) * scale, block)

        result = samples.evaluated(storage.with_samples_mapped(fill, data.working_dtype(storage)))
        return self._for_container(result)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
