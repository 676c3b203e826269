"""Filling a tensor region by region. One that fits in memory is a single region."""

import numpy as np
from joblib import delayed

from sklearn_tensor._artifacts import screens
from sklearn_tensor._missing import completing, filling
from sklearn_tensor._noise.spectra import CHANNELS
from sklearn_tensor._tensor import fill_values, regions, windows, writing
from sklearn_tensor._tensor.assembly import write_blended
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Window
from sklearn_tensor._validation import data, gaps
from sklearn_tensor._warnings import once_each
from sklearn_tensor.imputation._limits import Limits

_OVERLAP = 8
# A region takes this share of the room, since results wait beside it. It has at least so many
# entries, or there would be little to learn from.
_SHARE_OF_THE_ROOM = 0.4
_FEWEST_ENTRIES = 1 << 15


def impute_into(out: Storage, storage: Storage, limits: Limits, verbose: bool) -> None:
    dtype = data.working_dtype(storage)
    if gaps.can_be_filled(storage):
        array = gaps.loaded(storage)
        fills, has_negatives = _fills(array, verbose)
        result = limits.given(has_negatives).filled(array, fills, windows.everything(array.shape))
        writing.write(out, result)
        return

    mean, has_negatives = _surveyed(storage, dtype)  # Before anything is written.
    writing.check_range(out, map(np.nan_to_num, map(storage.read, storage.blocks(dtype))))
    limits = limits.given(has_negatives)
    entries = max(int(_SHARE_OF_THE_ROOM * gaps.room_for_filling(storage)), _FEWEST_ENTRIES)
    whole = [axis for axis, length in enumerate(storage.shape) if length <= CHANNELS]
    parts = regions.cover(storage.shape, whole, entries, _OVERLAP)

    def read(window: Window) -> Array:
        return np.array(storage.read(window), dtype)

    def fill(block: Array) -> tuple[Array, None]:
        if np.isnan(block).all():
            return np.full_like(block, mean), None
        return _fills(block, verbose=False)[0].astype(dtype), None

    label = "filling" if verbose else None
    with once_each():
        write_blended(out, read, parts, lambda x, _: delayed(fill)(x), limits.filled, label=label)


def _fills(array: Array, verbose: bool) -> tuple[Array, bool]:
    """The array without gaps, and whether it has negative entries that count."""
    if not np.isnan(array).any():
        if (value := fill_values.find_fill_value(array)) is not None:
            screens.warn_of_readings(array, np.array([value]), "to have it filled")
        return array, True
    screen = filling.screen_for_imputing(array)
    done = filling.completed(array, completing.Request(verbose=verbose), screen)
    return done.tensor, bool(((array < 0) & ~screen.is_set_aside).any())


def _surveyed(storage: Storage, dtype: DType) -> tuple[float, bool]:
    """The mean of the observed entries, and whether any is negative."""
    count = 0
    mean = lowest = peak = 0.0
    for window in storage.blocks(dtype):
        block = storage.read(window)
        refuse_infinity(block)
        seen = block[~np.isnan(block)].astype(float)
        if len(seen):
            count += len(seen)
            mean += float(np.sum((seen - mean) / count))
            lowest = min(lowest, seen.min())
            peak = max(peak, seen.max(), -lowest)
    if not count:
        raise gaps.all_missing()
    if peak >= fill_values.HUGE:
        fill_values.refuse_huge(storage)
    return mean, lowest < 0
