"""What `denoise` has to do, as each screen hands it to the next."""

import math
import tempfile
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_tensor._algorithms.noise.evidence import Evidence
from sklearn_tensor._caching import cached_property
from sklearn_tensor._tensor import Tensor, memory, windows
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import data
from sklearn_tensor.denoising._settings import Settings


@dataclass(frozen=True)
class Job:
    source: Storage
    out: Storage
    settings: Settings
    has_gaps: bool
    #: Whether the data is one series, or its overlapping windows.
    is_series: bool
    #: What each screen has set aside.
    notes: tuple[str, ...] = ()

    @cached_property
    def tensor(self) -> Tensor:
        """The source, once it has no gaps. Bad values are refused before anything is written."""
        dtype = data.working_dtype(self.source)
        tensor = Tensor.open(self.source, dtype, verbose=self.settings.verbose)
        tensor.check()
        return tensor

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.tensor)

    def read(self) -> Array:
        return self.tensor.read(windows.everything(self.source.shape))

    def on(self, array: Array, note: str, **changes: Any) -> "Job":
        """The same job on another array, with a result of its own."""
        kind = Storage if isinstance(array, np.memmap) else InMemory
        out = scratch(array.shape, array.dtype) if kind is Storage else np.zeros_like(array)
        notes = (*self.notes, note)
        return replace(self, source=kind(array), out=kind(out), notes=notes, **changes)


def scratch(shape: Shape, dtype: DType) -> Array:
    """An array in memory, or in a temporary file if it is too large for that."""
    if math.prod(shape) * dtype.itemsize <= max(memory.resident_bytes(), memory.SMALL_BYTES):
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)
