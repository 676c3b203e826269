"""A tensor without the slices that repeat their predecessor, to read from and to write to."""

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.writing import Writer
from sklearn_tensor._typing import Array, Window


class Distinct:
    """An array behind slicing. It reads `storage`; with a `writer`, it writes every repeat."""

    def __init__(
        self, storage: Storage, axis: int, is_new: Array, writer: Writer | None = None
    ) -> None:
        self._storage = storage
        self._axis = axis
        self._writer = writer
        #: Where each distinct slice first stands, and at last the length of the axis.
        self._firsts = np.append(np.flatnonzero(is_new), len(is_new))
        self.shape = windows.replaced(storage.shape, axis, len(self._firsts) - 1)
        self.dtype = storage.dtype

    def __getitem__(self, window: Window) -> Array:
        wide, firsts = self._with_repeats(window)
        return self._storage.read(wide).take(firsts[:-1], self._axis)

    def __setitem__(self, window: Window, block: Array) -> None:
        assert self._writer is not None
        wide, firsts = self._with_repeats(window)
        self._writer.write(wide, block.repeat(np.diff(firsts), self._axis))

    def _with_repeats(self, window: Window) -> tuple[Window, Array]:
        span = window[self._axis]
        firsts = self._firsts[span.start : span.stop + 1]
        wide = windows.replaced(window, self._axis, slice(int(firsts[0]), int(firsts[-1])))
        return wide, firsts - firsts[0]
