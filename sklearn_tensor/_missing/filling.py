"""Data with gaps, made complete for a fit or for measuring its noise."""

import sys
from collections.abc import Collection

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from sklearn_tensor._artifacts import duplicates, screens, sentinels
from sklearn_tensor._artifacts.gaps import Screen, screened
from sklearn_tensor._missing import completing, noisy
from sklearn_tensor._missing.plan import Route
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import Tensor, fill_values, kernels, windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, gaps
from sklearn_tensor._warnings import warn

# A box that is masked beyond this share shows less than samples from all over the data do.
_MOST_MASKED = 0.75


def used_slices(array: Array, kept: Collection[int] = ()) -> list[Array]:
    """Those that are not empty. Filled in, the others would repeat their neighbours' noise."""
    return [each | (a in kept) for a, each in enumerate(kernels.slices_with_any(~np.isnan(array)))]


def for_measuring(storage: Storage, omit: bool, kept: Collection[int]) -> tuple[Storage, Tensor]:
    """The data, checked, and complete for measuring its noise. Only `kept` axes keep all slices."""
    if omit and gaps.has_any(storage):
        storage = InMemory(_with_noise_in_gaps(gaps.loaded(storage), kept))
    tensor = Tensor.open(storage, data.working_dtype(storage))
    tensor.check()
    return storage, tensor


def screened_evidence(evidence: Evidence) -> tuple[Evidence, float]:
    """Return the evidence without sentinels and duplicates, and how often an entry repeats."""
    values = sentinels.find_sentinels(evidence.sampler)
    if not len(values) and duplicates.among(evidence.sampler) is None:
        return evidence, 1.0
    array = np.where(np.isin(evidence.box, values), np.nan, evidence.box)
    if np.isnan(array).mean() > _MOST_MASKED:
        return evidence, 1.0
    if found := duplicates.among(Sampler.of(array)):
        array = found.merged(array)
    complete = Tensor.of(_with_noise_in_gaps(array, ()), trusted=False)
    return Evidence(complete), evidence.box.size / array.size


def _with_noise_in_gaps(array: Array, kept: Collection[int]) -> Array:
    return noisy.filled(windows.taken(array, used_slices(array, kept)), None, verbose=False)


def completed(
    array: Array, request: completing.Request, screen: Screen | None = None
) -> completing.Completion:
    """`complete`, and what the user should be told of it."""
    done = completing.complete(array, request, screen)
    if request.verbose:
        tqdm.write(f"{done.plan} That is {done.error:.3g} in the units of X.", file=sys.stderr)
    if done.plan.route is Route.MEANS:
        warn(
            "Known entries that were hidden were predicted no better than by the means of their "
            "slices, so the gaps got those means. Look for wild entries, or observe more."
        )
    if not done.has_settled:
        warn(
            "Imputation did not converge, so the filled values are uncertain. Too little "
            "may be observed: drop the emptiest slices, or choose a lower rank.",
            ConvergenceWarning,
        )
    return done


def screen_for_imputing(array: Array) -> Screen:
    """The screen, after refusing huge fill values and warning of others, as a fit does."""
    seen = array[~np.isnan(array)]
    if max(seen.max(), -seen.min()) >= fill_values.HUGE:
        fill_values.refuse_huge(InMemory(seen))
    screen = screened(array)
    screens.warn_of_readings(array, screen.sentinels, "to have it filled")
    return screen
