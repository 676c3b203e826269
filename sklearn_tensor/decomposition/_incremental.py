"""Tucker decomposition of samples that come in batches."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._missing import streams
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._solvers.stream import Stream
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import data, parameters
from sklearn_tensor._validation.intake import for_fit
from sklearn_tensor.decomposition import _components
from sklearn_tensor.decomposition._base import BaseDecomposition
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._scaling import CodeScaling

#: What a batch makes out of date. It is computed when it is next asked for.
_DERIVED = frozenset({"_model", "_scaling", "mean_", "mask_", "relative_error_", "n_components_"})


class IncrementalTucker(BaseDecomposition):
    """Tucker decomposition of a stream: to :class:`RBKITucker` as ``IncrementalPCA`` is to ``PCA``.

    It reads each sample once, and its memory does not grow with their number. It keeps no factor
    for past samples, so use `inverse_transform` in place of `reconstruct`. A pickled one can go
    on learning; one from :func:`io.load` only transforms.

    Parameters
    ----------
    rank : int, None or a sequence of these, default=3
        One entry per axis, the sample axis included, or one for all. None leaves an axis whole.
        An int is an upper bound, so the first few samples give fewer components. With the sample
        axis whole, it holds a square matrix for each other axis, so those must not be very long.
    batch_size : int, optional
        How many samples `fit` reads at a time. The result does not depend on it.
    center : "codes" or bool, default="codes"
        "codes" decomposes the samples as they are, and measures the codes from their mean so far.
        True subtracts the mean of all samples so far first, as PCA does. False does neither.
    whiten : bool, default=False
        Give the samples so far nearly uncorrelated codes of variance 1. It needs a rank for the
        sample axis. `inverse_transform` undoes it.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar in `fit`.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" fills NaN and masked entries from the samples around them, and from all earlier ones.

    Attributes
    ----------
    factors_ : list of ndarray or None
        Per axis, orthonormal columns, strongest first. None for axis 0, and an axis left whole.
    core_ : ndarray or None
        The core, of shape `rank_`. None if the sample axis is whole.
    rank_ : tuple of int
        The rank of each axis; for an axis left whole, its length.
    n_samples_seen_ : int
        The number of samples so far, without those that were all gaps.
    n_components_ : int
        The length of a sample's code.
    components_ : ndarray of shape (n_components, ...)
        The orthonormal basis, laid out as the samples are. It is expanded on each access.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        As on ``PCA``. They are not known if the sample axis is whole.
    relative_error_ : float
        An upper bound on the relative error of the projection of all samples so far.
    mean_ : ndarray or None
        The mean sample, with ``center=True``.
    code_mean_ : ndarray of shape (n_components,) or None
        What `transform` subtracts from the codes, with ``center="codes"``.
    mask_ : ndarray of bool or None
        The positions that no sample showed, if any. `transform` ignores them.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    RBKITucker : Also reads stored data by blocks, and can choose its rank.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import IncrementalTucker
    >>> images, model = load_digits().images, IncrementalTucker((10, 6, 6), center=True)
    >>> for start in range(0, len(images), 200):
    ...     model = model.partial_fit(images[start : start + 200])
    >>> model.transform(images[:5]).shape
    (5, 10)
    """

    _model: Tucker
    core_ = property(_components.core)
    factors_ = property(_components.factors)
    rank_ = property(_components.tucker_rank)

    components_ = property(_components.basis)
    explained_variance_ = property(_components.variances)
    explained_variance_ratio_ = property(_components.variance_ratios)

    def __init__(
        self,
        rank: Any = 3,
        *,
        batch_size: int | None = None,
        center: bool | str = "codes",
        whiten: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.batch_size = batch_size
        self.center = center
        self.whiten = whiten
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None) -> Self:
        """Forget all earlier samples, and learn from these in one pass.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            It may live on disk.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            storage, intake = for_fit(
                self, X, parameters.omits_nan(self.nan_policy), self.sample_shape
            )
            for name in _DERIVED:  # A loaded model has them.
                self.__dict__.pop(name, None)
            self._layout = intake.layout
            self._labels = intake.labels
            self.sample_shape_ = intake.sample_shape
            self._learn(self._empty_state(data.working_dtype(storage)), storage, self.verbose)
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Learn from more samples.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            One sample or more, laid out as the earlier ones.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The estimator. If the batch is refused, it is left as it was.
        """
        if "n_samples_seen_" not in vars(self):
            return self.fit(X)
        if "_state" not in vars(self):
            raise ValueError(
                "This model came from io.load or without_samples, and lacks the summary of its "
                "samples that it needs to go on. Store the original with pickle or joblib for "
                "that, or call fit to start again."
            )
        state = self._state
        if self._empty_state(state.dtype).settings != state.settings:
            raise ValueError(
                f"The samples so far were summarized for {state.settings}. Set those again, or "
                "call fit to start anew."
            )
        with data.all_or_nothing(self):
            self._learn(state, self._intake().checked(X), verbose=False)
        return self

    def reconstruct(self, samples: Any = None, *, out: Any = None) -> NoReturn:
        """Raise a ValueError, since past samples are not kept."""
        raise ValueError(
            "IncrementalTucker keeps nothing of single past samples. Use "
            "inverse_transform(transform(X)) on those that you want."
        )

    def to_tensorly(self) -> NoReturn:
        """Raise a ValueError, since there is no factor for past samples."""
        self.reconstruct()

    def without_samples(self) -> Self:
        check_is_fitted(self)
        result = copy.copy(self)
        # The stream holds the latest samples as they came.
        if (state := result.__dict__.pop("_state", None)) is not None:
            result.__dict__.update(state.attributes(self.sample_shape_))
        return copy.deepcopy(result)

    def __getattr__(self, name: str) -> Any:
        if name in _DERIVED and "_state" in vars(self):
            return self._state.attributes(self.sample_shape_)[name]
        return object.__getattribute__(self, name)

    def _checked_rank(self) -> Rank:
        entries = self.rank if parameters.is_sequence(self.rank) else [self.rank]
        if any(isinstance(entry, str | float) for entry in entries):
            rule = "a stream needs ints or None. To find them, fit RBKITucker on some samples."
            raise parameters.refuse("rank", self.rank, rule)
        return parameters.sizes("rank", self.rank, 1 + len(self.sample_shape_))

    def _empty_state(self, dtype: DType) -> "_State":
        rank = self._checked_rank()
        center = parameters.centering(self.center)
        whiten = parameters.flag("whiten", self.whiten)
        if whiten and rank[0] is None:
            rule = "with its sample axis whole, a stream does not know the covariance of its codes."
            raise parameters.refuse("whiten", self.whiten, f"{rule} Give that axis a rank.")
        return _State(Stream(rank, center is True), dtype, center == "codes", whiten)

    def _learn(self, state: "_State", storage: Storage, verbose: Any) -> None:
        stream = state.stream
        dtype = state.dtype
        count, *shape = storage.shape
        size = max(storage.block_entries(dtype) // math.prod(shape), 1)
        size = max(size - size % storage.chunks[0], min(storage.chunks[0], 16 * size))
        if self.batch_size is not None:
            size = parameters.integer("batch_size", self.batch_size, 1)
        batches = windows.tile(storage.shape, (size, *shape))
        is_quiet = not parameters.verbosity(verbose)
        for window in tqdm(batches, "reading", unit="batch", disable=is_quiet):
            with np.errstate(over="ignore"):
                batch = storage.read(window).astype(dtype, copy=False)
            seen = batch
            if parameters.allows_nan(self):
                missing = np.isnan(batch)
                seen = np.where(missing, 0, batch)
                batch = batch[~missing.reshape(len(batch), -1).all(axis=1)]
            Tensor.of(seen, trusted=False).check()
            if len(batch):
                stream = stream.plus(batch, streams.filled)
        if not stream.n_samples:
            raise ValueError(f"Every entry of these {count} samples is missing. Check their mask.")
        self._state = _State(stream, dtype, state.centers_codes, state.whitens)
        self.n_samples_seen_ = stream.n_samples

    def _coder(self) -> Coder:
        return replace(super()._coder(), n_samples=self.n_samples_seen_, has_stand_ins=True)


@dataclass(frozen=True)
class _State:
    """A stream, and the attributes that were derived from it so far."""

    stream: Stream
    dtype: DType
    centers_codes: bool = False
    whitens: bool = False
    _known: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> str:
        center = "codes" if self.centers_codes else self.stream.center
        return f"rank={self.stream.rank}, center={center!r} and whiten={self.whitens}"

    def attributes(self, sample_shape: Shape) -> dict[str, Any]:
        """Those in `_DERIVED`."""
        if not self._known:
            self._known.update(self._derived(sample_shape))
        return {"_scaling": CodeScaling()} | self._known

    def _derived(self, sample_shape: Shape) -> dict[str, Any]:
        stream = self.stream.settled(streams.filled)
        model, lost = stream.model(sample_shape)
        model = model.cast(1 / (stream.norm or 1.0), self.dtype)
        mean = None
        norm = stream.norm
        if stream.mean is not None:
            mean = stream.mean.astype(self.dtype)
            norm = math.hypot(norm, kernels.norm(mean) * math.sqrt(stream.count))
        return {
            "_model": model,
            "_scaling": self._scaling(stream, model),
            "mean_": mean,
            "mask_": stream.mask,
            "n_components_": model.n_components,
            "relative_error_": kernels.ratio(math.sqrt(lost) * stream.norm, norm),
        }

    def _scaling(self, stream: Stream, model: Tucker) -> CodeScaling:
        def encode(samples: Array) -> Array:
            return model.encode(samples, windows.everything(samples.shape))

        mean = np.zeros(model.n_components)
        if stream.uncentred_mean is not None:
            mean = encode(stream.uncentred_mean[None])[0]
        if not self.whitens:
            return CodeScaling(mean.astype(self.dtype) if self.centers_codes else None)
        assert stream.virtual is not None
        stand_ins = encode(stream.virtual)
        return CodeScaling.from_moments(
            mean, stand_ins, stream.count, self.centers_codes, self.dtype
        )
