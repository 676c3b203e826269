"""The expected size of each entry of an array, from one small integer for each slice."""

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# Levels count quarters of an octave. Lower ones than this all mean an empty slice.
_PER_OCTAVE = 4
_LOWEST = -48
_HIGHEST = 48
#: The key of entries that are expected to take one bit.
_ONE_BIT = 32
# A level of its own would cost a slice with fewer bits than this more than it saves.
_FEW_BITS = 32


def levels_of(sizes: Array) -> list[Array]:
    """The mean bits of each slice: on axis 0 as they are, on the others over the mean of all."""
    bits = np.add(sizes, 1, dtype=np.float32)
    sums = kernels.slice_sums(np.log2(bits, out=bits))
    means = [_pooled(each) * (len(each) / bits.size) for each in sums]
    means[1:] = [mean / (mean.mean() or 1.0) for mean in means[1:]]
    exponents = (np.rint(_PER_OCTAVE * np.log2(mean + 1e-30)) for mean in means)
    return [np.clip(exponent, _LOWEST, _HIGHEST).astype(np.int8) for exponent in exponents]


def keys_of(levels: list[Array]) -> Array:
    """A byte for each entry: the larger, the smaller the entry is expected to be."""
    keys = np.full(1, _ONE_BIT, np.int16)
    for level in reversed(levels):
        keys = (keys - level[:, None]).ravel()
    return np.clip(keys, 0, 255, out=keys).astype(np.uint8)


def expected_bits() -> Array:
    """For each key."""
    return 2.0 ** ((_ONE_BIT - np.arange(256)) / _PER_OCTAVE)


def _pooled(sums: Array) -> Array:
    """Neighbouring slices with few bits get their mean."""
    is_heavy = sums >= _FEW_BITS
    marks = np.cumsum(sums * ~is_heavy) // _FEW_BITS
    groups = np.cumsum(is_heavy | np.roll(is_heavy, 1) | (marks != np.roll(marks, 1)))
    return (np.bincount(groups, sums) / np.maximum(np.bincount(groups), 1))[groups]
