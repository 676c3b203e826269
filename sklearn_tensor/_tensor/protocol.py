"""What Krylov steps and sweeps may ask of a tensor, dense or sparse."""

from collections.abc import Mapping
from typing import Protocol

from sklearn_tensor._tensor.profile import Profile
from sklearn_tensor._tensor.tensor import Tensor
from sklearn_tensor._typing import Array, DType, Shape


class TensorLike(Protocol):
    """A real tensor. Below, A is its unfolding along `axis`. `Tensor` documents each call."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> DType: ...

    @property
    def ndim(self) -> int: ...

    @property
    def size(self) -> int: ...

    @property
    def eps(self) -> float: ...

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

    def project(self, bases: Mapping[int, Array]) -> "TensorLike": ...

    def project_now(self, bases: Mapping[int, Array]) -> Array: ...

    def dense(self) -> Tensor:
        """The same numbers, for work on single entries. It refuses a size beyond the memory."""
