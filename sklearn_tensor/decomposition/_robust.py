"""A Tucker fit that sparse gross errors do not move."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_tensor._algorithms.completion import completing
from sklearn_tensor._algorithms.tucker import robust
from sklearn_tensor._algorithms.tucker.krylov import BLOCK_KRYLOV
from sklearn_tensor._algorithms.tucker.plan import Options
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.storage import GapsError, InMemory
from sklearn_tensor._typing import Array, Seed
from sklearn_tensor._validation import data, gaps, parameters
from sklearn_tensor._validation.intake import for_fit
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._tucker import RBKITucker
from sklearn_tensor.decomposition._tucker_base import BaseTucker


class RobustTucker(BaseTucker):
    """Tucker decomposition of data with outliers: spikes, impulses and dead lines.

    It finds entries that lie far from a model of low rank, and fits the others. Unless they
    outweigh the noise and are scattered, there are none, and the fit is that of
    :class:`RBKITucker`. `transform` and `score` resist outliers in new samples too. The data is
    held in memory, and fitted about ten times.

    Parameters
    ----------
    rank : int, "auto", None, a sequence of these, or float, default="auto"
        As for :class:`RBKITucker`: one entry per axis of `X`, or one for all.
    q : int, default=2
        The number of Krylov steps.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results. NumPy's global state is never used.
    center : bool, default=False
        Subtract the mean sample, which the outliers do not move either.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar for each pass of the last fit.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed.

    Attributes
    ----------
    outliers_ : ndarray of bool
        The entries of the training data that were left out, in its layout.
    relative_error_ : float
        ``‖X - reconstruct()‖ / ‖X‖`` on the other entries.
    core_, factors_, rank_ : as on :class:`RBKITucker`
        So are all other attributes.

    See Also
    --------
    denoise : With ``outliers="remove"``, for smooth data that is not of low rank.

    Notes
    -----
    Each round fits the data with its residuals clipped, as Huber's estimator does [1]_. The
    rank starts low and grows as the assumed noise falls, so the outliers are never learned.

    References
    ----------
    .. [1] P. J. Huber, "Robust estimation of a location parameter", The Annals of Mathematical
       Statistics 35(1), 1964.

    Examples
    --------
    >>> from sklearn_tensor import RobustTucker, datasets
    >>> clean = datasets.make_low_rank_tensor((30, 30, 30), 3, random_state=0)
    >>> X = datasets.add_noise(clean, snr_db=20, random_state=1)
    >>> X[3, 4, 5] += 1000 * X.std()
    >>> model = RobustTucker(random_state=0).fit(X)
    >>> model.rank_, bool(model.outliers_[3, 4, 5])
    ((3, 3, 3), True)
    """

    max_error = None
    noise_std = None
    sequential = True
    n_refine = 1
    tol = 1e-5

    def __init__(
        self,
        rank: Any = "auto",
        *,
        q: int = 2,
        random_state: Seed = None,
        center: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.q = q
        self.random_state = random_state
        self.center = center
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _search_options(self, ndim: int) -> Options:
        return Options(BLOCK_KRYLOV, q=parameters.integer("q", self.q, 0))

    def _coder(self) -> Coder:
        return replace(super()._coder(), resists_outliers=True)

    def _unpublish_samples(self, n_samples: int) -> None:
        super()._unpublish_samples(n_samples)
        self.outliers_: Any = None

    def _fit_data(self, X: Any) -> None:
        storage, intake = for_fit(self, X, gaps.omits(self.nan_policy), self.sample_shape)
        dtype = data.working_dtype(storage)
        self._prepare(storage.shape, dtype, None)  # It checks the parameters.
        try:
            Tensor.open(storage, dtype).check()
        except GapsError:
            if not intake.omits:
                raise
        array = gaps.loaded(storage)
        is_gap = np.isnan(array)
        cleaned, outliers = self._separated(array) or (array, np.zeros(array.shape, bool))
        if is_gap.any():
            self._fit_with_gaps(np.where(is_gap | outliers, np.nan, array), intake)
        else:
            self._fit_complete(InMemory(cleaned), intake)
            if outliers.any():
                self._measure_where_observed(np.where(outliers, np.nan, array))
                self.mask_ = None
        self.outliers_ = outliers.reshape(len(array), *intake.layout)

    def _separated(self, array: Array) -> tuple[Array, Array] | None:
        start = robust.clipped(array)
        unit = float(np.nanmax(np.abs(start))) or 1.0
        start /= unit
        if np.isnan(start).any():
            start = completing.complete(start, completing.Request()).tensor
        rng = parameters.generator(self.random_state)
        # Whatever rank was asked for, the search for outliers needs one that grows.
        model = RBKITucker(q=self.q, center=self.center, random_state=rng)

        def fit(work: Array, level: float) -> tuple[Array, float]:
            model.set_params(noise_std=level).fit(work)
            return model.reconstruct(), 1 / model.compression_ratio_

        found = robust.separated(array / unit, start, fit)
        return None if found is None else (found[0] * unit, found[1])
