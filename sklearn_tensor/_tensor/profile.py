"""What a planner may know of a tensor: its shape and its storage, but no value."""

import math
from dataclasses import dataclass, replace

from sklearn_tensor._tensor.windows import replaced
from sklearn_tensor._typing import Shape


@dataclass(frozen=True)
class Profile:
    """All that a plan may depend on. The defaults describe an array in memory."""

    shape: Shape
    #: What a pass costs for each entry beyond its arithmetic, in multiply-adds.
    read_cost: int = 0
    #: The axes whose whole fibres no block can hold, as a Gram matrix needs them.
    cut_axes: frozenset[int] = frozenset()
    #: Those of them on which it would be very slow to start.
    slow_axes: frozenset[int] = frozenset()
    #: How many entries of this dtype may be brought into memory.
    room: float = math.inf
    is_sparse: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def shrunk(self, axis: int, length: int) -> "Profile":
        shape = replaced(self.shape, axis, length)
        if math.prod(shape) <= self.room:
            return Profile(shape)
        return replace(self, shape=shape)
