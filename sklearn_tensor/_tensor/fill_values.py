"""Numbers that stand for missing entries, and would be decomposed as if they were data."""

from functools import cache

import numpy as np

from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._warnings import warn

#: The large fill values in use begin here: 1e15, 1e20, 9.97e36, the largest float.
HUGE = 0.99e15
# A file has very few of them, and they lie far above its data. Otherwise the data is large.
_MOST_KINDS = 4
_HUGE_GAP = 1e6
# Smaller ones could be data too, so only the customary ones count, and they only warn.
_CUSTOMARY = np.array(
    [
        *(999, 999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999),
        *(2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 1e10),
    ]
)
#: No smaller value is suspected.
LEAST = float(_CUSTOMARY.min())
# These are customary only with a minus sign, and too small to swamp any data.
_SMALL_CUSTOMARY = np.array([-99, -99.9, -99.99])
# A value still counts after it was rounded to float32.
_ROUNDING = 1e-6
_CUSTOMARY_GAP = 10
# Any other counts if it is repeated, and this far from the rest.
_REPEATED_GAP = 1e4
_GLIMPSE_ENTRIES = 2048
_REMEDY = "Replace it by NaN, and use sklearn_tensor.impute or nan_policy='omit'."


def refuse_huge(storage: Storage, name: str = "X") -> None:
    """Raise if a few huge values dwarf all others. Data that is just large takes one read."""
    huge: set[float] = set()
    ordinary = 0.0
    for window in storage.blocks(np.dtype(np.float64)):
        block = storage.read(window).astype(np.float64)
        is_huge = np.abs(block) >= HUGE
        ordinary = max(ordinary, float(np.fmax.reduce(np.abs(block[~is_huge]), initial=0)))
        huge.update(np.unique(block[is_huge])[: _MOST_KINDS + 1].tolist())
        if len(huge) > _MOST_KINDS or ordinary > HUGE / _HUGE_GAP:
            return
    if huge and ordinary:
        values = " and ".join(f"{value:.3g}" for value in sorted(huge))
        raise ValueError(
            f"{name} contains {values}, though its other entries stay within {ordinary:.3g}. "
            f"That is a fill value for missing entries, and would swamp the data. {_REMEDY}"
        )


def is_customary(value: float) -> bool:
    return bool((np.abs(_CUSTOMARY - abs(value)) < _ROUNDING * abs(value)).any())


@cache
def customary_in(dtype: DType) -> Array:
    """The customary fill values of either sign that this dtype holds, in rising order."""
    values = np.concatenate([_CUSTOMARY, -_CUSTOMARY, _SMALL_CUSTOMARY])
    if dtype.kind == "f":
        values = np.append(values, values.astype(np.float32))
    with np.errstate(over="ignore", invalid="ignore"):
        held = values.astype(dtype)
    slack = _ROUNDING * np.abs(values) * (dtype.kind == "f")
    return np.unique(held[np.abs(held - values) <= slack])


def glimpse(block: Array, n_blocks: int) -> Array:
    """A few scattered entries, for `warn_of_customary`."""
    return block.flat[scattered(block.size, n_blocks)]


def scattered(size: int, n_blocks: int) -> Array:
    """The places of those entries in a flattened block."""
    count = max(_GLIMPSE_ENTRIES // n_blocks, 16)
    if size <= count:
        return np.arange(size)
    # Steps of the golden ratio fall in step with no axis.
    return (np.arange(count) * 0.6180339887498949 % 1 * size).astype(np.intp)


def suspected(entries: Array) -> float | None:
    """The largest of these entries, if it looks like a fill value, far from the rest."""
    sizes = np.abs(entries.astype(np.float64))
    top = sizes.max()
    if top < LEAST:
        return None
    suspects = sizes == top
    if top >= HUGE:  # Weights may have turned one fill value into many.
        suspects = sizes >= HUGE / _HUGE_GAP
        gap = HUGE
    elif is_customary(top):
        gap = _CUSTOMARY_GAP
    elif suspects.sum() > 1:
        gap = _REPEATED_GAP
    else:
        return None
    if 0 < sizes[~suspects].max(initial=0) < top / gap:
        return float(entries[sizes.argmax()])
    return None


def find_fill_value(array: Array) -> float | None:
    """The fill value of a whole array, with or without NaN.

    A channel in large units can hide it, so it also counts if it stands out repeatedly in a slice.
    """
    if (value := suspected(array[~np.isnan(array)])) is not None:
        return value
    sizes = np.abs(array)
    for axis in range(array.ndim):
        others = tuple(other for other in range(array.ndim) if other != axis)
        tops = np.fmax.reduce(sizes, others)
        for number in np.flatnonzero(np.isin(tops, customary_in(array.dtype))):
            entries = np.moveaxis(array, axis, 0)[number, ...]
            value = suspected(entries[~np.isnan(entries)])
            if value is not None and np.count_nonzero(entries == value) > 1:
                return value
    return None


def warn_of_customary(entries: Array) -> None:
    warn_of(suspected(entries))


def warn_of(value: float | None) -> None:
    if value is not None:
        warn(
            f"X contains {value:g}, far from its other entries. If that is a fill value for "
            f"missing entries, it will swamp the data. {_REMEDY}",
        )
