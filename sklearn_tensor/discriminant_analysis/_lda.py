"""Linear discriminant analysis of tensor samples."""

from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags

from sklearn_tensor._algorithms.discriminant import rules
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data
from sklearn_tensor.discriminant_analysis import _labelled


class TensorLDA(ClassifierMixin, BaseEstimator):
    """A linear classifier of tensor samples, with nothing to tune.

    It suits samples with many entries and few labels, such as EEG trials.

    .. warning::
       Its probabilities are overconfident, the more so the fewer the samples. They rank samples
       well. To read them as probabilities, wrap it in ``CalibratedClassifierCV``.

    Parameters
    ----------
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.

    Attributes
    ----------
    coef_ : ndarray of shape (n_classes, ...)
        The weights, laid out as the samples are. For two classes, there is one set.
    intercept_ : ndarray of shape (n_classes,)
        What is added to the sum of a sample times the weights.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    mean_ : ndarray
        The mean training sample.
    sample_shape_ : tuple of int
        The shape of a sample.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    DiscriminantTucker : The same measurements, as features for any classifier.

    Notes
    -----
    The class means are denoised along each axis [2]_, and each axis is partly whitened. Linear
    discriminant analysis with a shrunk covariance [1]_ follows.

    References
    ----------
    .. [1] O. Ledoit and M. Wolf, "A well-conditioned estimator for large-dimensional covariance
       matrices", Journal of Multivariate Analysis 88(2), 2004.
    .. [2] M. Gavish and D. L. Donoho, "Optimal shrinkage of singular values", IEEE Transactions
       on Information Theory 63(4), 2017.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TensorLDA
    >>> digits = load_digits()
    >>> model = TensorLDA().fit(digits.images[:1000], digits.target[:1000])
    >>> model.coef_.shape
    (10, 8, 8)
    >>> model.score(digits.images[1000:], digits.target[1000:]) > 0.9
    True
    """

    _layout: tuple[int, ...]
    classes_: Array

    def __init__(self, *, sample_shape: Any = None) -> None:
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Training samples, without gaps. They are held in memory.
        y : array-like of shape (n_samples,)
            Their classes.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            found, _ = _labelled.measured(self, X, y)
            weights, offsets = rules.linear_rule(found)
            if len(weights) == 2:
                weights = np.diff(weights, axis=0)
                offsets = np.diff(offsets)
            self.mean_ = found.mean
            self.coef_ = weights.reshape(-1, *self._layout)
            self.intercept_ = offsets - np.tensordot(weights, found.mean, found.mean.ndim)
        return self

    def decision_function(self, X: Any) -> Array:
        """Score each sample for each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        scores : ndarray of shape (n_samples, n_classes)
            For two classes, one score for each sample, which is positive for the second.
        """
        scores = _labelled.rows_of(self, X, self._scores)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """Give each sample its most likely class.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Entries of `classes_`.
        """
        best = self._all_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Array:
        """Give each class a probability. They are overconfident unless calibrated.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return special.softmax(self._all_scores(X), axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _scores(self, samples: Array) -> Array:
        weights = self.coef_.reshape(len(self.coef_), -1)
        return samples.reshape(len(samples), -1) @ weights.T + self.intercept_

    def _all_scores(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return scores if scores.ndim == 2 else np.stack([np.zeros_like(scores), scores], axis=1)
