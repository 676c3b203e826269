"""What the algorithms may ask of a tensor, however it is held."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from sklearn_tensor._tensor.windows import replaced
from sklearn_tensor._typing import Array, DType, Shape, Window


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

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def shrunk(self, axis: int, length: int) -> "Profile":
        shape = replaced(self.shape, axis, length)
        return Profile(shape) if math.prod(shape) <= self.room else replace(self, shape=shape)


class TensorLike(Protocol):
    """A real tensor. Below, A is its unfolding along `axis`. `Tensor` documents each call."""

    shape: Shape
    dtype: DType
    ndim: int
    size: int
    eps: float

    def profile(self) -> Profile: ...

    def squared_norm(self) -> float: ...

    def gram(self, axis: int, rotation: Array | None = None) -> Array:
        """``A Aᵀ``."""

    def column_gram(self, axis: int, rotation: Array | None = None) -> Array:
        """``Aᵀ A``."""

    def gram_times(self, axis: int, basis: Array) -> Array:
        """``A Aᵀ basis``."""

    def cross(self, axis: int, other: Array) -> Array:
        """``A Bᵀ``."""

    def cross_piecewise(self, axis: int, piece: Callable[[Window], Array], width: int) -> Array: ...

    def map_rows(self, axis: int, function: Callable[[Array], Array], width: int) -> Array: ...

    def column_energies(self, axis: int, weights: Array | None = None) -> Array: ...

    def columns(self, axis: int, chosen: Array) -> Array: ...

    def project(self, bases: Mapping[int, Array]) -> "TensorLike": ...

    def project_now(self, bases: Mapping[int, Array]) -> Array: ...

    def distance(self, approximation: Callable[[Window], Array]) -> float: ...
