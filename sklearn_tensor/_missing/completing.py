"""The one way to a complete tensor: screen, try the routes on hidden entries, plan, and run."""

from dataclasses import dataclass

import numpy as np

from sklearn_tensor._artifacts import duplicates, sentinels
from sklearn_tensor._artifacts.gaps import Screen, screened
from sklearn_tensor._missing import local
from sklearn_tensor._missing.plan import Plan, plan
from sklearn_tensor._missing.trials import Request, Trials
from sklearn_tensor._tensor import fill_values, windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

__all__ = ["Completion", "Request", "complete"]

# Gaps fall on a sentinel if they lie within it at least this share as often as by chance.
_AS_OFTEN = 0.6


@dataclass(frozen=True)
class Completion:
    #: The data, with its gaps filled.
    tensor: Array
    #: The expected value of every entry, of the observed ones too.
    mean: Array
    #: The scatter of the data around that, in the screen's common units.
    noise_std: float
    #: The root mean square error on the entries that were held out, in the data's usual unit.
    error: float
    has_settled: bool
    plan: Plan


def complete(data: Array, request: Request, screen: Screen | None = None) -> Completion:
    """`data` has NaN in its gaps, and at least one entry that is observed."""
    screen = screen or screened(data)
    plain = screen.plain(data)
    # Constant slices and duplicates tell nothing of the others, but a given rank must hold them.
    kept = [np.isnan(values) | (request.rank is not None) for values in screen.constants]
    plain, centre, unit = (windows.taken(a, kept) for a in (plain, screen.centre, screen.unit))
    found_duplicates = None
    if request.rank is None:
        found_duplicates = duplicates.among(Sampler.of(windows.taken(data, kept)))
    if found_duplicates:
        plain, centre, unit = map(found_duplicates.merged, (plain, centre, unit))

    trials = Trials(plain, centre, unit, request)
    found = trials.measure()
    chosen = plan(found)
    fill = trials.run(chosen)

    varying = fill.mean * unit + centre
    if found_duplicates:
        varying = found_duplicates.repeated(
            np.where(np.isnan(plain), varying, plain * unit + centre)
        )
    mean = varying
    if mean.shape != data.shape:
        mean = np.empty(data.shape)
        mean[np.ix_(*kept)] = varying
    for axis, values in enumerate(screen.constants):
        is_constant = ~np.isnan(values)
        np.moveaxis(mean, axis, -1)[..., is_constant] = values[is_constant]
    tensor = np.where(np.isnan(data), mean, data).astype(data.dtype)
    for value in screen.sentinels:
        tensor[_masked_gaps(data, value)] = value
    error = found.error(chosen.route) * float(np.median(unit))
    return Completion(tensor, mean, fill.noise_std, error, fill.has_settled, chosen)


def _masked_gaps(data: Array, value: float) -> Array:
    """Return the gaps within patches of a sentinel, if gaps fall on it as on the rest."""
    is_seen = ~np.isnan(data)
    is_sentinel = data == value
    rates = sentinels.patch_axes(data, value)
    if not rates or fill_values.is_customary(value):
        return np.zeros(data.shape, bool)
    votes = np.zeros(data.shape)
    for axis, rate in rates.items():  # An axis counts the more, the less the patches change on it.
        votes += (local.means(is_sentinel.astype(float), is_seen, [axis]) - 0.5) / (rate + 1e-6)
    is_within = ~is_seen & (votes > 0)
    by_chance = is_sentinel.sum() * (~is_seen).sum() / is_seen.sum()
    return is_within & (is_within.sum() > _AS_OFTEN * by_chance)
