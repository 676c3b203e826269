"""What `TensorImputer` learns: a prior for samples, and the screen that they pass first."""

from dataclasses import dataclass

import numpy as np

from sklearn_tensor._artifacts import wild
from sklearn_tensor._missing import completing, filling, kriging
from sklearn_tensor._missing.plan import Route
from sklearn_tensor._typing import Array

# Gaps are filled too smoothly, so at least this share of the samples' spread counts as noise.
_LEAST_NOISE = 0.05
# With so many times their spread as noise, a prior gives the means.
_ONLY_MEANS = 1e3


@dataclass(frozen=True)
class SampleScreen:
    """Pickles name this class."""

    #: The mean sample, and how far from it ordinary entries lie.
    mean: Array
    spread: Array
    #: The positions that no training sample showed.
    is_unknown: Array
    #: The sentinels. Older pickles have one value, or None.
    fill_value: Array | float | None
    takes_roots: bool
    #: The sentinel at each position that is masked in all training samples; NaN elsewhere.
    mask: Array | float = np.nan

    def plain(self, block: Array) -> Array:
        """The samples as the prior knows them, with NaN for what must disturb no other entry."""
        samples = block.reshape(len(block), *self.mean.shape).astype(float)
        is_sentinel = np.isin(samples, np.array(self.fill_value, float))
        samples[is_sentinel | self.is_unknown] = np.nan
        with np.errstate(over="ignore"):
            deviations = (samples - self.mean) / self.spread
        samples[wild.isolated(deviations, range(1, samples.ndim))] = np.nan
        if self.takes_roots:
            return np.sqrt(np.maximum(samples, 0))
        return samples

    def restored(self, samples: Array) -> Array:
        if self.takes_roots:
            samples = np.square(np.maximum(samples, 0))
        return np.where(np.isnan(self.mask), samples, self.mask)


@dataclass(frozen=True)
class Learned:
    #: Of samples that are divided by `scale`.
    prior: kriging.Prior
    scale: Array
    screen: SampleScreen
    has_negatives: bool


def learn(array: Array, verbose: bool) -> Learned:
    screen = filling.screen_for_imputing(array)
    is_missing = np.isnan(array) | screen.is_set_aside
    samples = array.astype(float)
    filled = array
    noise = 0.0
    route = Route.GAUSSIAN
    if is_missing.any():
        done = filling.completed(array, completing.Request(verbose=verbose), screen)
        np.copyto(samples, done.mean, where=is_missing)
        noise = done.noise_std * float(np.median(screen.unit))
        route = done.plan.route
        filled = done.tensor
    is_blank = ~np.isnan(screen.constants[0])
    samples = samples[~is_blank]

    mean = samples.mean(axis=0)
    spreads = np.abs(samples - mean).mean(axis=0)
    spread = np.maximum(screen.spread.max(axis=0), spreads)
    takes_roots = route is Route.ROOTS
    is_unknown = np.asarray(is_missing.all(axis=0))
    is_masked = (np.ptp(filled, axis=0) == 0) & np.isin(filled[0], screen.sentinels)
    mask = np.where(is_masked, filled[0], np.nan)
    sample_screen = SampleScreen(mean, spread, is_unknown, screen.sentinels, takes_roots, mask)
    noise = min(max(noise / float(np.median(_scale(samples, screen.unit))), _LEAST_NOISE), 1.0)
    if route is Route.MEANS:
        noise = _ONLY_MEANS
    unit = screen.unit
    if takes_roots:
        samples = np.sqrt(np.maximum(samples, 0))
        unit = np.sqrt(unit)
    scale = _scale(samples, unit)
    has_negatives = bool(((array < 0) & ~is_missing).any())
    return Learned(kriging.prior_of(samples / scale, noise), scale, sample_screen, has_negatives)


def _scale(samples: Array, unit: Array) -> Array:
    """Each column's own spread in a table; else one for all, in each slice's `unit`."""
    spreads = np.abs(samples - samples.mean(axis=0)).mean(axis=0)
    if samples.ndim > 2:
        pattern = unit.mean(axis=0)
        spreads = pattern * np.mean(spreads / pattern)
    return np.where(spreads > 0, spreads, 1.0)
