"""Linear discriminant analysis of tensor samples."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin, ClassNamePrefixFeaturesOutMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, parameters, supervised
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor._warnings import warn
from sklearn_tensor.discriminant_analysis import _calibration, _labelled, _rules, _separation


class TensorLDA(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TensorTransformer):
    """A linear classifier of tensor samples, with nothing to tune.

    It suits samples with many entries and few labels, such as EEG trials. Its probabilities are
    calibrated for samples like the training ones, and `transform` gives discriminant scores.

    Parameters
    ----------
    priors : array-like of shape (n_classes,), optional
        How common each class will be, in the order of `classes_`. By default, as in training.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.

    Attributes
    ----------
    coef_ : ndarray of shape (n_classes, ...)
        The weights, laid out as the samples are. For two classes, there is one set.
    intercept_ : ndarray of shape (n_classes,)
        What is added to the sum of a sample times the weights.
    temperature_ : float
        What divides the decision values before they become probabilities. It is at least 1.
    scalings_ : ndarray of shape (n_entries, n_components)
        What `transform` multiplies a flattened sample by, after it has subtracted `mean_`.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    priors_ : ndarray of shape (n_classes,)
        `priors`, or the classes' shares of the training weight.
    means_ : ndarray of shape (n_classes, ...)
        The mean sample of each class, laid out as the samples are.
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
    discriminant analysis with a shrunk covariance [1]_ follows. The temperature has the least log
    loss in five inner folds.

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

    #: Older pickles lack it.
    temperature_ = 1.0

    def __init__(self, *, priors: Any = None, sample_shape: Any = None) -> None:
        self.priors = priors
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Learn the weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Training samples, without gaps. They are held in memory.
        y : array-like of shape (n_samples,)
            Their classes.
        sample_weight : array-like of shape (n_samples,), optional
            Only their ratios matter. A weight of 2 acts as a repeat of the sample does.
        groups : array-like of shape (n_samples,), optional
            The subject, batch or day of each sample. The inner folds keep each group together, so
            that the probabilities suit new ones.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            given = _labelled.opened(self, X, y, sample_weight, groups)
            found = _separation.measure(given.samples, given.classes, given.weights)
            count = len(self.classes_)
            priors = np.bincount(given.present, found.shares, count)
            if self.priors is not None:
                priors = self._checked_priors()
            rule = _rules.linear_rule(found)
            self.temperature_ = _calibration.temperature(given)
            # Bayes' rule holds for the probabilities, which come after the temperature.
            shifts = self.temperature_ * np.log(priors[given.present] / found.shares)
            weights, offsets = given.for_all_classes(rule.weights, rule.offsets + shifts, count)
            means = np.repeat(found.mean[None], count, axis=0)
            means[given.present] = found.means
            if len(weights) == 2:
                weights = np.diff(weights, axis=0)
                offsets = np.diff(offsets)
            weights = weights.astype(given.dtype)
            offsets -= np.tensordot(weights, found.mean, found.mean.ndim)
            self.coef_ = weights.reshape(-1, *self._layout)
            self.intercept_ = offsets.astype(given.dtype)
            self.scalings_ = rule.discriminants(found.shares).astype(given.dtype)
            self.mean_ = found.mean.astype(given.dtype)
            self.means_ = means.reshape(-1, *self._layout).astype(given.dtype)
            self.priors_ = priors.astype(given.dtype)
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
        scores = supervised.weighted_sums(self, X)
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
        """Give each class a probability.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return special.softmax(self._all_scores(X) / self.temperature_, axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        """Give each class the logarithm of its probability.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        logarithms : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`. They stay finite where a probability rounds to 0.
        """
        return special.log_softmax(self._all_scores(X) / self.temperature_, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of the predictions, as scikit-learn's classifiers do."""
        return super().score(X, to_host(y), to_host(sample_weight))

    def transform(self, X: Any) -> Any:
        """Project the samples on the directions that tell the classes apart.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        scores : ndarray of shape (n_samples, n_components)
            One fewer than there are classes, at most, with the most telling first. A lazy Dask
            array if `X` is one.
        """
        check_is_fitted(self)
        check_is_fitted(self, "scalings_", msg="This %(name)s predates transform. Fit it again.")
        scores = partial(_discriminant_scores, self.mean_, self.scalings_)
        return self._for_container(supervised.rows_of(self, X, scores))

    @property
    def _n_features_out(self) -> int:
        return self.scalings_.shape[1]

    def _checked_priors(self) -> Array:
        count = len(self.classes_)
        priors = np.asarray(self.priors)
        is_numeric = priors.dtype.kind in "iuf" and priors.shape == (count,)
        if not (is_numeric and np.isfinite(priors).all() and priors.min() >= 0 and priors.any()):
            rule = f"pass a share of 0 or more for each of the {count} classes."
            raise parameters.refuse("priors", self.priors, rule)
        if not np.isclose(priors.sum(), 1):
            warn("The priors do not sum to 1, so they are divided by their sum.")
        return np.maximum(priors / priors.sum(), np.finfo(float).tiny)

    def _all_scores(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return scores if scores.ndim == 2 else np.stack([np.zeros_like(scores), scores], axis=1)


def _discriminant_scores(mean: Array, scalings: Array, samples: Array) -> Array:
    return (samples - mean).reshape(len(samples), -1) @ scalings
