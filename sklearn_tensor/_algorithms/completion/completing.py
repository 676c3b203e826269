"""The one way to a complete tensor: screen, try the routes on hidden entries, plan, and run."""

from dataclasses import dataclass

import numpy as np

from sklearn_tensor._algorithms.completion.plan import Plan, plan
from sklearn_tensor._algorithms.completion.trials import Request, Trials
from sklearn_tensor._algorithms.screening.gaps import Screen, screened
from sklearn_tensor._typing import Array

__all__ = ["Completion", "Request", "complete"]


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
    screen: Screen


def complete(data: Array, request: Request, screen: Screen | None = None) -> Completion:
    """`data` has NaN in its gaps, and at least one entry that is observed."""
    screen = screen or screened(data)
    plain = screen.plain(data)
    centre = screen.centre
    unit = screen.unit
    # Constant slices tell nothing of the others. A model at a rank must hold them, though.
    kept = [np.isnan(values) | (request.rank is not None) for values in screen.constants]
    for axis, is_kept in enumerate(kept):
        if not is_kept.all():
            plain = plain.compress(is_kept, axis)
            if centre.shape[axis] > 1:
                centre = centre.compress(is_kept, axis)
                unit = unit.compress(is_kept, axis)

    trials = Trials(plain, centre, unit, request)
    found = trials.measure()
    chosen = plan(found)
    fill = trials.run(chosen)

    mean = fill.mean * unit + centre
    if mean.shape != data.shape:
        varying = mean
        mean = np.empty(data.shape)
        mean[np.ix_(*kept)] = varying
    for axis, values in enumerate(screen.constants):
        is_constant = ~np.isnan(values)
        np.moveaxis(mean, axis, -1)[..., is_constant] = values[is_constant]
    tensor = np.where(np.isnan(data), mean, data).astype(data.dtype)
    error = found.errors[chosen.route] * float(np.median(unit))
    return Completion(tensor, mean, fill.noise_std, error, fill.has_settled, chosen, screen)
