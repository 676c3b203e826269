"""``rank="auto"``: measure the noise, and fit the rank of least risk under it."""

import math

import numpy as np

from sklearn_tensor._artifacts import wild
from sklearn_tensor._missing import filling
from sklearn_tensor._noise import counts, rules
from sklearn_tensor._noise.bulk import signal_rank
from sklearn_tensor._noise.estimation import one_level
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._solvers import fit, thinning
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._tensor import Tensor, memory, windows
from sklearn_tensor._typing import Array
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._goal import Goal, warn_of_no_signal
from sklearn_tensor.exceptions import NoiseWarning

# Wild entries, of at most this share, decide a rank if it is so many times as high with them.
_MOST_WILD = 0.02
_INFLATED = 1.5


def fit_under_noise(
    tensor: Tensor, goal: Goal, known_std: float | None, options: Options, rng: np.random.Generator
) -> tuple[fit.Result, float]:
    """Return the fit, and the standard deviation of the noise."""
    evidence = Evidence(tensor)
    std, floor = _levels(evidence) if known_std is None else (float(known_std),) * 2
    result = fit.under_noise(tensor, goal.caps, goal.free, floor, evidence.spectra, options, rng)
    if known_std is not None:
        return result, std
    if not fit.shows_signal(tensor, result.model, floor):
        warn_of_no_signal()
        return fit.at_rank(tensor, goal.with_free_axes_whole(tensor.shape), options, rng), std
    if unit := _value_of_a_count(evidence):
        array = tensor.read(windows.everything(tensor.shape))
        array = (array if tensor.mean is None else array + tensor.mean) / unit
        caps = result.model.multilinear_rank
        rank = thinning.best_rank(array, caps, goal.free, tensor.mean is not None, rng)
        result = fit.at_rank(tensor, rank, options, rng)
    return result, std


def _value_of_a_count(evidence: Evidence) -> float | None:
    """If the data is Poisson counts, and small enough to be split in memory."""
    tensor = evidence.tensor
    step = counts.step_of(evidence.sampler)
    if not step or tensor.size * tensor.dtype.itemsize > memory.resident_bytes():
        return None
    if counts.are_rare(np.rint(evidence.box / step)) or counts.are_poisson(evidence.sampler, step):
        return step
    return None


def _levels(evidence: Evidence) -> tuple[float, float]:
    """Return the level of the noise, and the level that a component must stand above."""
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
