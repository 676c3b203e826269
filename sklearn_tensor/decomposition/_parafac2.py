"""PARAFAC2, for samples of unequal length."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._solvers import fit
from sklearn_tensor._solvers.networks import parafac2
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array, DType, Seed
from sklearn_tensor._validation import data, labels, parameters, ragged
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.decomposition._network_base import (
    compress_size,
    stopping_rule,
    warn_if_cut_short,
)


class Parafac2(ClassNamePrefixFeaturesOutMixin, TensorTransformer):
    """PARAFAC2: a code of fixed length for samples of any length.

    Choose it for chromatograms, batch runs and gestures. Each sample is a sum of components: an
    amount, times a profile over its own steps, times a column over the channels that all samples
    share. Profiles may shift and stretch, as long as their correlations with each other stay.

    Parameters
    ----------
    rank : int, default=3
        The number of components. It can be at most the number of channels, and the length of the
        shortest sample.
    positive : bool, default=True
        Allow no negative amount.
    max_iter : int or "auto", default="auto"
        At most this many sweeps. "auto" allows 100, and up to 3,000 while each still takes 0.01%
        off the error. If it ends while gaining so much, there is a ConvergenceWarning.
    tol : float, default=1e-6
        Stop when the last sweeps have each improved Fit by less than this, on average.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results. NumPy's global state is never used.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    amounts_ : ndarray of shape (n_samples, rank)
        The codes of the training samples, in the units of the data. The strongest come first.
    channel_factor_ : ndarray of shape (n_channels, rank)
        Columns of unit length, each with its largest entry positive.
    profiles_ : list of ndarray of shape (length, rank)
        For each training sample, columns of unit length.
    relative_error_ : float
        ``‖X - reconstruct()‖ / ‖X‖`` on the training data.
    n_iter_ : int
        The number of sweeps.
    error_history_ : ndarray of shape (n_iter,)
        The relative error after each of them.
    rank_, n_components_ : int
        The number of components.

    See Also
    --------
    TKCP : For samples of one shape, whose profiles do not shift.

    Notes
    -----
    The channels are compressed by rBKI, and each sample by a QR decomposition. Direct fitting [1]_
    then runs on that small copy. The profiles hold the training samples, to within the error.

    References
    ----------
    .. [1] H. A. L. Kiers, J. M. F. ten Berge and R. Bro, "PARAFAC2 - Part I. A direct fitting
       algorithm for the PARAFAC2 model", Journal of Chemometrics 13, 1999.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import Parafac2
    >>> rng = np.random.default_rng(0)
    >>> runs = [rng.random((length, 6)) for length in (20, 35, 28, 31)]
    >>> Parafac2(2, random_state=0).fit(runs).transform([rng.random((50, 6))]).shape
    (1, 2)
    """

    def __init__(
        self,
        rank: int = 3,
        *,
        positive: bool = True,
        max_iter: int | str = "auto",
        tol: float = 1e-6,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decompose the samples.

        Parameters
        ----------
        X : list of array-like of shape (length, n_channels), or a 3-D array
            The lengths may differ. The samples are held in memory.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            rank = parameters.integer("rank", self.rank, 1, "PARAFAC2 has one rank for all axes.")
            positive = parameters.flag("positive", self.positive)
            stopping = stopping_rule(self)
            rng = parameters.generator(self.random_state)
            self._labels = _channel_labels(X)
            samples, dtype = ragged.opened(X, self._labels)
            _check_lengths(samples, rank)
            if rank > (n_channels := samples[0].shape[1]):
                raise parameters.refuse(
                    "rank", rank, f"X has only {n_channels} channels. Lower it."
                )

            rows = np.concatenate(samples)
            norm = kernels.norm(rows) or 1.0
            rows /= norm
            size = min(compress_size(rank), *rows.shape)
            options = Options(BLOCK_KRYLOV, q=2, sequential=True, n_refine=1)
            basis = fit.at_rank(Tensor.of(rows), (None, size), options, rng).model.arrays[
                "factor_1"
            ]
            scaled = np.split(rows, np.cumsum([len(sample) for sample in samples])[:-1])
            _, H, V, errors = parafac2.fit_parafac2(scaled, basis, rank, positive, stopping, rng)
            warn_if_cut_short(stopping, errors, 1.0)

            self._mixing = H
            self.channel_factor_ = V.astype(dtype)
            self.error_history_ = np.sqrt(errors)
            self.n_iter_ = len(errors)
            amounts, projections = self._decomposed(samples)
            self.amounts_ = amounts.astype(dtype)
            self._projections = [each.astype(dtype) for each in projections]
            self.relative_error_ = _distance(samples, self.reconstruct()) / norm
        return self

    def transform(self, X: Any) -> Any:
        """Give each sample its amount of each component.

        Parameters
        ----------
        X : list of array-like of shape (length, n_channels), or a 3-D array
            Samples of any lengths, with the channels that `fit` saw. None influences another.

        Returns
        -------
        codes : ndarray of shape (n_samples, rank)
            In the units of the data.
        """
        samples, dtype = self._opened(X)
        return self._amounts(samples).astype(dtype)

    def reconstruct(self, X: Any = None) -> list[Array]:
        """Approximate samples by the model. Codes alone cannot, since they lack the profiles.

        Parameters
        ----------
        X : list of array-like, or a 3-D array, optional
            New samples. By default, the training samples.

        Returns
        -------
        approximations : list of ndarray of shape (length, n_channels)
            One for each sample.
        """
        check_is_fitted(self)
        amounts, projections = self.amounts_, self._projections
        if X is not None:
            amounts, projections = self._decomposed(self._opened(X)[0])
        pairs = zip(amounts, projections, strict=True)
        return [(P @ self._mixing * row) @ self.channel_factor_.T for row, P in pairs]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Fit of ``reconstruct(X)``, ``1 - ‖X - X̂‖ / ‖X‖``.

        Parameters
        ----------
        X : list of array-like, or a 3-D array
            Samples, with the channels that `fit` saw.
        y : list of array-like, optional
            The clean samples, which then take the place of `X` in that formula. Labels are ignored.

        Returns
        -------
        fit : float
            1 for a perfect fit.
        """
        return 1 - kernels.ratio(*error_and_norm(self, X, y if ragged.holds_matrices(y) else X))

    def to_tensorly(self) -> Any:
        """Return a copy of the factorization, as a ``Parafac2Tensor`` of TensorLy's backend."""
        check_is_fitted(self)
        import tensorly  # Here, because importing it loads the user's backend.
        from tensorly.parafac2_tensor import Parafac2Tensor

        mixing = self._mixing.astype(self.amounts_.dtype)
        factors = [tensorly.tensor(f) for f in (self.amounts_, mixing, self.channel_factor_)]
        return Parafac2Tensor((None, factors, [tensorly.tensor(P) for P in self._projections]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    @property
    def profiles_(self) -> list[Array]:
        return [P @ self._mixing.astype(P.dtype) for P in self._projections]

    @property
    def rank_(self) -> int:
        return len(self._mixing)

    n_components_ = _n_features_out = rank_

    def _opened(self, X: Any) -> tuple[list[Array], DType]:
        check_is_fitted(self)
        samples, dtype = ragged.opened(X, self._labels)
        if samples[0].shape[1] != len(self.channel_factor_):
            raise ValueError(
                f"X has {samples[0].shape[1]} channels, but Parafac2 was fitted on "
                f"{len(self.channel_factor_)}. Pass samples of shape (length, n_channels)."
            )
        _check_lengths(samples, self.rank_)
        return samples, dtype

    def _amounts(self, samples: list[Array]) -> Array:
        norms = np.array([kernels.norm(sample) or 1.0 for sample in samples])
        scaled = [sample / norm for sample, norm in zip(samples, norms, strict=True)]
        V = self.channel_factor_.astype(float)
        return norms[:, None] * parafac2.amounts_of(scaled, self._mixing, V, bool(self.positive))

    def _decomposed(self, samples: list[Array]) -> tuple[Array, list[Array]]:
        amounts = self._amounts(samples)
        directions = amounts / (np.abs(amounts).max(axis=1, keepdims=True) + np.finfo(float).tiny)
        pairs = zip(samples, directions, strict=True)
        model = (self._mixing, self.channel_factor_)
        return amounts, [parafac2.projection_of(*pair, *model) for pair in pairs]


def error_and_norm(model: Parafac2, X: Any, reference: Any) -> tuple[float, float]:
    """Return ``‖reference - X̂‖`` and ``‖reference‖``, for the approximation X̂ of X."""
    approximations = model.reconstruct(X)
    truth, _ = ragged.opened(reference, model._labels, "y")
    if [each.shape for each in truth] != [each.shape for each in approximations]:
        raise ValueError("y has matrices of other shapes than X. Pass the clean samples, or no y.")
    return _distance(truth, approximations), kernels.norm(np.concatenate(truth))


def _distance(samples: list[Array], others: list[Array]) -> float:
    return math.hypot(*(kernels.norm(a - b) for a, b in zip(samples, others, strict=True)))


def _channel_labels(X: Any) -> labels.Labels | None:
    """The steps of a new sample are its own, so only their name is kept."""
    found = labels.of_samples(X)
    return found and found | {next(iter(found)): None}


def _check_lengths(samples: list[Array], rank: int) -> None:
    for number, sample in enumerate(samples):
        if len(sample) < rank:
            raise ValueError(
                f"Sample {number} has a length of {len(sample)}, but {rank} profiles need at least "
                f"{rank} steps. Drop that sample, or lower the rank."
            )
