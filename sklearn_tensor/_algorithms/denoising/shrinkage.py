"""Denoising samples one by one, with gains that were learned from others."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sklearn_tensor._algorithms.noise import counts, rules
from sklearn_tensor._algorithms.noise.evidence import Evidence
from sklearn_tensor._algorithms.screening.units import in_larger_units, usual_spread
from sklearn_tensor._algorithms.tucker.unfolding import leading_vectors
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._typing import Array, Shape, Window

# More training samples, or entries of them, than this would add time but no accuracy.
_MOST_SAMPLES = 5000
_MOST_ENTRIES = 1 << 25
_MOST_COMPONENTS = 1024
# This share of a sample's entries, the weakest, shows its own noise.
_WEAK = 1 / 3
# A sample counts as noisier than the training data from this quantile of their levels on.
_USUAL = 0.9
# In a table with fewer rows, chance hides what is noise.
_FEWEST_ROWS = 30
# Columns are evened out only if the usual one varies this many times more than the noise.
_ABOVE_NOISE = 3
# Unless an entry varies this many times more than noise, none holds signal for certain.
_CLEAR = 1.5
# One sample in so many is held out to see how new samples fare. They may lose this share more of
# their energy than the others keep, or this many times what the others lose.
_HELD_OUT = 5
_UNFAIR = 0.1
_UNFAIR_RATIO = 1.5


@dataclass(frozen=True)
class Units:
    """What makes the noise of a sample even: a scale for each entry, or the value of a count."""

    scale: Array
    count: float | None = None

    def even(self, samples: Array) -> Array:
        samples = samples.astype(np.float64, copy=False)
        if self.count:
            return counts.stabilized(samples / self.count)
        return samples / self.scale

    def back(self, even: Array) -> Array:
        if self.count:
            return counts.mean_of(even) * self.count
        return even * self.scale


@dataclass(frozen=True)
class Shrinker:
    """Turns each axis to its basis, and damps the entries, then their principal components.

    Pickles name this class and `Units`.
    """

    units: Units
    mean: Array
    bases: dict[int, Array]
    #: The entries that hold signal, and the gain of each.
    kept: Array
    gains: Array
    #: The entries that are too strong to show the noise.
    strong: Array
    #: Principal directions of the damped entries, with their variance and their gain for noise.
    #: None stands for the entries themselves.
    directions: Array | None
    variances: Array
    noise_gains: Array
    #: The variance of the noise that the training samples had.
    usual: float
    #: Whether it could not tell signal from noise, and so changes nothing.
    is_idle: bool = False

    def __call__(self, samples: Array) -> Array:
        if self.is_idle:
            return samples.copy()
        entries, levels = self._entries(samples)
        damped = entries[:, self.kept] * self.gains
        entries[...] = 0
        if self.directions is None:
            entries[:, self.kept] = damped * self._own_gains(levels)
        else:
            codes = damped @ self.directions * self._own_gains(levels)
            entries[:, self.kept] = codes @ self.directions.T
        cores = entries.reshape(len(entries), *(basis.shape[1] for basis in self.bases.values()))
        return self.units.back(kernels.mode_products(cores, self.bases) + self.mean)

    def freedom(self, samples: Array) -> Array:
        """The effective number of components of each sample."""
        if self.is_idle:
            return np.full(len(samples), samples[0].size)
        return self._own_gains(self._entries(samples)[1]) @ _along(self.gains, self.directions)

    def _entries(self, samples: Array) -> tuple[Array, Array]:
        centred = self.units.even(samples) - self.mean
        entries = _turned(centred, self.bases)
        return entries, _levels(centred, entries, self.strong)

    def _own_gains(self, levels: Array) -> Array:
        excess = np.maximum(levels - self.usual, 0)[:, None]
        return self.variances / (self.variances + excess * self.noise_gains)


def learn(tensor: Tensor, evidence: Evidence) -> Shrinker:
    """It is idle if it would treat new samples unlike these."""
    units, variance = _units(tensor, evidence)
    return tensor.apply(partial(_from_blocks, units, variance), _some_samples(tensor.shape))


def _from_blocks(units: Units, variance: float, blocks: list[Array]) -> Shrinker:
    even = np.concatenate([units.even(block) for block in blocks])
    if len(even) > even[0].size:
        return _learned(even, units, variance, by_components=True)
    # The components of few samples can miss much of a new one. Single entries are safer.
    for by_components in (True, False):
        if _treats_new_samples_alike(even, variance, by_components):
            return _learned(even, units, variance, by_components)
    return replace(_learned(even, units, variance, by_components=False), is_idle=True)


def _treats_new_samples_alike(even: Array, variance: float, by_components: bool) -> bool:
    """By the energy that a trial removes from the samples that it saw, and from others."""
    is_held = np.arange(len(even)) % _HELD_OUT == 1
    if not is_held.any():
        return False
    trial = _learned(even[~is_held], Units(np.ones(())), variance, by_components)
    trial = replace(trial, is_idle=False, usual=math.inf)
    shares = []
    for part in (even[~is_held][: is_held.sum()], even[is_held]):
        shares.append(
            kernels.ratio(kernels.norm(trial(part) - part), kernels.norm(part - trial.mean))
        )
    of_seen, of_new = np.square(shares)
    return bool(of_new - of_seen < _UNFAIR * (1 - of_seen) or of_new < _UNFAIR_RATIO * of_seen)


def _learned(centred: Array, units: Units, variance: float, by_components: bool) -> Shrinker:
    """From samples in even units, which it centres in place."""
    count = len(centred)
    size = centred[0].size
    mean = centred.mean(axis=0)
    centred -= mean
    bases = {
        axis: leading_vectors(centred, axis, _MOST_COMPONENTS)[0] for axis in range(1, centred.ndim)
    }
    entries = _turned(centred, bases)
    spread = np.einsum("ij,ij->j", entries, entries) / count

    order = np.argsort(-spread, kind="stable")
    floor = variance * (1 + math.sqrt(2 / count))
    strong = order[: int((1 - _WEAK) * size)]
    if max(mean.shape) == size:  # With one axis, the basis is fitted to the noise as well.
        floor = variance * (1 + math.sqrt(size / count)) ** 2
        strong = strong[: count // 4]
    kept = order[spread[order] > max(floor, 1e-28 * spread.max())]
    gains = 1 - floor / spread[kept]
    directions, variances = _principal(entries[:, kept] * gains, by_components)
    noise_gains = _along(gains**2, directions)
    shrinker = Shrinker(
        units, mean, bases, kept, gains, strong, directions, variances, noise_gains, 0
    )
    usual = float(np.quantile(_levels(centred, entries, strong), _USUAL))
    is_idle = not (spread > _CLEAR * floor).any() or (
        max(mean.shape) == size and count < _FEWEST_ROWS
    )
    return replace(shrinker, usual=usual, is_idle=is_idle)


def _units(tensor: Tensor, evidence: Evidence) -> tuple[Units, float]:
    """And the variance of the noise in them."""
    if (unit := counts.unit_of(evidence.sampler)) is not None:
        return Units(np.ones(()), unit), 1.0
    if evidence.is_plainly_uneven and (model := rules.full_model(evidence)).factors:
        # A new sample has no slice on axis 0, so only the mean over that axis carries over.
        scale = math.prod(np.sqrt(np.mean(factor**2, axis=0)) for factor in model.factors)
        return Units(model.level * np.where(scale > 0, scale, 1.0)), 1.0
    size = math.sqrt(tensor.squared_norm() / tensor.size) / tensor.scale or 1.0
    level = rules.one_level(evidence).cautious().level
    if tensor.ndim == 2:
        spreads = tensor.apply(
            lambda blocks: (np.concatenate(blocks) / size).std(axis=0, dtype=float),
            _some_samples(tensor.shape),
        )
        is_above_noise = usual_spread(spreads) * size > _ABOVE_NOISE * level
        if is_above_noise and in_larger_units(spreads).any():
            return Units(size * np.where(spreads > 0, spreads, 1.0)), 0.0
    return Units(np.asarray(size)), (level / size) ** 2


def _some_samples(shape: Shape) -> list[Window]:
    """Evenly spread runs of them, since they may be sorted by class."""
    total = shape[0]
    size = math.prod(shape[1:])
    count = min(total, max(min(_MOST_ENTRIES // size, _MOST_SAMPLES), 64))
    runs = 1 if count == total else 64
    starts = np.linspace(0, total - count // runs, runs).astype(int).tolist()
    return [(slice(s, s + count // runs), *windows.everything(shape[1:])) for s in starts]


def _turned(centred: Array, bases: dict[int, Array]) -> Array:
    rows = {axis: basis.T for axis, basis in bases.items()}
    return kernels.mode_products(centred, rows).reshape(len(centred), -1)


def _levels(centred: Array, entries: Array, strong: Array) -> Array:
    """The mean square of each sample outside its strong entries."""
    rows = centred.reshape(len(centred), -1)
    rest = np.einsum("ij,ij->i", rows, rows) - np.square(entries[:, strong]).sum(axis=1)
    return np.maximum(rest, 0) / (rows.shape[1] - len(strong))


def _along(values: Array, directions: Array | None) -> Array:
    """The mean of the entries' values along each direction."""
    return values if directions is None else values @ directions**2


def _principal(damped: Array, by_components: bool) -> tuple[Array | None, Array]:
    if not by_components:
        return None, np.square(damped).mean(axis=0)
    if damped.shape[1] == 0:
        return np.zeros((0, 0)), np.zeros(0)
    directions, values = leading_vectors(damped, 1, _MOST_COMPONENTS)
    real = values > 1e-7 * values[0]
    return directions[:, real], values[real] ** 2 / len(damped)
