"""Numbers that stand for missing entries, and would be decomposed as if they were data."""

import math
from functools import cache

import numpy as np

from sklearn_tensor._tensor.kernels import extremes
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType

#: The large fill values in use begin here: 1e15, 1e20, 9.97e36, the largest float.
HUGE = 0.99e15
# A file has very few of them, and they lie far above its data. Otherwise the data is large.
_MOST_KINDS = 4
_HUGE_GAP = 1e6
# Smaller ones could be data too, so only the customary ones count.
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
# A customary value counts if it lies so many times the range of the rest away from it. A positive
# one may be saturation. For a negative one less will do, and less still if it is the only one.
_CUSTOMARY_GAP = 10
_NEGATIVE_GAP = 1
_OTHER_SIGN_GAP = 0.1
# Any other counts if it is repeated, and this far from the rest.
_REPEATED_GAP = 1e4
# So many entries show how large the others are.
_GLIMPSE_ENTRIES = 256
_REMEDY = "Replace it by NaN, and use sklearn_tensor.impute, or nan_policy='omit' if there is one."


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


def refuse(block: Array, ends: tuple[float, float] | None = None) -> None:
    """Raise if the least or the greatest entry is a fill value. `ends` are those two, if known."""
    if (value := _at_an_end(block, ends)) is not None:
        raise refusal(value)


def all_in(storage: Storage) -> Array:
    """Return every fill value, however rare, but for the huge ones. It takes one pass."""
    values = []
    for window in storage.blocks(storage.dtype):
        block = storage.read(window)
        while (value := _at_an_end(block)) is not None and abs(value) < HUGE:
            values.append(value)
            block = block[block != value]
    return np.unique(values)


def _at_an_end(block: Array, ends: tuple[float, float] | None = None) -> float | None:
    if block.dtype.itemsize == 1 or block.size == 0:
        return None
    low, high = ends or extremes(block)
    peak = max(-low, high)
    if not LEAST <= peak < math.inf:
        return None
    some = np.abs(_glimpse(block))
    ordinary = some[some < _least_akin(peak)].max(initial=0)
    for value in (low, high):
        is_suspect = is_customary(value) or abs(value) > max(_REPEATED_GAP * ordinary, LEAST)
        if is_suspect and _lies_apart(block, value):
            return value
    return None


def _least_akin(size: float) -> float:
    """Weights may have turned one huge fill value into many, down to this size."""
    return HUGE / _HUGE_GAP if abs(size) >= HUGE else abs(size)


def least_size(low: float, high: float) -> float:
    """The least size that a fill value can have, beside entries that span this range."""
    if low >= 0:
        return LEAST * (1 - _ROUNDING)
    nearest = min(-low + _NEGATIVE_GAP * (high - low), high + _CUSTOMARY_GAP * (high - low))
    return max(nearest, LEAST * (1 - _ROUNDING))


def _glimpse(block: Array) -> Array:
    """Steps of the golden ratio fall in step with no axis."""
    places = np.arange(_GLIMPSE_ENTRIES) * 0.6180339887498949 % 1 * block.size
    return block.flat[places.astype(np.intp)].astype(float)


def refusal(value: float) -> ValueError:
    divisor = 10 ** math.ceil(math.log10(abs(value) / LEAST) + _ROUNDING)
    return ValueError(
        f"X contains {value:g}, far from its other entries. That looks like a fill value for "
        f"missing entries, and would swamp the data. {_REMEDY} If it is true data, pass "
        f"X / {divisor:g}, since no value below {LEAST:g} is taken for one."
    )


def _lies_apart(block: Array, value: float) -> bool:
    """Whether it is far from all entries that are no fill values, beside their own range."""
    is_value = block == value
    is_akin = np.abs(block) >= _least_akin(value) if abs(value) >= HUGE else is_value
    others = block[~is_akin & ~np.isin(block, customary_in(block.dtype))]
    low, high = extremes(others) if others.size else (0.0, 0.0)
    if not low < high:  # A mask of two values is data, but -9999 never is.
        return value < 0 and is_customary(value)
    distance = min(abs(value - low), abs(value - high))
    if not is_customary(value):
        return int(is_value.sum()) > 1 and abs(value) > _REPEATED_GAP * max(-low, high)
    if value > 0:
        return distance > _CUSTOMARY_GAP * (high - low)
    return distance > (_OTHER_SIGN_GAP if low >= 0 else _NEGATIVE_GAP) * (high - low)


def suspected(entries: Array) -> float | None:
    """The largest of these entries, if it looks like a fill value, far from the rest.

    It goes by size, and not by range as `_at_an_end` does: a short slice may have almost no range.
    """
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
