"""Tucker decomposition of samples that come in batches."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any, NoReturn, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.tucker.plan import Rank
from sklearn_tensor._algorithms.tucker.stream import Stream
from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor.decomposition._components import OrthonormalComponents

#: What a batch makes out of date. It is computed when it is next asked for.
_DERIVED = frozenset(
    {"_model", "mean_", "mask_", "core_", "factors_", "rank_", "relative_error_", "n_components_"}
)


class IncrementalTucker(OrthonormalComponents):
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
    center : bool, default=False
        Subtract the mean of all samples so far.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar in `fit`.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" fills NaN and masked entries from the samples that come just before and after.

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
        The mean sample, if `center` was set.
    mask_ : ndarray of bool or None
        The positions that no sample showed, if any. `transform` ignores them.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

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

    def __init__(
        self,
        rank: Any = 3,
        *,
        batch_size: int | None = None,
        center: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.batch_size = batch_size
        self.center = center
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
            storage = gaps.opened(X, gaps.omits(self.nan_policy))
            data.record_features(self, X, storage, reset=True)
            for name in _DERIVED:  # A loaded model has them.
                self.__dict__.pop(name, None)
            self._layout, self._labels = storage.shape[1:], labels.of(X, first_axis=1)
            self.sample_shape_ = self._layout
            if self.sample_shape is not None:
                self.sample_shape_ = parameters.shape("sample_shape", self.sample_shape)
            storage = data.with_sample_shape(storage, self.sample_shape_)
            stream = Stream(self._checked_rank(), parameters.flag("center", self.center))
            self._learn(stream, storage, data.working_dtype(storage), self.verbose)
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
                "This model came from io.load, and lacks the summary of its samples that it needs "
                "to go on. Store it with pickle or joblib for that, or call fit to start again."
            )
        stream = self._state.stream
        if (self._checked_rank(), bool(self.center)) != (stream.rank, stream.center):
            raise ValueError(
                f"The samples so far were summarized for rank={stream.rank} and center="
                f"{stream.center}. Set those again, or call fit to start anew."
            )
        with data.all_or_nothing(self):
            self._learn(stream, self._open_checked(X), self._state.dtype, verbose=False)
        return self

    def reconstruct(self, samples: Any = None, *, out: Any = None) -> NoReturn:
        """Raise a ValueError, since past samples are not kept."""
        raise ValueError(
            "IncrementalTucker keeps nothing of single past samples. Use "
            "inverse_transform(transform(X)) on those that you want."
        )

    def __getattr__(self, name: str) -> Any:
        if name in _DERIVED and "_state" in vars(self):
            return self._state.attributes(self)[name]
        return object.__getattribute__(self, name)

    def _checked_rank(self) -> Rank:
        entries = self.rank if parameters.is_sequence(self.rank) else [self.rank]
        if any(isinstance(entry, str | float) for entry in entries):
            rule = "a stream needs ints or None. To find them, fit RBKITucker on some samples."
            raise parameters.refuse("rank", self.rank, rule)
        return parameters.sizes("rank", self.rank, 1 + len(self.sample_shape_))

    def _learn(self, stream: Stream, storage: Storage, dtype: DType, verbose: Any) -> None:
        count, *shape = storage.shape
        size = max(storage.block_entries(dtype) // math.prod(shape), 1)
        size = max(size - size % storage.chunks[0], min(storage.chunks[0], 16 * size))
        if self.batch_size is not None:
            size = parameters.integer("batch_size", self.batch_size, 1)
        batches = windows.tile(storage.shape, (size, *shape))
        for window in (
            tqdm(batches, "reading", unit="batch") if parameters.verbosity(verbose) else batches
        ):
            with np.errstate(over="ignore"):
                batch = storage.read(window).astype(dtype, copy=False)
            seen = np.where(np.isnan(batch), 0, batch) if self._omits else batch
            Tensor.of(seen, trusted=False).check()
            if self._omits:
                batch = batch[~np.isnan(batch).reshape(len(batch), -1).all(axis=1)]
            stream = stream.plus(batch) if len(batch) else stream
        if not stream.n_samples:
            raise ValueError(f"Every entry of these {count} samples is missing. Check their mask.")
        self._state, self.n_samples_seen_ = _State(stream, dtype), stream.n_samples

    @property
    def _n_samples(self) -> int:
        return self.n_samples_seen_

    def _typical_samples(self) -> Tucker:
        """The stand-ins at the size of real samples, with either sign so that their mean is 0."""
        model = self._model
        core = model.core * math.sqrt(len(model.core) / self.n_samples_seen_)
        return Tucker(np.concatenate([core, -core]), [None, *model.factors[1:]])

    def _code_norms(self) -> Array:
        check_is_fitted(self)
        if self.core_ is None:
            raise AttributeError("A stream with its sample axis whole does not know its variances.")
        return self._model.code_norms()

    def _publish(self, model: Tucker) -> None:
        is_whole = model.factors[0] is None
        self.core_, self.factors_ = None if is_whole else model.core, [None, *model.factors[1:]]
        self.rank_ = (self.n_samples_seen_, *model.core.shape[1:]) if is_whole else model.core.shape


@dataclass(frozen=True)
class _State:
    """Pickles name this class."""

    stream: Stream
    dtype: DType
    _known: dict[str, Any] = field(default_factory=dict)

    def attributes(self, estimator: IncrementalTucker) -> dict[str, Any]:
        if not self._known:
            stream, twin = self.stream.settled(), copy.copy(estimator)
            model, lost = stream.model(twin.sample_shape_)
            mean = None if stream.mean is None else stream.mean.astype(self.dtype)
            twin._adopt(model.finished(1 / (stream.norm or 1.0), self.dtype), mean, twin._layout)
            offset = 0.0 if mean is None else kernels.norm(mean) * math.sqrt(stream.count)
            error, norm = math.sqrt(lost) * stream.norm, math.hypot(stream.norm, offset)
            twin.relative_error_, twin.mask_ = kernels.ratio(error, norm), stream.mask
            self._known.update({name: vars(twin)[name] for name in _DERIVED})
        return self._known
