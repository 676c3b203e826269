"""The noise level by which ``rank="auto"`` chooses."""

import math

import numpy as np

from sklearn_tensor._artifacts import wild
from sklearn_tensor._missing import filling
from sklearn_tensor._noise import rules
from sklearn_tensor._noise.bulk import signal_rank
from sklearn_tensor._noise.estimation import one_level
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._typing import Array
from sklearn_tensor._warnings import warn
from sklearn_tensor.exceptions import NoiseWarning

# Wild entries, of at most this share, decide a rank if it is so many times as high with them.
_MOST_WILD = 0.02
_INFLATED = 1.5


def levels_for_a_rank(evidence: Evidence) -> tuple[float, float]:
    """That of the noise, and that which a component must stand above."""
    if _wild_entries_decide_the_rank(evidence.box):
        warn(
            "A few entries of X lie far from all others, and they decide its rank. If they are "
            "outliers, use RobustTucker.",
            NoiseWarning,
        )
    screened, repeats = filling.screened_evidence(evidence)
    # Noise that is repeated gathers in fewer directions, and is that much stronger in them.
    level = one_level(screened) * math.sqrt(repeats)
    if screened is evidence:
        return level, level
    # The sentinels stay in the fit. A mask hides noise, but scattered ones add to it.
    return level, max(level, rules.one_level(evidence).level)


def _wild_entries_decide_the_rank(box: Array) -> bool:
    """Where the large entries are signal, taking them away raises the rank."""
    deviations = wild.in_spreads(box)
    is_wild = np.abs(deviations) > wild.WILD
    if not 0 < is_wild.mean() <= _MOST_WILD:
        return False
    without = signal_rank(np.where(is_wild, 0, deviations))
    return signal_rank(deviations) > _INFLATED * max(without, box.ndim)
