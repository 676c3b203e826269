"""A splitter for tuning the decomposition of one tensor."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from sklearn_tensor._tensor import memory
from sklearn_tensor._typing import Array

__all__ = ["WholeTensorSplit"]


class WholeTensorSplit(BaseCrossValidator):
    """One split that trains and scores on all samples.

    Use it to tune a decomposition against the clean version of its tensor, passed as
    `y`. Without a clean `y` nothing is held out, and the largest rank always wins.

    scikit-learn's searches copy each split into memory, a memmap too. To leave a large
    tensor on disk, pass it as a Dask array (``da.from_zarr``, ``da.from_npy_stack``), or loop::

        models = (RBKITucker(**options).fit(X) for options in ParameterGrid(grid))
        best = max(models, key=lambda model: fit_scorer(model, X, clean))

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import HOSVD
    >>> from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
    >>> from sklearn_tensor.metrics import fit_scorer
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
            warnings.warn(
                f"scikit-learn copies each split of this {X.nbytes / 1e9:.2g} GB memmap into "
                "memory. To leave it on disk, loop over a ParameterGrid, as the page of "
                "WholeTensorSplit shows.",
                stacklevel=2,
            )
        yield np.arange(count), np.arange(count)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1
