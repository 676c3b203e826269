"""Finding the noise model of a tensor. It is one level, unless the data rejects that."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sklearn_tensor._algorithms.noise import colour, correlation, counts, maps, patches, residual
from sklearn_tensor._algorithms.noise.bulk import bulk_of, white_std
from sklearn_tensor._algorithms.noise.model import NO_FLOOR, NoiseModel
from sklearn_tensor._algorithms.noise.residual import EVEN, Residual
from sklearn_tensor._algorithms.noise.spectra import Sample, Spectra
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array, Window

# With fewer singular values than this, an axis counts only if no other has more.
_USEFUL_RANK = 8
# The patches' floor is less precise than the axes' levels, so it must be this much lower.
_LOWER = 0.95
# Axes whose levels are within this factor agree.
_AGREE = 0.8
_SAME = 0.9
# A floor below this share of the noise above it is rounding, or what a filter let through.
_LEAK = 0.04
# Less correlation than this changes nothing.
_CORRELATED = 1.2
# A scatter of the levels' logarithms that one level plainly cannot serve.
_PLAINLY_UNEVEN = 0.3
_HALF = 0.5
_IMPOSSIBLE = 4.0
# A passband counts if the spectrum falls to this share of it beyond.
_CLIFF = 0.15
# Data whose spectrum falls by this factor from an eighth of an axis to a quarter has no noise.
_SMOOTH_FALL = 0.25


class Diagnosis:
    """Each part of the evidence is gathered when it is first needed."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.spectra = sampler, Spectra(sampler)
        self._axes = [axis for axis, length in enumerate(sampler.shape) if length > 1]

    def model(self, read: Callable[[Window], Array]) -> NoiseModel:
        """The full model. Uneven noise takes a `read` of part of the tensor."""
        if (unit := counts.unit_of(self.sampler)) is not None:
            return NoiseModel(1.0, count=unit, summary=f"Poisson counts of {unit:g}")
        if self._colour is not None:
            return self._colour
        white = self._white or self._widest
        if white is None or white.scatter <= EVEN:
            return self.one_level
        uneven = maps.find(self.spectra, white, read)
        if not self._is_possible(uneven, white):  # Rare counts, for one, mislead it.
            if (step := counts.step_of(self.sampler)) is not None:
                return NoiseModel(1.0, count=step, summary=f"Poisson counts of {step:g}")
            return NoiseModel(self._floor, doubt=NO_FLOOR)
        if self._gain is not None:
            level, summary = uneven.level * math.sqrt(self._gain), f"correlated, {uneven.summary}"
            return replace(uneven, level=level, summary=summary, is_correlated=True)
        if white.bulk.is_pure:
            return uneven
        if len(self._axes) == 2 and self._patches is not None and not self._patches.is_flat:
            return self.one_level  # In a single picture, nothing else tells noise from texture.
        return maps.confirmed(self.sampler, uneven, self._smooth) or self.one_level

    @cached_property
    def one_level(self) -> NoiseModel:
        """The best single level: that of the directions which the noise fills."""
        if self._colour is not None:
            return replace(self._colour, factors=(), turn=None)
        if self._axes_agree:
            return NoiseModel(self._floor)
        if self._white is not None and self._gain is not None:
            return _correlated(self._white.level * math.sqrt(self._gain))
        if self._has_lost_rank or not self._has_flat_floor:
            return self._filtered()
        return NoiseModel(self._floor)

    @property
    def is_plainly_uneven(self) -> bool:
        if self._colour is not None:
            return self._colour.turn is None and self._colour.factors[0].min() < _HALF
        if self._axes_agree or (white := self._white) is None:
            return False
        if white.bulk.is_pure:
            return white.scatter > _PLAINLY_UNEVEN
        return white.bulk.is_wide and white.row_scatter > _HALF  # Texture varies among fibres.

    @property
    def looks_filtered(self) -> bool:
        return self._has_lost_rank or self._floor < _LEAK * max(self._levels, default=0.0)

    @property
    def shows_signal(self) -> bool:
        bulks = [bulk_of(*_positive(sample)) for sample in self._samples]
        means = [np.abs(sample.mean).max() for sample in self._samples]
        return any(bulk.signal for bulk in bulks) or max(means, default=0) > self._floor

    def _is_possible(self, model: NoiseModel, white: Residual) -> bool:
        """Whether its noise is not far stronger than the data that it was found in."""
        claimed = kernels.norm(white.row_std) / math.sqrt(len(white.rows))
        for factor in model.factors:
            if factor.shape[white.axis] == 1:
                claimed *= kernels.norm(factor) / math.sqrt(factor.size)
        sample = self.spectra.of(white.axis).matrix
        return claimed < _IMPOSSIBLE * kernels.norm(sample) / math.sqrt(sample.size)

    def _filtered(self) -> NoiseModel:
        """Where no axis has white noise."""
        if not self._samples:
            return NoiseModel(0.0)
        passband = patches.passband_std(self.sampler, self._smooth) if self._is_rich else None
        # In a single picture, fine texture can fall as steeply as a mild filter does.
        cliff = _CLIFF if len(self._axes) > 2 else _LEAK
        if passband is not None and self._floor < cliff * passband:
            # Fine texture is flat in a band too, so some signal must stand out above it.
            edges = (passband * sum(map(math.sqrt, s.matrix.shape)) for s in self._samples)
            if any(s.values[0] > edge for s, edge in zip(self._samples, edges, strict=True)):
                return _correlated(passband)
            return NoiseModel(self._floor, doubt=NO_FLOOR)
        if not self._has_lost_rank:
            return NoiseModel(self._floor, doubt=NO_FLOOR if self._is_rich else "")
        bulks = [bulk_of(*_positive(sample)) for sample in self._samples]
        levels = [b.std for b in bulks if b.signal and b.width >= max(2 * b.signal, _USEFUL_RANK)]
        if levels:
            return _correlated(max(levels), "confined to a subspace")
        is_resampled = self._is_rich and len(self._smooth) == len(self._samples)
        return NoiseModel(0.0, doubt=NO_FLOOR if is_resampled else "")

    @cached_property
    def _samples(self) -> list[Sample]:
        """Of the axes that are long enough to show a bulk."""
        samples = [self.spectra.of(axis) for axis in self._axes]
        most = max((len(sample.values) for sample in samples), default=0)
        useful = max(min(_USEFUL_RANK, most), 2)
        return [s for s in samples if len(s.values) >= useful and s.values[0] > 0]

    @cached_property
    def _levels(self) -> list[float]:
        return [white_std(*_positive(sample)) for sample in self._samples]

    @cached_property
    def _smooth(self) -> list[int]:
        return patches.smooth_axes(self.spectra)

    @cached_property
    def _patches(self) -> patches.Floor | None:
        if not self._smooth:
            return None
        size = patches.tile_shape(self.sampler.shape, self._smooth)
        return patches.floor_of(self.sampler.tiles(size, patches.TILES)[0])

    @cached_property
    def _floor(self) -> float:
        """The least of all estimates, since signal can only raise one."""
        level = min(self._levels, default=0.0)
        is_lower = self._patches is not None and self._patches.std < _LOWER * level
        return self._patches.std if self._patches is not None and is_lower else level

    @property
    def _axes_agree(self) -> bool:
        full = all(sample.values[-1] > 0 for sample in self._samples)
        credible = any(bulk_of(*_positive(sample)).is_credible for sample in self._samples)
        return full and credible and self._floor > _AGREE * max(self._levels)

    @property
    def _has_lost_rank(self) -> bool:
        return all(sample.values[-1] == 0 for sample in self._samples) and self._white is None

    @property
    def _is_rich(self) -> bool:
        spectra = (sample.values for sample in self._samples)
        return all(s[len(s) // 4] > _SMOOTH_FALL * s[len(s) // 8] for s in spectra)

    @property
    def _has_flat_floor(self) -> bool:
        if self._patches is not None and self._patches.is_flat:
            return True
        return self._white is not None and self._floor > _AGREE**2 * self._white.level

    @cached_property
    def _colour(self) -> NoiseModel | None:
        return colour.find(self.sampler, self._smooth, self._patches)

    @cached_property
    def _residuals(self) -> list[Residual]:
        fits = (residual.fit(self.spectra.of(axis), axis) for axis in self._axes)
        return [fit for fit in fits if fit is not None]

    @property
    def _widest(self) -> Residual | None:
        """The next best to a white axis, if patches can check what it shows."""
        wide = [fit for fit in self._residuals if fit.bulk.width >= _USEFUL_RANK]
        is_checked = self._patches is not None and self._patches.is_flat
        return min(wide, key=lambda fit: fit.level, default=None) if is_checked else None

    @cached_property
    def _white(self) -> Residual | None:
        """The axis along which the noise is white, and least mixed with signal."""
        wide = [fit for fit in self._residuals if fit.bulk.is_wide]
        credible = wide or [fit for fit in self._residuals if fit.bulk.is_distinct]
        highest = max((fit.level for fit in credible), default=0.0)
        above_leaks = [fit for fit in credible if fit.level > _LEAK * highest]
        best = min(above_leaks, key=lambda fit: fit.level, default=None)
        if best is None or best.scatter > EVEN:
            return best
        # A few noisy slices are outliers among the fibres, but show as rows of their own axis.
        equals = [fit for fit in above_leaks if _AGREE * fit.level <= best.level]
        return next((fit for fit in equals if fit.row_scatter > _PLAINLY_UNEVEN), best)

    @cached_property
    def _gain(self) -> float | None:
        """The gain of correlated noise; None unless there is evidence that it is not signal."""
        white = self._white
        if white is None or not white.bulk.signal:
            return None
        if not white.bulk.is_distinct and 2 * white.bulk.signal > white.bulk.width:
            return None  # A signal that fades into so narrow a bulk goes on within it.
        # If patches show white noise of a lower level, the residual holds signal too.
        floor = self._patches
        is_lower = floor and floor.is_flat and _LEAK < floor.std / white.level < _SAME
        is_singular = any(sample.values[-1] == 0 for sample in self._samples)
        if is_lower and not (white.bulk.is_distinct or is_singular):
            return None
        gain = correlation.gain(self.sampler, white)
        return gain if gain is not None and gain > _CORRELATED else None


def _correlated(level: float, summary: str = "correlated") -> NoiseModel:
    return NoiseModel(level, summary=summary, is_correlated=True)


def _positive(sample: Sample) -> tuple[Array, int]:
    return sample.values[sample.values > 0], sample.long
