"""The classifier to try first: a blend of one on the means and one on the second moments."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import optimize, special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, parameters, supervised
from sklearn_tensor.discriminant_analysis import _calibration, _labelled, _rules, _separation
from sklearn_tensor.discriminant_analysis._labelled import Labelled
from sklearn_tensor.feature_extraction import LagMoments, time_axis
from sklearn_tensor.linear_model._ridge import Groups, Path

# A shorter axis is not tried as time, unless there is no longer one.
_SHORTEST_TIME = 8
# A penalty keeps the weights finite where no held-out sample is misjudged. It is on their sum,
# since one on their squares would pull the weaker part up to the stronger.
_BLEND_PENALTY = 0.1
# The discriminant always counts a little, so that there are never only ties.
_LEAST_WEIGHT = 1e-3
# This share of the samples is taken to be of any class, whatever the scores say. Otherwise a few
# confident mistakes, as on one odd group, outweigh all else and hand the blend to the weaker part.
_OUTLIER_SHARE = 0.03


class TensorClassifier(ClassifierMixin, BaseEstimator):
    """A classifier of recordings, pictures and other tensor samples, with nothing to tune.

    Try it first. It sees whether classes differ in their means, as :class:`TensorLDA` does, and
    whether they differ in power or rhythm, by a ridge on :class:`LagCovariance`. It blends the two
    by their scores on held-out samples, which also calibrates its probabilities. It keeps no
    training sample.

    Parameters
    ----------
    axis : int or "auto", default="auto"
        The axis of `X` that is time. "auto" takes the one with the best held-out scores.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.

    Attributes
    ----------
    weights_ : ndarray of shape (2,)
        How much the means and the second moments count. They add up to 1.
    axis_ : int
        The axis that was taken for time.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    sample_shape_ : tuple of int
        The shape of a sample.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    TensorLDA : Linear, and faster. It sees only the means.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import TensorClassifier
    >>> y = np.arange(120) % 2
    >>> X = np.random.default_rng(0).normal(size=(120, 4, 100))
    >>> X[y == 1, 0] *= 2  # The classes differ in the power of one channel.
    >>> TensorClassifier().fit(X[:80], y[:80]).score(X[80:], y[80:])
    1.0
    """

    classes_: Array

    def __init__(self, *, axis: int | str = "auto", sample_shape: Any = None) -> None:
        self.axis = axis
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Learn both parts, and their blend.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Training samples, without gaps. They are held in memory.
        y : array-like of shape (n_samples,)
            Their classes.
        sample_weight : array-like of shape (n_samples,), optional
            Only their ratios matter. A weight of 2 acts as a repeat of the sample does.
        groups : array-like of shape (n_samples,), optional
            The subject, batch or day of each sample. Whole groups are then held out, so that the
            fit suits new ones.

        Returns
        -------
        self : object
            The fitted classifier. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            given = _labelled.opened(self, X, y, sample_weight, groups)
            ridges = (_Ridge(given, axis) for axis in self._axes(given.samples.shape))
            ridge = min(ridges, key=lambda each: each.loss)
            found = _separation.measure(given.samples, given.classes, given.weights)
            rule = _rules.linear_rule(found)
            rows, of_means = _calibration.held_out_scores(given)
            scores = np.stack([of_means, ridge.held_out_scores[rows]])
            weights, margins = _blend(scores, given.classes[rows], given.weights[rows])
            first, second = weights / margins

            linear = rule.weights.reshape(len(rule.weights), -1)
            coefficients = np.hstack([first * linear, second * ridge.coefficients])
            offsets = first * (rule.offsets - linear @ found.mean.ravel()) + second * found.shares
            self._rule = given.for_all_classes(coefficients, offsets, len(self.classes_))
            self._moments = ridge.moments
            self.axis_ = ridge.moments.axis
            self.weights_ = weights / weights.sum()
        return self

    def predict(self, X: Any) -> Array:
        """Return the most likely class of each sample of `X`."""
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class for each sample, in the order of `classes_`."""
        return special.softmax(self._scores(X), axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of the probabilities."""
        return special.log_softmax(self._scores(X), axis=1)

    def decision_function(self, X: Any) -> Array:
        """Return a score for each sample and class; for two classes, the second's log-odds."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of the predictions, as scikit-learn's classifiers do."""
        return super().score(X, to_host(y), to_host(sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _axes(self, shape: tuple[int, ...]) -> list[int]:
        if not parameters.is_auto(self.axis):
            return [time_axis(self.axis, len(shape))]
        least = min(_SHORTEST_TIME, max(shape[1:]))
        return [axis for axis in range(len(shape) - 1, 0, -1) if shape[axis] >= least]

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.asarray(supervised.rows_of(self, X, partial(_scores, self._moments, *self._rule)))


class _Ridge:
    """A ridge regression of the class indicators on the features along one axis."""

    def __init__(self, given: Labelled, axis: int) -> None:
        self.moments, features = LagMoments.fit(given.samples, given.weights, axis)
        indicators = np.eye(len(given.present))[given.classes]
        roots = np.sqrt(given.weights)[:, None]
        path = Path(
            roots * features, roots * (indicators - np.average(indicators, 0, given.weights))
        )
        groups = Groups.of(_calibration.usable_groups(given), given.weights)
        losses = path.losses(groups).sum(axis=1)
        choice = np.full(indicators.shape[1], losses.argmin())
        self.loss = losses.min()
        self.coefficients = path.coefficients(choice)
        self.held_out_scores = indicators - path.errors(groups, choice) / roots


def _blend(scores: Array, classes: Array, sample_weights: Array) -> tuple[Array, Array]:
    """Return the weights of least log loss, and their units: each part's usual winning margin."""
    if len(classes) == 0:
        return np.array([1.0, 0.0]), np.ones(2)
    margins = np.median(np.diff(np.sort(scores))[..., -1], axis=1)
    margins[margins == 0] = 1
    scores = scores / margins[:, None, None]
    truth = np.eye(scores.shape[2])[classes]

    def loss_and_gradient(weights: Array) -> tuple[float, Array]:
        probabilities = special.softmax(np.tensordot(weights, scores, 1), axis=1)
        regular = (1 - _OUTLIER_SHARE) * (probabilities * truth).sum(axis=1)
        likelihoods = regular + _OUTLIER_SHARE / truth.shape[1]
        loss = _BLEND_PENALTY * weights.sum() - sample_weights @ np.log(likelihoods)
        misfit = (sample_weights * regular / likelihoods)[:, None] * (probabilities - truth)
        return loss, _BLEND_PENALTY + np.tensordot(scores, misfit)

    lowest = np.array([_LEAST_WEIGHT, 0])

    def projected_gradient(weights: Array) -> Array:
        return np.minimum(loss_and_gradient(weights)[1], weights - lowest)

    bounds = optimize.Bounds(lowest)
    near = optimize.minimize(loss_and_gradient, np.ones(2), jac=True, bounds=bounds, tol=1e-12).x
    # The loss settles only half the digits, and the rest would depend on the samples' order.
    best = optimize.root(projected_gradient, near).x
    return np.maximum(best, lowest), margins


def _scores(moments: LagMoments, coefficients: Array, offsets: Array, samples: Array) -> Array:
    rows = np.hstack([samples.reshape(len(samples), -1), moments.features(samples)])
    return rows @ coefficients.T + offsets
