"""Noticing that a chunk is coded a second time. Zarr tells a codec nothing of a selection."""

import zlib
from collections import deque
from collections.abc import Iterator

import numpy as np

from sklearn_tensor._typing import Array

# A write decodes a chunk shortly before it codes it, so only the latest faces are kept.
_REMEMBERED = 4096
# A face with fewer different values could equal a decoded one by chance.
_FEWEST_VALUES = 16
_COMPARED_ENTRIES = 4096


class DecodedFaces:
    """The outermost slices of the chunks that were last decoded.

    A write to a box within a chunk leaves at least one of them as it was.
    """

    def __init__(self) -> None:
        self._checksums: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)

    def add(self, chunk: Array) -> None:
        self._checksums.extend(list(_checksums(chunk)))

    def are_in(self, chunk: Array) -> bool:
        return not set(self._checksums.copy()).isdisjoint(_checksums(chunk))


def _checksums(chunk: Array) -> Iterator[tuple[int, int]]:
    for axis in range(chunk.ndim):
        for end in (0, -1):
            face = chunk.take(end, axis).ravel()
            face = face[:: len(face) // _COMPARED_ENTRIES + 1]
            if len(np.unique(face)) >= _FEWEST_VALUES:
                yield zlib.crc32(face.tobytes()), zlib.adler32(face.tobytes())
