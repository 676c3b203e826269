"""Each way to fill, tried on screened data without some entries, whose errors then judge it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sklearn_tensor._caching import cached_property
from sklearn_tensor._missing import effects, gaussian, low_rank, ranks, table
from sklearn_tensor._missing.gaussian import Fill
from sklearn_tensor._missing.plan import Findings, Plan, Route, root_mean_square
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# This share of the observed entries, but at most so many, is held out to judge by.
_HELD_OUT = 0.05
_MOST_HELD_OUT = 5000
# Fewer pieces than this would show mostly where they happen to lie.
_FEWEST_PIECES = 4
# A fit whose squared error on new entries is within this factor of the expected one is sound.
_SOUND = 1.4
# One that leaves more than this share of the variance may seem so only because it is stuck.
_STUCK = 0.5
# Square roots are tried if the errors grow with this power of the level, over so wide a span.
_GROWTH = 0.25
_SPAN = 3
_FEWEST_FOR_GROWTH = 60


@dataclass(frozen=True)
class Request:
    """By default, the best fill. With a `rank`, the one that suits a Tucker model of it."""

    rank: Rank | None = None
    #: The axes on which `rank` is only an upper bound.
    free: Sequence[int] = ()
    center: bool = False
    verbose: bool = False


class Trials:
    """All estimates are in the units of `plain`, whose data is ``plain * unit + centre``."""

    def __init__(self, plain: Array, centre: Array, unit: Array, request: Request) -> None:
        self._plain = plain
        self._request = request
        self._held = _like_the_gaps(np.isnan(plain))
        self._polished: low_rank.Polished | None = None
        # The data's own values, at a size that can be squared.
        size = float(max(np.abs(centre).max(), unit.max()))
        self._shift = centre / size
        self._scale = unit / size
        self._zero = -self._shift / self._scale
        # The margin is for the rounding of the way to `plain` and back.
        self._is_never_negative = np.nanmin(plain - self._zero) >= -1e-9 * np.abs(self._zero).max()

    def measure(self) -> Findings:
        rank = self._request.rank
        free = self._request.free
        misses = {Route.MEANS: self._misses(self._means.trial_mean)}
        if rank is not None and not free:
            # Where the data has this rank, least squares alone is many times faster.
            self._polished = self._polish_without_held(rank, start=None)
            if self._polished is not None and self._is_sound(self._polished):
                misses[Route.LOW_RANK] = self._misses(self._from_modelled(self._polished.estimate))
                return Findings(misses, rank)
        misses[Route.GAUSSIAN] = self._misses(self._gaussian.trial_mean)
        if rank is None:
            rank = ranks.plain_rank(self._gaussian.mean)
            free = range(self._plain.ndim)
        if rank is not None:
            guess = self._modelled(self._gaussian.trial_mean)
            if free:
                values = self._modelled(self._plain).take(self._held)
                rank = ranks.best_rank(guess, self._held, values, rank, free, self._request.center)
            self._polished = self._polish_without_held(rank, start=guess)
        if self._polished is not None:
            misses[Route.LOW_RANK] = self._misses(self._from_modelled(self._polished.estimate))
        if self._request.rank is None and self._errors_grow_with_the_level():
            misses[Route.ROOTS] = self._misses(self._roots.trial_mean)
        if self._request.rank is None and table.suits(self._plain):
            misses[Route.TABLE] = self._misses(self._table.trial_mean)
        return Findings(misses, rank)

    def run(self, chosen: Plan) -> Fill:
        """On all observed entries. The Gaussian stands in for least squares that give up."""
        if chosen.route is Route.MEANS:
            return self._means
        if chosen.route is Route.ROOTS:
            return self._roots
        if chosen.route is Route.TABLE:
            return self._table
        if chosen.route is Route.LOW_RANK:
            assert self._polished is not None and chosen.rank is not None
            final = self._polish(self._modelled(self._plain), chosen.rank, self._polished.estimate)
            if final is not None:
                mean = self._from_modelled(final.estimate)
                return Fill(mean, mean, self._error(mean), final.has_settled)
        return self._gaussian

    @cached_property
    def _gaussian(self) -> Fill:
        return gaussian.fill(self._plain, self._held, self._request.verbose)

    @cached_property
    def _roots(self) -> Fill:
        # Each slice keeps its own unit, and gets its zero back.
        zero = self._zero
        roots = np.sqrt(np.maximum(self._plain - zero, 0))
        fill = gaussian.fill(roots, self._held, self._request.verbose)
        mean, trial_mean = (np.maximum(m, 0) ** 2 + zero for m in (fill.mean, fill.trial_mean))
        return replace(fill, mean=mean, trial_mean=trial_mean, noise_std=self._gaussian.noise_std)

    @cached_property
    def _table(self) -> Fill:
        trial = table.fill(self._without_held(self._plain), self._gaussian.trial_mean)
        mean = np.where(np.isnan(self._plain), table.fill(self._plain, trial), self._gaussian.mean)
        return Fill(mean, trial, self._gaussian.noise_std)

    @cached_property
    def _means(self) -> Fill:
        """The effects of the slices, which add up or multiply."""
        training = self._without_held(self._plain)
        options = [effects.fitted(training, multiplies=False)]
        if self._is_never_negative:
            options.append(effects.fitted(training - self._zero, multiplies=True) + self._zero)
        best = min(options, key=self._error)
        return Fill(best, best, self._error(best))

    def _without_held(self, array: Array) -> Array:
        training = array.copy()
        training.put(self._held, np.nan)
        return training

    def _errors_grow_with_the_level(self) -> bool:
        if len(self._held) < _FEWEST_FOR_GROWTH or not self._is_never_negative:
            return False
        places = np.unravel_index(self._held, self._plain.shape)
        guesses = self._gaussian.trial_mean[places]
        levels = guesses - np.broadcast_to(self._zero, self._plain.shape)[places]
        misses = np.abs(guesses - self._plain[places])
        low, *_, high = np.array_split(np.argsort(levels), 4)
        least = max(float(levels[low].mean()), float(misses[low].mean()), 1e-300)
        span = levels[high].mean() / least
        return bool(span > _SPAN and misses[high].mean() > span**_GROWTH * misses[low].mean())

    # Least squares. A rank that was asked for is that of the data in its own units.

    def _modelled(self, plain: Array) -> Array:
        if self._request.rank is None:
            return plain
        return plain * self._scale + self._shift

    def _from_modelled(self, estimate: Array) -> Array:
        if self._request.rank is None:
            return estimate
        return (estimate - self._shift) / self._scale

    def _polish(self, data: Array, rank: Rank, start: Array | None) -> low_rank.Polished | None:
        mean_axes: tuple[int, ...] = ()
        if self._request.rank is None:  # The screen's centres are not quite the true offsets.
            mean_axes = tuple(axis for axis, n in enumerate(self._shift.shape) if n == 1)
        elif self._request.center:
            mean_axes = (0,)
        return low_rank.polish(data, rank, start, mean_axes, self._request.verbose)

    def _polish_without_held(self, rank: Rank, start: Array | None) -> low_rank.Polished | None:
        # Least squares says nothing of a slice that it never sees.
        sees_all = all(map(np.all, kernels.slices_with_any(~np.isnan(self._plain))))
        if not (len(self._held) and any(rank) and sees_all):
            return None
        return self._polish(self._without_held(self._modelled(self._plain)), rank, start)

    def _misses(self, estimate: Array) -> Array:
        places = np.unravel_index(self._held, estimate.shape)
        return estimate[places] - self._plain[places]

    def _error(self, estimate: Array) -> float:
        return root_mean_square(self._misses(estimate))

    def _is_sound(self, fit: low_rank.Polished) -> bool:
        modelled = self._modelled(self._plain)
        error = np.mean(np.square(fit.estimate.take(self._held) - modelled.take(self._held)))
        is_as_expected = error < _SOUND * fit.expected_error + 1e-12
        return bool(is_as_expected and fit.expected_error < _STUCK * np.nanvar(modelled))


def _like_the_gaps(is_gap: Array) -> Array:
    """Flat places to hold out: pieces of a shifted copy of the gaps, and scattered ones if few."""
    rng = np.random.default_rng(0)
    count = min(int(_HELD_OUT * np.count_nonzero(~is_gap)), _MOST_HELD_OUT)
    shifted = np.roll(is_gap, [n // 3 for n in is_gap.shape], range(is_gap.ndim)) & ~is_gap
    pieces = ndimage.label(shifted)[0].ravel()
    sizes = np.bincount(pieces)
    order = rng.permutation(np.flatnonzero(sizes[1:] <= count / _FEWEST_PIECES) + 1)
    held = np.flatnonzero(np.isin(pieces, order[np.cumsum(sizes[order]) <= count]))
    if 2 * len(held) > count:
        return held
    return rng.choice(np.flatnonzero(~is_gap), count, replace=False)
