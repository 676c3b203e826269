"""What a tensor shows of its noise. Each part is measured when a rule first asks for it."""

import math

import numpy as np

from sklearn_tensor._artifacts import units
from sklearn_tensor._caching import cached_property
from sklearn_tensor._noise import (
    brightness,
    colour,
    correlation,
    maps,
    motion,
    patches,
    residual,
    slices,
    spectrum,
)
from sklearn_tensor._noise.bulk import Bulk, bulk_of, white_std
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._noise.residual import EVEN, PLAINLY_UNEVEN, Residual
from sklearn_tensor._noise.spectra import CHANNELS, Sample, Spectra
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

#: With fewer singular values than this, an axis counts only if no other has more.
USEFUL_RANK = 8
#: Levels within this factor agree.
AGREE = 0.8
#: A floor below this share of the noise above it is rounding, or what a filter let through.
LEAK = 0.04
# The patches' floor is less precise than the axes' levels, so it must be this much lower.
_LOWER_FLOOR = 0.95
# Patches whose level is below this share of a residual's show that it holds signal too.
_PATCH_LEVEL_RATIO = 0.9
# The spectrum of patches with white noise rises by less than this.
_WHITE_RISE = 1.15
# Less correlation than this changes nothing.
_LEAST_CORRELATION = 1.2
# The scatter of the levels' logarithms that is plain in a residual that holds some signal.
_PLAINLY_UNEVEN_WITH_SIGNAL = 0.5
# Data whose spectrum falls by this factor from an eighth of an axis to a quarter has no noise.
_SMOOTH_FALL = 0.25
# Texture changes slowly along a smooth axis. Levels whose logarithms jump by more are noise.
_JUMPY = 0.2
# With fewer entries along its smooth axes, a slice has no calm part.
_LEAST_ACROSS = 32
#: Rows, unrelated samples and slices of unequal brightness jump by less than this.
PLAINLY_JUMPY = 0.4
# Where more than this share of the detail moves, removing it harms as often as it helps.
_MOVING = 0.33
_BRIGHTNESS_TILES = 4096
# The size of the box. That of a picture is larger, since it must reach some quiet parts.
_BOX_ENTRIES = 1 << 17
_PICTURE_ENTRIES = 1 << 20


class Evidence:
    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor
        self.sampler = tensor.sampler()
        self.spectra = Spectra(self.sampler)
        self.axes = [axis for axis, length in enumerate(tensor.shape) if length > 1]

    # The spectra of the unfoldings.

    @cached_property
    def samples(self) -> list[Sample]:
        """Of the axes that are long enough to show a bulk."""
        samples = [self.spectra.of(axis) for axis in self.axes]
        most = max((len(sample.values) for sample in samples), default=0)
        useful = max(min(USEFUL_RANK, most), 2)
        return [s for s in samples if len(s.values) >= useful and s.values[0] > 0]

    @cached_property
    def bulks(self) -> list[Bulk]:
        return [bulk_of(*_positive(sample)) for sample in self.samples]

    @cached_property
    def levels(self) -> list[float]:
        return [white_std(*_positive(sample)) for sample in self.samples]

    @property
    def axes_agree(self) -> bool:
        has_full_rank = all(sample.values[-1] > 0 for sample in self.samples)
        is_credible = any(bulk.is_credible for bulk in self.bulks)
        return has_full_rank and is_credible and self.floor > AGREE * max(self.levels)

    @property
    def has_lost_rank(self) -> bool:
        return all(sample.values[-1] == 0 for sample in self.samples) and self.white is None

    @property
    def spectrum_decays_slowly(self) -> bool:
        spectra = (sample.values for sample in self.samples)
        return all(s[len(s) // 4] > _SMOOTH_FALL * s[len(s) // 8] for s in spectra)

    @property
    def shows_signal(self) -> bool:
        means = [np.abs(sample.mean).max() for sample in self.samples]
        return any(bulk.signal for bulk in self.bulks) or max(means, default=0) > self.floor

    # Patches.

    @cached_property
    def smooth_axes(self) -> list[int]:
        return patches.smooth_axes(self.spectra)

    @cached_property
    def patches(self) -> patches.Floor | None:
        if not self.smooth_axes:
            return None
        return patches.floor_of(self.tiles(patches.TILES))

    def tiles(self, count: int) -> Array:
        size = patches.tile_shape(self.sampler.shape, self.smooth_axes or self.axes)
        return self.sampler.tiles(size, count)[0]

    @cached_property
    def growth(self) -> brightness.Growth | None:
        return brightness.growth(self.tiles(_BRIGHTNESS_TILES))

    @cached_property
    def details(self) -> list[slices.Details]:
        found = (slices.details_of(self.sampler, axis, self.smooth_axes) for axis in self.axes)
        return [each for each in found if each is not None]

    @cached_property
    def jumping_details(self) -> list[slices.Details]:
        """Those that differ from slice to slice by more than texture can."""
        if self.white is not None and self.white.bulk.is_wide and self.white.scatter <= EVEN:
            return []
        jumping = []
        for details in self.details:
            across = [self.tensor.shape[a] for a in self.smooth_axes if a != details.axis]
            if math.prod(across) < _LEAST_ACROSS:
                continue
            is_smooth = details.axis in self.smooth_axes and len(across) > 1
            is_telling = is_smooth or units.in_other_units(details.levels).any()
            if details.jumpiness > (_JUMPY if is_telling else PLAINLY_JUMPY):
                jumping.append(details)
        return jumping

    @cached_property
    def box(self) -> Array:
        """A part from the middle, in one piece."""
        is_picture = sum(length > CHANNELS for length in self.tensor.shape) <= 2
        return self.sampler.middle(_PICTURE_ENTRIES if is_picture else _BOX_ENTRIES)

    @cached_property
    def cosine_spectra(self) -> list[spectrum.Measured]:
        return spectrum.candidates(self.box)

    @cached_property
    def has_moving_texture(self) -> bool:
        return motion.moving_share(self.box) > _MOVING

    @cached_property
    def calmest_slow_std(self) -> float:
        return patches.calmest_slow_std(self.sampler)

    @property
    def has_flat_patches(self) -> bool:
        return self.patches is not None and self.patches.is_flat

    @property
    def has_white_patches(self) -> bool:
        return self.patches is not None and self.patches.rise < _WHITE_RISE

    @cached_property
    def floor(self) -> float:
        """The least of all estimates, since signal can only raise one."""
        level = min(self.levels, default=0.0)
        if self.patches is not None and self.patches.std < _LOWER_FLOOR * level:
            return self.patches.std
        return level

    @property
    def has_flat_floor(self) -> bool:
        if self.has_flat_patches:
            return True
        return self.white is not None and self.floor > AGREE**2 * self.white.level

    @property
    def looks_filtered(self) -> bool:
        return self.has_lost_rank or self.floor < LEAK * max(self.levels, default=0.0)

    @cached_property
    def colours(self) -> NoiseModel | None:
        return colour.find(self.sampler, self.smooth_axes, self.patches)

    # What is left along an axis once its signal is gone.

    @cached_property
    def residuals(self) -> list[Residual]:
        fits = (residual.fit(self.spectra.of(axis), axis) for axis in self.axes)
        return [fit for fit in fits if fit is not None]

    @cached_property
    def white(self) -> Residual | None:
        """The axis along which the noise is white, and least mixed with signal."""
        wide = [fit for fit in self.residuals if fit.bulk.is_wide]
        credible = wide or [fit for fit in self.residuals if fit.bulk.is_distinct]
        highest = max((fit.level for fit in credible), default=0.0)
        above_leaks = [fit for fit in credible if fit.level > LEAK * highest]
        best = min(above_leaks, key=lambda fit: fit.level, default=None)
        if best is None or best.scatter > EVEN:
            return best
        # A few noisy slices are outliers among the fibres, but show as rows of their own axis.
        equals = [fit for fit in above_leaks if AGREE * fit.level <= best.level]
        return next((fit for fit in equals if fit.row_scatter > PLAINLY_UNEVEN), best)

    @cached_property
    def uneven_axis(self) -> Residual | None:
        """The residual that shows unequal levels, if one does."""
        best = self.white
        if best is None and self.has_flat_patches:  # They can check what a narrower bulk shows.
            wide = [fit for fit in self.residuals if fit.bulk.width >= USEFUL_RANK]
            best = min(wide, key=lambda fit: fit.level, default=None)
        if best is None or best.scatter <= EVEN:
            return None
        return best

    @cached_property
    def level_map(self) -> NoiseModel:
        """The levels that the uneven axis shows. It takes a read of part of the tensor."""
        assert self.uneven_axis is not None
        return maps.find(self.spectra, self.uneven_axis, self.tensor.read)

    @property
    def is_plainly_uneven(self) -> bool:
        if self.colours is not None or self.axes_agree or self.white is None:
            return False
        if self.white.bulk.is_pure:
            return self.white.scatter > PLAINLY_UNEVEN
        # Texture varies among the fibres, so only the rows count.
        return self.white.bulk.is_wide and self.white.row_scatter > _PLAINLY_UNEVEN_WITH_SIGNAL

    @cached_property
    def correlation_factor(self) -> float | None:
        """By how much correlated noise is stronger in the directions that it fills.

        None unless there is evidence that what is correlated is not signal.
        """
        white = self.white
        if white is None or not white.bulk.signal:
            return None
        if not white.bulk.is_distinct:
            if 2 * white.bulk.signal > white.bulk.width:
                return None  # A signal that fades into so narrow a bulk goes on within it.
            is_singular = any(sample.values[-1] == 0 for sample in self.samples)
            if self._patches_show_less_than(white.level) and not is_singular:
                return None
        gain = correlation.gain(self.sampler, white)
        if gain is None or gain <= _LEAST_CORRELATION:
            return None
        return math.sqrt(gain)

    def _patches_show_less_than(self, level: float) -> bool:
        floor = self.patches
        return floor is not None and floor.is_flat and LEAK < floor.std / level < _PATCH_LEVEL_RATIO


def _positive(sample: Sample) -> tuple[Array, int]:
    return sample.values[sample.values > 0], sample.long
