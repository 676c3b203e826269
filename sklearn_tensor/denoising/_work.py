"""One region's way through `denoise`: whiten, clean, check, and back to the units of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto

import numpy as np

from sklearn_tensor._algorithms.denoising import check
from sklearn_tensor._algorithms.noise.curves import Curve
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._tensor.regions import Region
from sklearn_tensor._typing import Array

#: Denoises the data of a region, which has a noise of 1 except where the second array is True.
Cleaner = Callable[[Array, Array | None, Region], Array]

# The bias of a first estimate is measured between these quantiles of it.
_BIAS_EDGES = np.append(np.linspace(0, 0.96, 24), [0.985, 0.996])


class Trouble(Flag):
    """What the check had to mend."""

    NONE = 0
    LIMITED = auto()
    OVERFLOW = auto()


@dataclass(frozen=True)
class Work:
    clean: Cleaner
    #: A faster one, for the first estimate that noise with a curve needs.
    draft: Cleaner
    #: Whether to keep what the noise cannot have made, and to limit what each slice loses.
    puts_back: bool
    limits: bool

    def change(self, block: Array, noise: NoiseModel, region: Region) -> tuple[Array, Trouble]:
        """What to add to the block; NaN where it is to stay exactly as it is."""
        # The values tell of an overflow. The flags of some BLAS libraries are false.
        try:
            with np.errstate(all="ignore"):
                change, quiet = self._unchecked(block, noise, region)
        except np.linalg.LinAlgError:
            return np.zeros_like(block), Trouble.OVERFLOW
        return self.checked(block, change, quiet, noise)

    def checked(
        self, block: Array, change: Array, quiet: Array | None, noise: NoiseModel
    ) -> tuple[Array, Trouble]:
        if not np.isfinite(change).all():
            return np.zeros_like(block), Trouble.OVERFLOW
        trouble = Trouble.NONE
        if quiet is not None:
            change[quiet] = 0
        is_correlated = noise.is_correlated or noise.rotation is not None
        if self.limits and check.limit(block, change, is_correlated):
            trouble = Trouble.LIMITED
        if quiet is not None:
            change[quiet] = np.nan
        return change, trouble

    def _unchecked(
        self, block: Array, noise: NoiseModel, region: Region
    ) -> tuple[Array, Array | None]:
        white, quiet = noise.whiten(block)
        if quiet is not None and quiet.all():
            return np.zeros_like(block), quiet
        if noise.curve is not None:
            return self._along_curve(block, white, quiet, noise.curve, region) - block, quiet
        cleaned = self.clean(white, quiet, region)
        if self.puts_back:
            cleaned = check.put_back(white, cleaned)
        return noise.change(block, white, cleaned), quiet

    def _along_curve(
        self, block: Array, white: Array, quiet: Array | None, curve: Curve, region: Region
    ) -> Array:
        """A change of scale skews the noise and biases its mean, so it only gives a first estimate.

        The noise around that estimate is then divided by its own deviation, and removed.
        """
        data = curve.uneven(white)
        pilot = _unbiased(curve.uneven(self.draft(white, quiet, region)), data)
        std = curve.std(pilot)
        evened = curve.even(pilot)
        cleaned = self.clean(evened + (data - pilot) / std, quiet, region)
        estimate = pilot + (cleaned - evened) * std
        if self.puts_back:
            evened = curve.even(estimate)
            kept = check.put_back(white, evened)
            estimate = np.where(kept == evened, estimate, curve.uneven(kept))
        return curve.signal(estimate)


def _unbiased(estimate: Array, data: Array) -> Array:
    """With the mean of what was removed added back, at each level of the estimate."""
    flat = estimate.ravel()
    edges = np.unique(np.quantile(flat[:: len(flat) // 65536 | 1], _BIAS_EDGES))
    numbers = np.searchsorted(edges[1:], flat)
    counts = np.bincount(numbers)
    used = counts > 0
    levels = np.bincount(numbers, flat)[used] / counts[used]
    biases = np.bincount(numbers, data.ravel() - flat)[used] / counts[used]
    return estimate + np.interp(estimate, levels, biases).astype(estimate.dtype)
