"""Sentinels and duplicates, for every call that measures data."""

import numpy as np

from sklearn_tensor._artifacts import duplicates, sentinels
from sklearn_tensor._tensor import Tensor, fill_values
from sklearn_tensor._typing import Array
from sklearn_tensor._warnings import warn


def duplicates_of(data: Tensor) -> duplicates.Duplicates | None:
    sampler = data.sampler()
    found = duplicates.among(sampler)
    if found is None or sampler.sees_all:
        return found

    def from_all_over(axis: int) -> Array:
        columns = data.size // data.shape[axis]
        chosen = np.random.default_rng(0).choice(columns, min(duplicates.FIBRES, columns), False)
        return data.columns(axis, np.sort(chosen))

    # The few boxes that are sampled from a large store may all lie where nothing moves.
    return duplicates.found(data.shape, from_all_over)


def warn_of_readings(
    array: Array, values: Array, remedy: str, category: type[Warning] = UserWarning
) -> None:
    """Of sentinels that may be missing readings: customary fill values, and scattered ones."""
    for value in values:
        if fill_values.is_customary(value) or not sentinels.patch_axes(array, value):
            warn(
                f"X contains {value:g}, far from its other entries. It was taken for a fill value, "
                f"so nothing was learned from it. If it marks missing readings, replace it by NaN "
                f"{remedy}.",
                category,
            )
