"""A decomposition as a pipeline step that returns cleaner samples."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, clone
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, parameters
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.decomposition import BaseDecomposition, RBKITucker


class TensorDenoiser(OneToOneFeatureMixin, TensorTransformer):
    """Project samples on the subspace that a decomposition learns from the training data.

    Training and new samples are treated alike, so that a classifier behind it sees one
    distribution. To clean one tensor as well as possible, use :func:`denoise`.

    Parameters
    ----------
    estimator : decomposition, optional
        Any decomposition of this package. It is cloned. The default is ``RBKITucker()``.
    flatten : bool, default=False
        Return each sample as a row, as most classifiers and all data frames need it.

    Attributes
    ----------
    estimator_ : decomposition
        The fitted clone.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import RBKITucker, TensorDenoiser
    >>> images = load_digits().images
    >>> denoiser = TensorDenoiser(RBKITucker(rank=(15, 7, 6), random_state=0)).fit(images)
    >>> denoiser.transform(images[:5]).shape
    (5, 8, 8)
    """

    def __init__(
        self, estimator: BaseDecomposition | None = None, *, flatten: bool = False
    ) -> None:
        self.estimator = estimator
        self.flatten = flatten

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the decomposition.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Noisy samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted denoiser. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            parameters.flag("flatten", self.flatten)
            estimator = fresh_decomposition(self.estimator)
            data.record_features(self, X, data.check_data(X), reset=True)
            self.estimator_ = estimator.fit(X)
        return self

    def transform(self, X: Any) -> Any:
        """Project each sample on the fitted subspace.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`. None influences another.

        Returns
        -------
        denoised : ndarray
            In the shape of `X`, or as rows with `flatten`. A lazy Dask array if `X` is one.
        """
        check_is_fitted(self)
        model = self.estimator_
        samples = model.inverse_transform(model._encode(model._open_samples(X, self), lazy=True))
        return self._for_container(
            samples.reshape(samples.shape[0], -1) if self.flatten else samples
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Fit of the denoised samples to `X`, as the decomposition's `score` does.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`.
        y : None
            Ignored. To score against clean data, use a scorer from `metrics`.

        Returns
        -------
        fit : float
            1 if the samples come back unchanged.
        """
        check_is_fitted(self)
        return self.estimator_.score(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the input's column names; for flattened tensors, ``x0_0, x0_1, ...``.

        Parameters
        ----------
        input_features : array-like of str, optional
            If given, it must agree with what `fit` saw.

        Returns
        -------
        names : ndarray of str
            One for each column of the output.
        """
        names = super().get_feature_names_out(input_features)
        inner = self.estimator_._layout[1:]
        if not self.flatten or math.prod(inner) == 1:
            return names
        suffixes = ["_".join(map(str, index)) for index in np.ndindex(inner)]
        return np.array([f"{name}_{suffix}" for name in names for suffix in suffixes], dtype=object)

    def set_params(self, **params: Any) -> Self:
        """Set parameters; those of the default estimator too, such as ``estimator__rank``."""
        nested = any(name.startswith("estimator__") for name in params)
        if nested and params.get("estimator", self.estimator) is None:
            params["estimator"] = fresh_decomposition(None)
        return super().set_params(**params)


def fresh_decomposition(estimator: Any) -> BaseDecomposition:
    if estimator is None:
        return RBKITucker()
    if not isinstance(estimator, BaseDecomposition):
        rule = "it must be one of this package's decompositions, such as RBKITucker()."
        raise parameters.refuse("estimator", estimator, rule)
    return clone(estimator)
