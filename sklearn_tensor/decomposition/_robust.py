"""A Tucker fit that sparse gross errors do not move."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_tensor._missing import completing
from sklearn_tensor._noise import levels
from sklearn_tensor._solvers import robust
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._typing import Array, Seed
from sklearn_tensor._validation import data, gaps, parameters
from sklearn_tensor.decomposition._base import coder_of
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._fit import Filled, Fit
from sklearn_tensor.decomposition._gaps import where_observed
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
    center : "codes" or bool, default="codes"
        "codes" decomposes `X` as it is, and measures the codes from their training mean. True
        subtracts the mean sample first, which outliers do not move either. False does neither.
    whiten : bool, default=False
        Give the training samples uncorrelated codes of variance 1. `inverse_transform` undoes it.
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
    _works_on_devices = False

    _background: float | None = None

    def __init__(
        self,
        rank: Any = "auto",
        *,
        q: int = 2,
        random_state: Seed = None,
        center: bool | str = "codes",
        whiten: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.q = q
        self.random_state = random_state
        self.center = center
        self.whiten = whiten
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _search_options(self, ndim: int) -> Options:
        return Options(BLOCK_KRYLOV, q=parameters.integer("q", self.q, 0))

    def _plan(self, profile: Profile) -> None:
        """The search for outliers chooses its own ranks."""

    def _coder(self) -> Coder:
        return replace(super()._coder(), resists_outliers=True, background=self._background)

    def _fit(self, storage: Storage) -> tuple[Fit, None]:
        dtype = data.working_dtype(storage)
        try:
            Tensor.open(storage, dtype, allows_fill_values=True).check()  # They are outliers.
        except GapsError:
            if not parameters.allows_nan(self):
                raise
        if not gaps.can_be_filled(storage):
            raise MemoryError(
                "RobustTucker works on several copies of X in memory. Fit it on fewer samples and "
                "transform the rest, or for stored data raise scikit-learn's working_memory."
            )
        array = gaps.loaded(storage)
        is_gap = np.isnan(array)
        units = robust.units_of(robust.foreground(array))
        cleaned, outliers, level = self._separated(array / units if units.size > 1 else array)
        kept = np.where(outliers, np.nan, array) if outliers.any() else array
        if units.size > 1:
            fit = where_observed(self._fit_in_even_units(cleaned, units), kept)
        elif is_gap.any():
            fit = self._fit_with_gaps(kept)
        elif outliers.any():
            # Measured anew, the noise of clean data would be what is left of the outliers.
            like = self._plain(self.rank, level).fit(cleaned)
            fit = where_observed(self._fit_like(like, cleaned), kept)
        else:
            fit = self._fit_filled(array, None)
        attributes = fit.attributes | {"outliers_": outliers.reshape(len(array), *self._layout)}
        attributes["_background"] = robust.background_value(array)
        return replace(fit, attributes=attributes, mask=fit.mask if is_gap.any() else None), None

    def _fit_in_even_units(self, array: Array, units: Array) -> Fit:
        """One level describes the noise of all slices there, and the way back keeps the rank."""
        axes = (1 + int(np.argmax(units.shape)),)
        std = levels.noise_by_slice(InMemory(array), Tensor.of(array, trusted=False), axes)
        std = np.where(std > 0, std, std.max() or 1).astype(array.dtype)
        even = self._plain(self.rank).fit(array / std)
        return self._fit_like(even, even.reconstruct() * std * units)

    def _fit_like(self, other: RBKITucker, array: Array) -> Fit:
        fit = self._fit_filled(array, Filled(coder_of(other).model.multilinear_rank, observed=1.0))
        return replace(fit, attributes=fit.attributes | {"noise_std_": other.noise_std_})

    def _plain(self, rank: Any, noise_std: float | None = None) -> RBKITucker:
        rng = parameters.generator(self.random_state)
        center = self._centers_data
        return RBKITucker(rank, noise_std=noise_std, q=self.q, center=center, random_state=rng)

    def _separated(self, array: Array) -> tuple[Array, Array, float | None]:
        """The complete data without its outliers, their mask, and the noise if there are any."""
        start = robust.clipped(array)
        unit = float(np.nanmax(np.abs(start))) or 1.0
        start /= unit
        if np.isnan(start).any():
            start = completing.complete(start, completing.Request()).tensor
        # Whatever rank was asked for, the search for outliers needs one that grows.
        model = self._plain("auto")

        def fit(work: Array, level: float) -> tuple[Array, float]:
            model.set_params(noise_std=level).fit(work)
            return model.reconstruct(), 1 / model.compression_ratio_

        found = robust.separated(array / unit, start, fit)
        if found is None:
            filled = (
                np.where(np.isnan(array), start * unit, array) if np.isnan(array).any() else array
            )
            return filled, np.zeros(array.shape, bool), None
        cleaned, outliers, level = found
        return cleaned * unit, outliers, level and float(level * unit)
