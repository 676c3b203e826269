"""Denoising samples one by one, with gains that were learned from others."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from sklearn_tensor._artifacts.units import in_larger_units, usual_spread
from sklearn_tensor._linalg import noise_edge
from sklearn_tensor._noise import counts, rules
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._solvers.krylov import leading_by_krylov
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.denoising import _floors

# More training samples, or entries of them, than this would add time but no accuracy.
_MOST_SAMPLES = 5000
_MOST_ENTRIES = 1 << 25
_MOST_DIRECTIONS = 1024
# On a longer axis, whose eigenproblem is dear, so many directions are tried first.
_LONG = 512
_FIRST_DIRECTIONS = 128
# So many principal components are kept, and at most one for so many samples. More would gain
# little, make the model grow with the training set, and come to span its samples.
_MOST_COMPONENTS = 32
_SAMPLES_PER_COMPONENT = 3
# An entry with a smaller gain is dropped. With many samples, half of the noise would get one.
_LEAST_GAIN = 0.1
# This share of a sample's entries, the weakest, shows its own noise.
_WEAK = 1 / 3
# A sample counts as noisier than the training data from so many times this quantile of their
# levels on. Below that, it more often has more signal.
_USUAL = 0.99
_MARGIN = 2
# Where no floor of noise shows, the level is only a bound. This share of it costs little signal.
_OF_A_BOUND = 0.6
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
# With so many fibres for each entry of an axis, its eigenvalues need no such check.
_WELL_SAMPLED = 20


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
    """Rotates each axis to its eigenvectors, and gives each entry its Wiener gain.

    A sample that is noisier than the training data is damped further: along the leading principal
    components of the entries, and entry by entry outside them.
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
    directions: Array
    variances: Array
    noise_gains: Array
    #: The variance of each damped entry outside those directions.
    rest: Array
    #: The most noise, as a variance, that a sample like the training ones seems to have.
    usual: float

    def __call__(self, samples: Array) -> Array:
        entries, levels = self.entries_and_levels(samples)
        damped = entries[:, self.kept] * self.gains
        of_components, of_rest = self._further_gains(levels)
        codes = damped @ self.directions
        rest = (damped - codes @ self.directions.T) * of_rest
        entries[...] = 0
        entries[:, self.kept] = rest + (codes * of_components) @ self.directions.T
        cores = entries.reshape(len(entries), *(basis.shape[1] for basis in self.bases.values()))
        return self.units.back(kernels.mode_products(cores, self.bases) + self.mean)

    def freedom(self, samples: Array) -> Array:
        """The effective number of components of each sample."""
        of_components, of_rest = self._further_gains(self.entries_and_levels(samples)[1])
        inside = of_components @ (self.gains @ self.directions**2)
        return inside + of_rest @ (self.gains * self._shares_outside())

    def entries_and_levels(self, samples: Array) -> tuple[Array, Array]:
        """Return the rotated samples, and an upper bound on the variance of each one's noise."""
        centred = self.units.even(samples) - self.mean
        entries = _rotated(centred, self.bases)
        return entries, _levels(centred, entries, self.strong)

    def _further_gains(self, levels: Array) -> tuple[Array, Array]:
        """Return those of the components and of the rest, for samples with this much noise."""
        excess = np.maximum(levels - self.usual, 0)[:, None]
        of_components = self.variances / (self.variances + excess * self.noise_gains)
        noisy_rest = self.rest + excess * self.gains**2 * self._shares_outside()
        return of_components, self.rest / np.where(self.rest > 0, noisy_rest, 1.0)

    def _shares_outside(self) -> Array:
        return np.maximum(1 - np.square(self.directions).sum(axis=1), 0)


def learn(tensor: Tensor, evidence: Evidence) -> Shrinker | None:
    """Return None if signal cannot be told from noise, or new samples would fare worse."""
    units, variance = _units(tensor, evidence)
    return tensor.apply(partial(_from_blocks, units, variance), _some_samples(tensor.shape))


def _from_blocks(units: Units, variance: float | None, blocks: list[Array]) -> Shrinker | None:
    even = np.concatenate([units.even(block) for block in blocks])
    if variance is None:
        variance = _level(Evidence(Tensor.of(even))) ** 2
    if even.ndim > 2 and len(even) > 1:
        variance = min(variance, _floors.most_variance(even))
    inflations: list[Array] = []
    usual_of_held = 0.0
    fibres = even.size // max(even.shape[1:])
    if len(even) <= even[0].size or fibres < _WELL_SAMPLED * max(even.shape[1:]):
        if (found := _trial(even, variance)) is None:
            return None
        inflations, usual_of_held = found
    shrinker, is_clear = _learned(even, units, variance, inflations)
    usual = _MARGIN * max(shrinker.usual, usual_of_held)
    return replace(shrinker, usual=usual) if is_clear else None


def _trial(even: Array, variance: float) -> tuple[list[Array], float] | None:
    """What held-out samples show of bases that were fitted to few others.

    For each axis and direction, their variance over that of the samples that were fitted; and the
    level of noise that they seem to have. None if they would lose far more than the others.
    """
    is_held = np.arange(len(even)) % _HELD_OUT == 1
    if not is_held.any():
        return None
    seen = even[~is_held]
    held = even[is_held]
    shrinker, _ = _learned(seen.copy(), Units(np.ones(())), variance, [])
    sides = tuple(basis.shape[1] for basis in shrinker.bases.values())
    is_table = max(even.shape[1:]) == even[0].size
    can_be_corrected = sides == even.shape[1:] and not is_table
    if not can_be_corrected and not _lose_alike(shrinker, seen[: len(held)], held):
        return None
    of_seen, _ = shrinker.entries_and_levels(seen)
    of_held, levels = shrinker.entries_and_levels(held)
    variances = [np.square(entries).mean(axis=0).reshape(sides) for entries in (of_held, of_seen)]
    inflations = list(map(_smooth_ratio, *map(kernels.slice_sums, variances)))
    return ([] if is_table else inflations), float(np.quantile(levels, _USUAL))


def _lose_alike(shrinker: Shrinker, seen: Array, held: Array) -> bool:
    plain = replace(shrinker, usual=math.inf)

    def lost_share(part: Array) -> float:
        return kernels.ratio(kernels.norm(plain(part) - part), kernels.norm(part - plain.mean)) ** 2

    of_seen = lost_share(seen)
    of_held = lost_share(held)
    return of_held - of_seen < _UNFAIR * (1 - of_seen) or of_held < _UNFAIR_RATIO * of_seen


def _smooth_ratio(held: Array, seen: Array) -> Array:
    logarithms = np.log(np.divide(held, seen, out=np.ones(len(held)), where=held * seen > 0))
    return np.exp(ndimage.uniform_filter1d(logarithms, len(held) // 16 * 2 + 1, mode="nearest"))


def _learned(
    centred: Array, units: Units, variance: float, inflations: list[Array]
) -> tuple[Shrinker, bool]:
    """Learn from samples in even units, which it centres in place. Also tell if signal is clear."""
    count = len(centred)
    size = centred[0].size
    mean = centred.mean(axis=0)
    centred -= mean
    bases = {axis: _basis(centred, axis, variance) for axis in range(1, centred.ndim)}
    entries = _rotated(centred, bases)
    spread = np.einsum("ij,ij->j", entries, entries) / count
    if inflations:
        pairs = zip(inflations, bases.values(), strict=True)
        padded = [each[np.arange(basis.shape[1]).clip(max=len(each) - 1)] for each, basis in pairs]
        spread *= np.ravel(math.prod(np.ix_(*padded)))

    order = np.argsort(-spread, kind="stable")
    floor = variance * (1 + math.sqrt(2 / count))
    strong = order[: int((1 - _WEAK) * size)]
    is_table = max(mean.shape) == size
    if is_table:  # With one axis, the basis is fitted to the noise as well.
        floor = variance * (1 + math.sqrt(size / count)) ** 2
        strong = strong[: count // 4]
    kept = order[spread[order] > max(floor / (1 - _LEAST_GAIN), 1e-28 * spread.max())]
    gains = 1 - floor / spread[kept]
    damped = entries[:, kept] * gains
    n_components = 0 if is_table else min(_MOST_COMPONENTS, count // _SAMPLES_PER_COMPONENT)
    directions, variances = _principal(damped, n_components)
    rest = np.square(damped - damped @ directions @ directions.T).mean(axis=0)
    usual = float(np.quantile(_levels(centred, entries, strong), _USUAL))
    if is_table:  # Its entries come strongest first, and the others' directions are never used.
        used = 1 + max(kept.max(initial=0), strong.max(initial=0))
        bases = {axis: basis[:, :used].copy() for axis, basis in bases.items()}
    noise_gains = gains**2 @ directions**2
    shrinker = Shrinker(
        units, mean, bases, kept, gains, strong, directions, variances, noise_gains, rest, usual
    )
    weak = spread[order[int((1 - _WEAK) * size) :]]
    by_chance = (1 + math.sqrt(math.log(size) / count)) ** 2  # The largest of so many variances.
    background = max(floor, by_chance * weak.sum() / max(len(weak), 1))
    is_clear = spread.max() > _CLEAR * background and (not is_table or count >= _FEWEST_ROWS)
    return shrinker, bool(is_clear)


def _basis(centred: Array, axis: int, variance: float) -> Array:
    """Return the eigenvectors of an axis; of a long one, only enough to reach down to the noise."""
    length = centred.shape[axis]
    sides = (length, centred.size // length)
    if min(sides) > _LONG and centred.ndim > 2:
        vectors, values = leading_by_krylov(centred, axis, _FIRST_DIRECTIONS)
        rest = (kernels.sum_of_squares(centred) - values @ values) / centred.size
        if (
            values[-1] < math.sqrt(_CLEAR * variance) * noise_edge(*sides)
            and rest < _CLEAR * variance
        ):
            return vectors
    return leading_vectors(centred, axis, _MOST_DIRECTIONS)[0]


def _level(evidence: Evidence) -> float:
    model = rules.one_level(evidence)
    return _OF_A_BOUND * model.level if model.doubt else model.cautious().level


def _units(tensor: Tensor, evidence: Evidence) -> tuple[Units, float | None]:
    """Also return the variance of the noise in them, or None if that is still to be measured."""
    if (unit := counts.unit_of(evidence.sampler)) is not None:
        return Units(np.ones(()), unit), 1.0
    size = math.sqrt(tensor.squared_norm() / tensor.size) / tensor.scale or 1.0
    level = _level(evidence)
    if tensor.ndim > 2 and tensor.shape[0] > 1:
        probe = partial(_floors.slice_units, size, level)
        scale = tensor.apply(probe, _some_samples(tensor.shape, _floors.SAMPLES))
        if scale is not None:
            return Units(scale), None
    if evidence.is_plainly_uneven and (model := rules.full_model(evidence)).factors:
        # A new sample has no slice on axis 0, so only the mean over that axis carries over.
        scale = math.prod(np.sqrt(np.mean(factor**2, axis=0)) for factor in model.factors)
        return Units(model.level * np.where(scale > 0, scale, 1.0)), 1.0
    if tensor.ndim == 2:
        spreads = tensor.apply(
            lambda blocks: (np.concatenate(blocks) / size).std(axis=0, dtype=float),
            _some_samples(tensor.shape),
        )
        is_above_noise = usual_spread(spreads) * size > _ABOVE_NOISE * level
        if is_above_noise and in_larger_units(spreads).any():
            return Units(size * np.where(spreads > 0, spreads, 1.0)), 0.0
    return Units(np.asarray(size)), (level / size) ** 2


def _some_samples(shape: Shape, most: int = _MOST_SAMPLES) -> list[Window]:
    """Evenly spread runs of them, since they may be sorted by class."""
    total = shape[0]
    size = math.prod(shape[1:])
    count = min(total, max(min(_MOST_ENTRIES // size, most), 64))
    runs = 1 if count == total else 64
    starts = np.linspace(0, total - count // runs, runs).astype(int).tolist()
    return [(slice(s, s + count // runs), *windows.everything(shape[1:])) for s in starts]


def _rotated(centred: Array, bases: dict[int, Array]) -> Array:
    rows = {axis: basis.T for axis, basis in bases.items()}
    return kernels.mode_products(centred, rows).reshape(len(centred), -1)


def _levels(centred: Array, entries: Array, strong: Array) -> Array:
    """The mean square of each sample outside its strong entries."""
    rows = centred.reshape(len(centred), -1)
    rest = np.einsum("ij,ij->i", rows, rows) - np.square(entries[:, strong]).sum(axis=1)
    return np.maximum(rest, 0) / (rows.shape[1] - len(strong))


def _principal(damped: Array, count: int) -> tuple[Array, Array]:
    """Return up to so many principal directions, and their variances."""
    if damped.shape[1] == 0 or count == 0:
        return np.zeros((damped.shape[1], 0)), np.zeros(0)
    directions, values = leading_by_krylov(damped, 1, count)
    real = values > 1e-7 * values[0]
    return directions[:, real], values[real] ** 2 / len(damped)
