"""What `denoise` has to do, as each screen hands it to the next."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_tensor._caching import cached_property
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, memory, windows
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import data
from sklearn_tensor.decomposition._base import BaseDecomposition

# In smaller regions there are few similar patches, and larger ones only take more memory.
_LEAST_REGION = 1 << 17
_MOST_REGION = 1 << 22


@dataclass(frozen=True)
class Settings:
    """The defaults are those of a call with no argument."""

    estimator: BaseDecomposition
    uses_default_estimator: bool = True
    #: None is "auto".
    block: Shape | None = None
    overlap: float = 0.5
    effort: str = "auto"
    #: The kind of noise to measure, unless its model is stated.
    noise: str = "auto"
    stated_noise: NoiseModel | None = None
    removes_outliers: bool = False
    #: The axis along which stripes run, if they are to be removed.
    stripes: int | None = None
    n_jobs: int | None = None
    verbose: bool = False
    #: Values that have no noise, wherever they stand.
    sentinels: Array | None = None

    def rearranged(self, shape: Shape, change: Callable[[Array], Array]) -> "Settings":
        """For data that a screen has brought to `shape`. `change` does that to a map of levels."""
        noise = self.stated_noise
        if noise is not None:
            noise = replace(noise, factors=tuple(map(change, noise.factors)))
        block = self.block
        if block is not None:
            block = tuple(map(min, block, shape)) + shape[len(block) :]
        return replace(self, stated_noise=noise, block=block)


@dataclass(frozen=True)
class Room:
    """In entries: what one read should take, and what may be held in memory."""

    read: int
    resident: float

    @property
    def mixed(self) -> int:
        """The size of a region in which groups are sought."""
        return min(max(self.read, _LEAST_REGION), _MOST_REGION)

    def is_exceeded_by(self, block: Shape, shape: Shape) -> bool:
        return block == shape and math.prod(shape) > self.resident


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
        tensor = Tensor.open(
            self.source, dtype, verbose=self.settings.verbose, allows_fill_values=True
        )
        tensor.check()
        return tensor

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.tensor)

    @property
    def room(self) -> Room:
        dtype = self.tensor.dtype
        return Room(self.source.block_entries(dtype), _resident_bytes() / dtype.itemsize)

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
    if math.prod(shape) * dtype.itemsize <= _resident_bytes():
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def _resident_bytes() -> int:
    return max(memory.resident_bytes(), memory.SMALL_BYTES)
