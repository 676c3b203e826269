"""Noticing that a chunk is coded a second time. Zarr tells a codec nothing of a selection."""

from collections import deque

import numpy as np

from sklearn_tensor._tensor import complex_parts
from sklearn_tensor._typing import Array

# A write decodes a chunk shortly before it codes it, so only the latest slices are kept.
_REMEMBERED = 1 << 16
# An odd number with well-mixed bits: 2⁶⁴ over the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class DecodedSlices:
    """Hashes of the slices of the chunks that were last decoded.

    Each entry that a write to a box leaves alone lies in a slice that misses the box.
    """

    def __init__(self) -> None:
        self._hashes: deque[int] = deque(maxlen=_REMEMBERED)

    def add(self, chunk: Array) -> None:
        self._hashes.extend(_hashes(chunk))

    def are_in(self, chunk: Array) -> bool:
        return not set(_hashes(chunk)).isdisjoint(self._hashes.copy())


def _hashes(chunk: Array) -> list[int]:
    """Constant slices, as of the fill value, are left out: new data has them too."""
    bits = complex_parts.split(np.atleast_1d(chunk)).astype(np.float64).view(np.uint64)
    mixed = (bits ^ bits >> np.uint64(32)) * _MIXER
    mixed += np.arange(bits.size, dtype=np.uint64).reshape(bits.shape)
    mixed = (mixed ^ mixed >> np.uint64(32)) * _MIXER
    hashes = []
    for axis in range(chunk.ndim):
        others = tuple(other for other in range(bits.ndim) if other != axis)
        varies = bits.min(axis=others) < bits.max(axis=others) if chunk.ndim > 1 else bits != 0
        hashes += mixed.sum(axis=others)[varies.reshape(len(varies), -1).any(axis=1)].tolist()
    return hashes
