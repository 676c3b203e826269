"""Slices that are in other units than the rest."""

import numpy as np

from sklearn_tensor._typing import Array

# Slices in one unit seldom differ by this factor, and the next unit is at least so far away.
_OTHER_UNITS = 10
# Even gradually, they do not differ by this one.
_WIDEST_SPAN = 1000


def usual_spread(spreads: Array) -> float:
    """Of the slices that vary; 0 if none does."""
    varying = spreads[spreads > 0]
    return float(np.median(varying)) if len(varying) else 0.0


def in_larger_units(spreads: Array) -> Array:
    return spreads > _OTHER_UNITS * usual_spread(spreads)


def in_other_units(spreads: Array) -> Array:
    is_smaller = (spreads > 0) & (spreads < usual_spread(spreads) / _OTHER_UNITS)
    return is_smaller | in_larger_units(spreads)


def are_graded(spreads: Array) -> bool:
    """Whether they pass gradually from small to large, as from night to day, in one unit."""
    ranked = np.sort(spreads[spreads > 0])
    has_step = (ranked[1:] > _OTHER_UNITS / 2 * ranked[:-1]).any()
    return bool(not has_step and ranked[-1] < _WIDEST_SPAN * ranked[0])
