"""Splitting samples into folds, without reading those that are stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import BaseCrossValidator

from sklearn_tensor._tensor import memory, windows
from sklearn_tensor._tensor.device import is_foreign
from sklearn_tensor._tensor.sources import is_instance, open_storage
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array, Window
from sklearn_tensor._validation import data, gaps, ragged
from sklearn_tensor._warnings import warn


class WholeTensorSplit(BaseCrossValidator):
    """One split that trains and scores on all samples.

    Use it to tune a decomposition against the clean version of its tensor, passed as
    `y`, or to compare methods by RErr. Nothing is held out, so GCV cannot choose a rank on it.

    scikit-learn's searches copy each split into memory, a memmap too. :class:`RankSearchCV`
    leaves a large tensor on disk.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import HOSVD
    >>> from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
    >>> from sklearn_tensor.metrics import fit_scorer
    >>> from sklearn_tensor.model_selection import WholeTensorSplit
    >>> clean = make_low_rank_tensor((30, 20, 20), 4, random_state=0)
    >>> noisy = add_noise(clean, 0, random_state=1)
    >>> grid = {"rank": [2, 4, 8]}
    >>> search = GridSearchCV(HOSVD(), grid, scoring=fit_scorer, cv=WholeTensorSplit())
    >>> search.fit(noisy, clean).best_params_
    {'rank': 4}
    """

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the indices of all samples of `X`, once, for training and for scoring."""
        count = X.shape[0] if hasattr(X, "shape") else len(X)
        if isinstance(X, np.memmap) and X.nbytes > memory.resident_bytes():
            warn(
                f"scikit-learn copies each split of this {X.nbytes / 1e9:.2g} GB memmap into "
                "memory. To leave it on disk, use RankSearchCV, or loop over a ParameterGrid.",
            )
        yield np.arange(count), np.arange(count)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


@dataclass(frozen=True)
class Samples:
    """`X` or `y` of a search."""

    source: Any
    #: Whether it lies outside memory. That is settled here, as joblib hands its workers memmaps.
    is_stored: bool

    @classmethod
    def of(cls, source: Any) -> "Samples":
        if sparse.issparse(source) and source.ndim == 2:
            return cls(source.tocsr(), is_stored=False)
        if hasattr(source, "__array__") and not hasattr(source, "__getitem__"):
            source = np.asarray(source)
        if data.is_sparse(source) or hasattr(source, "iloc") or np.ma.isMaskedArray(source):
            return cls(source, is_stored=False)
        if ragged.is_listed(source):
            return cls(source, is_stored=False)
        storage = open_storage(source)
        if is_foreign(source) and isinstance(storage, InMemory):
            source = storage.source
        return cls(source, is_stored=not isinstance(storage, InMemory | None))

    def indexable(self, in_place: bool) -> Any:
        """Return what scikit-learn can split, without copying stored samples if `in_place`."""
        if self.is_stored or (data.is_sparse(self.source) and self.source.ndim > 2):
            return Indexable(self, in_place)
        return self.source

    def take(self, rows: Array, in_place: bool) -> Any:
        """These rows. They stay `in_place` for a reader that changes nothing, and reads blocks."""
        source = self.source
        if source is None:
            return None
        if hasattr(source, "iloc"):
            return source.iloc[rows]
        if not hasattr(source, "shape") and not hasattr(source, "__array__"):
            return [source[row] for row in rows]
        is_lazy = is_instance(source, "dask.array", "Array")
        if self.is_stored and not is_lazy and not is_instance(source, "xarray", "DataArray"):
            chosen = _ChosenRows(data.check_data(gaps.as_nan(source), min_ndim=1), rows)
            return chosen if in_place and len(chosen.shape) > 1 else np.asarray(chosen)
        if isinstance(source, np.memmap):
            source = np.asarray(source)
        if in_place and len(rows) and (np.diff(rows) == 1).all():
            return source[rows[0] : rows[-1] + 1]
        return source[rows]


class _ChosenRows:
    """Some samples of stored data, as an array behind slicing."""

    def __init__(self, stored: Storage, rows: Array) -> None:
        self._stored = stored
        self._rows = rows
        self.shape = (len(rows), *stored.shape[1:])
        self.ndim = len(self.shape)
        self.dtype = stored.dtype
        self.chunks = stored.chunks

    def __getitem__(self, window: Window | slice) -> Array:
        if isinstance(window, slice):
            window = (window, *windows.everything(self.shape[1:]))
        rows = self._rows[window[0]]
        if isinstance(self._stored.source, np.ndarray):
            return self._stored.source[:, *window[1:]][rows]
        # The rows in between are read too, a slab of whole chunks at a time.
        chunk = self.chunks[0]
        slabs = rows // (chunk * max(len(rows) // chunk, 1))
        result = np.empty((len(rows), *windows.extent(window[1:])), self.dtype)
        for slab in np.unique(slabs):
            wanted = rows[slabs == slab]
            span = slice(int(wanted.min()), int(wanted.max()) + 1)
            result[slabs == slab] = self._stored.read((span, *window[1:]))[wanted - span.start]
        return result

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)


@dataclass(frozen=True)
class Indexable:
    """Stored or sparse samples as scikit-learn's searches index them, by an array of rows."""

    samples: Samples
    in_place: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.samples.source.shape)

    def __getitem__(self, key: tuple[Array, Any]) -> Any:
        return self.samples.take(key[0], self.in_place)


@dataclass(frozen=True)
class Fold:
    """One split of `X` and `y`."""

    X: Samples
    y: Samples
    train: Array
    test: Array

    @classmethod
    def of(cls, X: Samples, y: Samples, train: Any, test: Any) -> "Fold":
        numbers = np.arange(X.source.shape[0] if hasattr(X.source, "shape") else len(X.source))
        if X.is_stored:  # In any other order, each block would be scattered over all chunks.
            return cls(X, y, np.sort(numbers[train]), np.sort(numbers[test]))
        return cls(X, y, numbers[train], numbers[test])

    def take(self, rows: Array, in_place: bool) -> tuple[Any, Any]:
        return self.X.take(rows, in_place), self.y.take(rows, in_place)
