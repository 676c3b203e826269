"""Features of each sample's second moments, for classes that differ in power or rhythm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._linalg import dominant_signs, eigh_descending
from sklearn_tensor._solvers import fit
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, parameters, supervised
from sklearn_tensor._validation.estimator import TensorTransformer

__all__ = ["LagCovariance"]

# Beside a delay of 1 there is one of the length over this, for slow rhythms.
_SLOW_DELAY = 16
# So many slow cosines join the channels. Their products with those keep the mean and the timing.
_COSINES = 4
# Added to each eigenvalue, so that the logarithm does not blow up directions without signal.
_EIGENVALUE_FLOOR = 0.03
# The same for the whitening, as a share of the mean energy.
_ENERGY_FLOOR = 1e-3
# More channels than so many times the rank are first reduced to that, which keeps the cost linear.
_CHANNELS_PER_RANK = 2
# A channel whose spread is below this share of its mean is constant, but for rounding.
_CONSTANT = 1e-12


class LagCovariance(ClassNamePrefixFeaturesOutMixin, TensorTransformer):
    """Describe each sample by the logarithm of its second moments, over channels and delays.

    Put it before any classifier or regressor, for recordings that differ in power, rhythm or
    correlation, as motion, EMG and speech do. It uses no labels.

    Parameters
    ----------
    rank : int, default=24
        The channels and their delayed copies are reduced to at most so many signals.
    n_lags : int, default=4
        The number of copies of each channel, each delayed by one more step. 1 uses no delays.
    axis : int, default=-1
        The axis of `X` that is time. All others, but that of the samples, are channels.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.

    Attributes
    ----------
    n_components_ : int
        The number of features: at most ``(rank + 4) * (rank + 5)``.
    sample_shape_ : tuple of int
        The shape of a sample.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    TensorClassifier : A classifier on these features, which finds the axis by itself.

    Notes
    -----
    The channels are standardized, and delayed by steps of 1 and of a sixteenth of the length. For
    each step, a Tucker factor reduces and partly whitens them. The features are the upper triangle
    of the matrix logarithm of a sample's moments: its log-Euclidean coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import LagCovariance
    >>> recordings = np.random.default_rng(0).normal(size=(50, 3, 200))
    >>> LagCovariance(rank=6).fit_transform(recordings).shape
    (50, 110)
    """

    def __init__(
        self, rank: int = 24, *, n_lags: int = 4, axis: int = -1, sample_shape: Any = None
    ) -> None:
        self.rank = rank
        self.n_lags = n_lags
        self.axis = axis
        self.sample_shape = sample_shape

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the scale of each channel, and the factors.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Training samples, without gaps. They are held in memory.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            rank = parameters.integer("rank", self.rank, 1)
            n_lags = parameters.integer("n_lags", self.n_lags, 1)
            samples, _ = supervised.loaded(self, X)
            axis = time_axis(self.axis, samples.ndim)
            self._moments, features = LagMoments.fit(
                samples, np.ones(len(samples)), axis, rank, n_lags
            )
            self.n_components_ = self._n_features_out = features.shape[1]
        return self

    def transform(self, X: Any) -> Any:
        """Give each sample its features.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`. None influences another.

        Returns
        -------
        features : ndarray of shape (n_samples, n_components)
            On the training data, they are centred and have a variance of 1 on average.
        """
        check_is_fitted(self)
        return self._for_container(supervised.rows_of(self, X, self._moments.features))


def time_axis(axis: Any, ndim: int) -> int:
    if not parameters.is_integer(axis) or not -ndim < axis < ndim or axis == 0:
        rule = f"pass the axis of X that is time, from 1 to {ndim - 1}. Axis 0 is the samples."
        raise parameters.refuse("axis", axis, rule)
    return int(axis) % ndim


@dataclass(frozen=True)
class LagMoments:
    """The fitted map from samples to features."""

    axis: int
    #: What standardizes each channel, and the rows that then reduce very many channels.
    mean: Array
    gains: Array
    mixing: Array | None
    #: For each delay, the rows that reduce the delayed channels.
    factors: dict[int, Array]
    centre: Array | float = 0.0
    unit: float = 1.0

    @classmethod
    def fit(
        cls, samples: Array, weights: Array, axis: int, rank: int = 24, n_lags: int = 4
    ) -> tuple["LagMoments", Array]:
        """Also return the features of the samples."""
        signals = _signals(samples, axis)
        peaks = np.abs(signals).max(axis=(0, 2))[:, None] + np.finfo(float).tiny
        signals = signals / peaks
        mean = np.average(signals.mean(axis=2), 0, weights)[:, None]
        signals -= mean
        spread = np.sqrt(np.average(np.square(signals).mean(axis=2), 0, weights))[:, None]
        spread[spread <= _CONSTANT * np.abs(mean)] = np.inf
        signals *= np.sqrt(weights / weights.mean())[:, None, None] / spread
        mixing = _leading_channels(signals, _CHANNELS_PER_RANK * rank)
        signals = signals if mixing is None else mixing @ signals
        delays = sorted({1, max(signals.shape[2] // _SLOW_DELAY, 1) if n_lags > 1 else 1})
        factors = {delay: _factor(signals, delay, n_lags, rank) for delay in delays}
        parts = (axis, mean * peaks, 1 / spread / peaks, mixing, factors)
        features = cls(*parts).features(samples)
        centre = np.average(features, 0, weights)
        features -= centre
        unit = float(np.sqrt(np.average(np.square(features).mean(axis=1), 0, weights)))
        unit = unit if unit > _CONSTANT else 1.0
        return cls(*parts, centre, unit), features / unit

    def features(self, samples: Array) -> Array:
        rows = [self._logarithms(batch) for batch in _batches(_signals(samples, self.axis))]
        return (np.concatenate(rows) - self.centre) / self.unit

    def _logarithms(self, signals: Array) -> Array:
        signals = (signals - self.mean) * self.gains
        signals = signals if self.mixing is None else self.mixing @ signals
        count, n_channels, length = signals.shape
        phases = np.outer(np.arange(_COSINES), np.arange(length) + 0.5) * np.pi / length
        cosines = np.broadcast_to(np.sqrt(2) * np.cos(phases), (count, _COSINES, length))
        parts = []
        for delay, factor in self.factors.items():
            reduced = factor @ _delayed(signals, delay, factor.shape[1] // n_channels)
            joined = np.concatenate([reduced, cosines], axis=1)
            values, vectors = np.linalg.eigh(joined @ joined.mT / length)
            logarithms = np.log(np.maximum(values, 0) + _EIGENVALUE_FLOOR)
            matrices = (vectors * logarithms[:, None]) @ vectors.mT
            row, column = np.triu_indices(joined.shape[1])
            parts.append(matrices[:, row, column] * np.where(row == column, 1, np.sqrt(2)))
        return np.hstack(parts)


def _signals(samples: Array, axis: int) -> Array:
    """Return the samples as (samples, channels, time)."""
    return np.moveaxis(samples, axis, -1).reshape(len(samples), -1, samples.shape[axis])


def _batches(signals: Array) -> Iterator[Array]:
    step = max(windows.CACHE_ENTRIES // 8 // signals[0].size, 1)
    return (signals[start : start + step] for start in range(0, len(signals), step))


def _delayed(signals: Array, delay: int, n_lags: int) -> Array:
    """Stack delayed copies of the channels. The first and the last value fill the edges."""
    length = signals.shape[2]
    shifts = delay * np.arange(n_lags) - delay * (n_lags - 1) // 2
    times = np.clip(np.arange(length) + shifts[:, None], 0, length - 1)
    return signals[:, :, times].reshape(len(signals), -1, length)


def _leading_channels(signals: Array, count: int) -> Array | None:
    if signals.shape[1] <= count:
        return None
    count = min(count, signals[:, 0].size)
    options = Options(BLOCK_KRYLOV, q=2, sequential=True, n_refine=1)
    result = fit.at_rank(Tensor.of(signals), (None, count, None), options, np.random.default_rng(0))
    return np.transpose(result.model.arrays["factor_1"])


def _factor(signals: Array, delay: int, n_lags: int, rank: int) -> Array:
    """Return the leading directions of the delayed channels as rows, half-way to white."""
    delayed = (np.hstack(list(_delayed(batch, delay, n_lags))) for batch in _batches(signals))
    gram = sum(columns @ columns.T for columns in delayed)
    energies, vectors = eigh_descending(np.asarray(gram) / signals[:, 0].size)
    energies, vectors = energies[:rank], vectors[:, :rank]
    gains = (energies + _ENERGY_FLOOR * (energies.mean() or 1.0)) ** -0.25
    gains /= np.sqrt(np.mean(energies * gains**2)) or 1.0
    return (vectors * dominant_signs(vectors) * gains).T
