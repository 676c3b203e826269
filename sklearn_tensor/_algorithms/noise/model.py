"""A noise model: what makes the noise of a tensor white, with a variance of 1, and the way back."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._algorithms.noise import counts
from sklearn_tensor._algorithms.screening import flats
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._typing import Array, Window

NO_FLOOR = "no flat floor shows beneath the signal"
# At this share of the weakest signal, next to none of it is lost.
_CAUTION = 0.2


@dataclass(frozen=True)
class ChannelRotation:
    """New channels on an axis: the orthonormal columns of `directions`."""

    axis: int
    directions: Array


@dataclass(frozen=True)
class NoiseModel:
    """The standard deviation is `level` times all `factors`, which broadcast to the tensor.

    With a `rotation` it is that of the new channels. For counts it is 1, after their transform.
    """

    level: float
    factors: tuple[Array, ...] = ()
    rotation: ChannelRotation | None = None
    value_per_count: float | None = None
    #: What was found, for people.
    summary: str = "white"
    #: Why the noise could not be measured.
    doubt: str = ""
    is_correlated: bool = False
    #: The name of the rule that gave it.
    rule: str = "stated"

    def spanning(self, window: Window) -> Window:
        """The window, widened to all turned channels."""
        if self.rotation is None:
            return window
        return windows.replaced(window, self.rotation.axis, slice(0, len(self.rotation.directions)))

    @property
    def is_one_level(self) -> bool:
        return not self.factors and self.value_per_count is None

    def cautious(self) -> "NoiseModel":
        """A level in doubt is only an upper bound, and may all be signal."""
        if self.doubt:
            return replace(self, level=self.level * _CAUTION)
        return self

    def cut(self, window: Window) -> "NoiseModel":
        """The model of a window, which must hold all turned channels."""
        factors = tuple(windows.of_broadcast(factor, window) for factor in self.factors)
        return NoiseModel(self.level, factors, self.rotation, self.value_per_count)

    def std(self) -> Array:
        return np.asarray(math.prod(self.factors, start=self.level))

    def variance(self, block: Array) -> Array:
        """Of each entry, in units of ``level²``."""
        if self.value_per_count is not None:
            return np.maximum(block, 0) * self.value_per_count
        squares = np.broadcast_to(math.prod(self.factors, start=1.0), block.shape) ** 2
        if self.rotation is None:
            return squares
        return kernels.mode_product(squares, self.rotation.directions**2, self.rotation.axis)

    def quiet(self, block: Array) -> Array | None:
        """Which entries have no noise; None if all have."""
        quiet = flats.in_runs(block, flats.RUN if self.value_per_count is None else counts.RUN)
        if self.rotation is None and not all(factor.all() for factor in self.factors):
            return (self.std() == 0) | (np.zeros(block.shape, bool) if quiet is None else quiet)
        return quiet

    def in_units(self, block: Array) -> Array:
        if self.value_per_count is not None:
            return counts.stabilized(block / self.value_per_count)
        if self.rotation is not None:
            block = kernels.mode_product(block, self.rotation.directions.T, self.rotation.axis)
        std = self.std()
        return np.divide(block, np.where(std > 0, std, np.inf), dtype=block.dtype)

    def whiten(self, block: Array) -> tuple[Array, Array | None]:
        """The block in units of its noise, and which of its entries have none."""
        white = self.in_units(block)
        quiet = self.quiet(block)
        if quiet is not None and self.value_per_count is None and not quiet.all():
            # A border far from the data would be the strongest edge in it.
            white[quiet] = white.mean(where=~quiet, dtype=np.float64)
        return white, quiet

    def change(self, block: Array, white: Array, cleaned: Array) -> Array:
        """What to add to the block, given its whitened form before and after denoising."""
        if self.value_per_count is not None:
            return counts.mean_of(cleaned) * self.value_per_count - block
        change = np.subtract(cleaned, white, dtype=block.dtype)
        change *= self.std().astype(block.dtype)
        if self.rotation is None:
            return change
        return kernels.mode_product(change, self.rotation.directions, self.rotation.axis)
