"""A noise model: what makes the noise of a tensor white, with a variance of 1, and the way back."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._artifacts import flats
from sklearn_tensor._noise import counts
from sklearn_tensor._noise.curves import Curve
from sklearn_tensor._noise.whitening import Spectrum
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array, Window

NO_FLOOR = "no flat floor shows beneath the signal"
# The peak of a spectrum is too high a level for most frequencies. This share of it serves all.
_OF_A_PEAK = 0.7
# A flat part is a border if it lies this many deviations of the noise beyond all the data.
_BORDER = 3


@dataclass(frozen=True)
class ChannelRotation:
    """New channels on an axis: the orthonormal columns of `directions`."""

    axis: int
    directions: Array
    #: What each old channel is divided by first.
    units: Array | float = 1.0

    @property
    def forward(self) -> Array:
        return self.directions.T / self.units

    @property
    def back(self) -> Array:
        return (self.directions.T * self.units).T


@dataclass(frozen=True)
class NoiseModel:
    """The standard deviation is `level` times all `factors`, which broadcast to the tensor.

    With a `rotation` it is that of the new channels. For counts it is 1, after their transform.
    """

    level: float
    factors: tuple[Array, ...] = ()
    rotation: ChannelRotation | None = None
    value_per_count: float | None = None
    #: How the deviation depends on the signal. `level` is then its usual value.
    curve: Curve | None = None
    spectrum: Spectrum | None = None
    #: What was found, for people.
    summary: str = "white"
    #: Why the noise could not be measured.
    doubt: str = ""
    is_correlated: bool = False
    #: Whether `level` is that of the strongest band of the noise.
    is_peak: bool = False
    #: The name of the rule that gave it.
    rule: str = "stated"
    #: Values that have no noise, wherever they stand.
    sentinels: Array | None = None

    def spanning(self, window: Window) -> Window:
        """The window, widened to all turned channels."""
        if self.rotation is None:
            return window
        return windows.replaced(window, self.rotation.axis, slice(0, len(self.rotation.directions)))

    @property
    def is_one_level(self) -> bool:
        return not self.factors and self.value_per_count is None and self.curve is None

    def cautious(self) -> "NoiseModel":
        """A level in doubt is only an upper bound, and may all be signal."""
        if self.doubt:
            return NoiseModel(0.0, doubt=self.doubt, rule=self.rule)
        if self.is_peak:
            return replace(self, level=self.level * _OF_A_PEAK)
        return self

    def cut(self, window: Window) -> "NoiseModel":
        """The model of a window, which must hold all turned channels."""
        factors = tuple(windows.of_broadcast(factor, window) for factor in self.factors)
        return replace(self, factors=factors)

    def std(self) -> Array:
        return np.asarray(math.prod(self.factors, start=self.level))

    def variance(self, block: Array) -> Array:
        """Of each entry, in units of ``level²``."""
        if self.value_per_count is not None:
            return np.maximum(block, 0) * self.value_per_count
        if self.curve is not None:
            return np.square(self.curve.std(block) / self.level)
        squares = np.broadcast_to(math.prod(self.factors, start=1.0), block.shape) ** 2
        if self.rotation is None:
            return squares
        return kernels.mode_product(squares, self.rotation.back**2, self.rotation.axis)

    def quiet(self, block: Array) -> Array | None:
        """Which entries have no noise; None if all have."""
        quiet = flats.in_runs(block, flats.RUN if self.value_per_count is None else counts.RUN)
        masks = [] if quiet is None else [quiet]
        if self.sentinels is not None:
            masks.append(np.isin(block, self.sentinels))
        if self.rotation is None and not all(factor.all() for factor in self.factors):
            masks.append(np.broadcast_to(self.std() == 0, block.shape))
        return np.logical_or.reduce(masks) if masks else None

    def in_units(self, block: Array) -> Array:
        if self.value_per_count is not None:
            return counts.stabilized(block / self.value_per_count)
        if self.curve is not None:
            return self.curve.even(block)
        if self.rotation is not None:
            block = kernels.mode_product(block, self.rotation.forward, self.rotation.axis)
        std = self.std()
        return np.divide(block, np.where(std > 0, std, np.inf), dtype=block.dtype)

    def whiten(self, block: Array) -> tuple[Array, Array | None]:
        """The block in units of its noise, and which of its entries have none."""
        white = self.in_units(block)
        quiet = self.quiet(block)
        if self.factors:
            # An offset would become the pattern of the levels, which is no part of the signal.
            pattern = self.in_units(np.ones_like(block))
            pattern /= np.abs(pattern).max() or 1.0
            counted = pattern if quiet is None else pattern * ~quiet
            white -= pattern * (np.vdot(counted, white) / (np.vdot(counted, pattern) or 1.0))
        if quiet is not None and self.value_per_count is None and not quiet.all():
            # A border far from the data would be the strongest edge in it. Saturation is none.
            low = white.min(where=~quiet, initial=np.inf)
            high = white.max(where=~quiet, initial=-np.inf)
            is_far = quiet & ((white < low - _BORDER) | (white > high + _BORDER))
            white[is_far] = white.mean(where=~quiet, dtype=np.float64)
        if self.spectrum is not None:
            white = self.spectrum.filtered(white, -1)
        return white, quiet

    def change(self, block: Array, white: Array, cleaned: Array) -> Array:
        """What to add to the block, given its whitened form before and after denoising."""
        if self.value_per_count is not None:
            return counts.mean_of(cleaned) * self.value_per_count - block
        if self.curve is not None:
            return self.curve.signal(self.curve.uneven(cleaned)) - block
        change = np.subtract(cleaned, white, dtype=block.dtype)
        if self.spectrum is not None:
            change = self.spectrum.filtered(change, 1)
        change *= self.std().astype(block.dtype)
        if self.rotation is None:
            return change
        return kernels.mode_product(change, self.rotation.back, self.rotation.axis)
