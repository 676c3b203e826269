"""Data with gaps, made complete for a fit or for measuring its noise."""

import sys
from collections.abc import Collection

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.completion import completing, noisy
from sklearn_tensor._algorithms.completion.plan import Route
from sklearn_tensor._algorithms.screening.gaps import Screen, screened
from sklearn_tensor._tensor import Tensor, fill_values, kernels
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, gaps
from sklearn_tensor._warnings import warn


def without_empty_slices(array: Array, kept: Collection[int] = ()) -> tuple[Array, ...]:
    """An index. Filled in, such slices would repeat the noise of their neighbours."""
    used = (each | (a in kept) for a, each in enumerate(kernels.slices_with_any(~np.isnan(array))))
    return np.ix_(*map(np.flatnonzero, used))


def for_measuring(storage: Storage, omit: bool, kept: Collection[int]) -> tuple[Storage, Tensor]:
    """The data, checked, and complete for measuring its noise. Only `kept` axes keep all slices."""
    tensor = Tensor.open(storage, data.working_dtype(storage))
    try:
        tensor.check()
    except GapsError:
        if not omit:
            raise
        array = gaps.loaded(storage)
        array = array[without_empty_slices(array, kept)]
        storage = InMemory(noisy.filled(array, None, verbose=False))
    else:
        return storage, tensor
    return storage, Tensor.open(storage, tensor.dtype)


def completed(
    array: Array, request: completing.Request, screen: Screen | None = None
) -> completing.Completion:
    """`complete`, and what the user should be told of it."""
    done = completing.complete(array, request, screen)
    if request.verbose:
        tqdm.write(f"{done.plan} That is {done.error:.3g} in the units of X.", file=sys.stderr)
    if done.plan.route is Route.MEANS:
        warn(
            "Known entries that were hidden were predicted worse than by the means of their "
            "slices, so the gaps got those means. Look for wild entries, or observe more."
        )
    if not done.has_settled:
        warn(
            "The gaps were still changing when filling stopped, so they are uncertain. Too little "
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
    if screen.fill_value is not None:
        warn(
            f"X contains {screen.fill_value:g}, far from its other entries. It was taken for a "
            "fill value, so nothing was learned from it. To have it filled, replace it by NaN."
        )
    return screen
