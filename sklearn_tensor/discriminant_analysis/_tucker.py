"""A Tucker basis that is chosen by the class labels."""

import math
from functools import partial
from typing import Any, Self

from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, parameters, supervised
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.discriminant_analysis import _labelled, _rules, _separation


class DiscriminantTucker(ClassNamePrefixFeaturesOutMixin, TensorTransformer):
    """Keep the directions of each axis that tell the classes apart.

    This is the step to put before a classifier. It has nothing to tune, and helps most before
    one that relies on distances, such as an SVC or nearest neighbours. It can cost accuracy
    where the means of the classes barely differ, or where there are very few samples.

    Parameters
    ----------
    rank : "auto", int, None or a sequence of these, default="auto"
        One entry for each axis of a *sample*, or one for all. "auto" keeps the directions that
        separate the classes by more than chance, and at least one. An int is an upper bound.
        None keeps all that the class means span.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.

    Attributes
    ----------
    factors_ : list of ndarray
        For each axis of a sample, a column for each direction, most telling first. They are
        filters for ``(X - mean_) / scale_``, and are not orthonormal.
    rank_ : tuple of int
        The number of directions of each axis.
    n_components_ : int
        The number of features that `transform` returns.
    scale_ : ndarray
        What gives each slice the same spread within classes.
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
    TensorLDA : A classifier on the same measurements.
    RBKITucker : Keeps the directions of most variance, without labels.

    Notes
    -----
    Each axis is whitened by its covariance within classes, with shrinkage [1]_. The singular
    vectors of the whitened class means are then weighed by the share of each that is signal [2]_.

    References
    ----------
    .. [1] O. Ledoit and M. Wolf, "A well-conditioned estimator for large-dimensional covariance
       matrices", Journal of Multivariate Analysis 88(2), 2004.
    .. [2] M. Gavish and D. L. Donoho, "Optimal shrinkage of singular values", IEEE Transactions
       on Information Theory 63(4), 2017.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import DiscriminantTucker
    >>> digits = load_digits()
    >>> DiscriminantTucker(rank=(4, 3)).fit_transform(digits.images, digits.target).shape
    (1797, 12)
    """

    def __init__(self, rank: Any = "auto", *, sample_shape: Any = None) -> None:
        self.rank = rank
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the directions.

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
            given = _labelled.opened(self, X, y)
            found = _separation.measure(given.samples, given.classes, given.weights)
            self.factors_ = _rules.factors(found, self._ranks(found.mean.ndim))
            self.mean_ = found.mean.astype(given.dtype)
            self.scale_ = found.scale.astype(given.dtype)
            self.rank_ = tuple(factor.shape[1] for factor in self.factors_)
            self.n_components_ = math.prod(self.rank_)
            # Classifiers' defaults expect features of about unit size.
            cores = _cores(self.mean_, self.scale_, self.factors_, given.samples)
            self.factors_[0] /= float(cores.std()) or 1.0
            self.factors_ = [factor.astype(given.dtype) for factor in self.factors_]
        return self

    def transform(self, X: Any) -> Any:
        """Give each sample its flattened core.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`.

        Returns
        -------
        features : ndarray of shape (n_samples, n_components)
            On the training data, they have a variance of 1 on average. A lazy Dask array if `X`
            is one.
        """
        check_is_fitted(self)
        cores = partial(_cores, self.mean_, self.scale_, self.factors_)
        return self._for_container(supervised.rows_of(self, X, cores))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _ranks(self, ndim: int) -> list[int | str | None]:
        entries = self.rank if parameters.is_sequence(self.rank) else [self.rank] * ndim
        if len(entries) != ndim:
            rule = f"pass one entry for each of the {ndim} axes of a sample, or one for all."
            raise parameters.refuse("rank", self.rank, rule)
        ranks: list[int | str | None] = []
        for entry in entries:
            if entry is not None and not parameters.is_auto(entry):
                entry = parameters.integer("rank", entry, 1, "It may also be None or 'auto'.")
            ranks.append(entry)
        return ranks


def _cores(mean: Array, scale: Array, factors: list[Array], samples: Array) -> Array:
    filters = {axis: factor.T for axis, factor in enumerate(factors, 1)}
    return kernels.mode_products((samples - mean) / scale, filters).reshape(len(samples), -1)
