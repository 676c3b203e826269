"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, ...]
#: A box in a tensor: one slice per axis, each with an explicit start and stop.
Window: TypeAlias = tuple[slice, ...]
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
