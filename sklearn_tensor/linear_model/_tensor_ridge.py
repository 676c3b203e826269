"""The ridge regressor for tensor samples."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags, check_array

from sklearn_tensor._artifacts import residue
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, supervised, weights
from sklearn_tensor.linear_model import _blend


class TensorRidge(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Ridge regression that uses the axes of the samples, with nothing to tune.

    It gains most where the true weights are smooth along an axis, or of low rank. On measured
    data, the gain over ``RidgeCV`` is modest.

    Parameters
    ----------
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.

    Attributes
    ----------
    coef_ : ndarray
        The weights, laid out as a sample is. If `y` is 2-D, there is one set for each column.
    intercept_ : float or ndarray of shape (n_targets,)
        What is added to the sum of a sample times the weights.
    sample_shape_ : tuple of int
        The shape of a sample.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    TensorLDA : The linear classifier.
    sklearn.linear_model.RidgeCV : The same for tables.

    Notes
    -----
    It blends up to four ridge fits by their errors on samples that were left out: on the raw
    entries, on standardized ones, under a smooth prior, and under a prior that is learned for
    each axis. Up to three samples with an extreme size, and three with an extreme error, get less
    weight.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import TensorRidge
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20, 20))
    >>> y = X @ np.hanning(20) @ rng.normal(size=20) + rng.normal(size=300)
    >>> model = TensorRidge().fit(X[:200], y[:200])
    >>> model.coef_.shape
    (20, 20)
    >>> model.score(X[200:], y[200:]) > 0.9
    True
    """

    _layout: tuple[int, ...]

    def __init__(self, *, sample_shape: Any = None) -> None:
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Learn the weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Training samples, without gaps. They are held in memory.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. Each gets its own penalty, and they share their priors.
        sample_weight : array-like of shape (n_samples,), optional
            Only their ratios matter. A weight of 2 acts as a repeat of the sample does.
        groups : array-like of shape (n_samples,), optional
            The subject, batch or day of each sample. Whole groups are then left out, so that the
            fit suits new ones.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            samples, dtype = supervised.loaded(self, X, y)
            y = check_array(to_host(y), ensure_2d=False, allow_nd=True, dtype=float, input_name="y")
            if y.ndim > 2:
                raise ValueError(
                    f"y has shape {y.shape}, but each sample's targets must be a row. Pass "
                    "y.reshape(len(y), -1), and reshape the predictions back."
                )
            supervised.check_count(y, len(samples))
            targets = y.reshape(len(y), -1)
            given = weights.checked(sample_weight, len(y))
            rows, merged = weights.distinct(given, samples, targets)
            numbers = _numbers(groups, rows, len(y))
            if len(rows) < len(samples):
                samples = samples[rows]
            samples = residue.flattened(samples, targets[rows])
            coefficients, intercepts = _blend.fit(samples, targets[rows], merged, numbers)
            self.coef_ = coefficients.reshape(y.shape[1:] + self._layout).astype(dtype)
            self.intercept_ = intercepts.astype(dtype) if y.ndim > 1 else dtype.type(intercepts[0])
        return self

    def predict(self, X: Any) -> Array:
        """Predict the targets.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            As `y` was in `fit`.
        """
        sums = supervised.weighted_sums(self, X)
        return sums if np.ndim(self.intercept_) else sums[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of the predictions, as scikit-learn's regressors do."""
        return super().score(X, to_host(y), to_host(sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _numbers(groups: Any, rows: Array, count: int) -> Array:
    """The group of each of these rows, counted from 0."""
    if len(rows) == 1:
        raise ValueError("X has just 1 sample that counts, so nothing can be fitted. Add samples.")
    numbers = supervised.group_numbers(groups, rows, count)
    if not numbers.any():
        raise ValueError("All samples are in one group, so none can be left out. Drop groups.")
    return numbers
