"""What every factorization can do."""

from abc import ABC, abstractmethod
from typing import Self

from sklearn_tensor._typing import Array, DType, Shape, Window


class Factorization(ABC):
    """A tensor in factored form, whose samples lie in a subspace with a factored basis."""

    shape: Shape
    dtype: DType
    n_components: int

    @property
    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """Everything that defines it, by name."""

    @property
    @abstractmethod
    def multilinear_rank(self) -> tuple[int | None, ...]:
        """The rank of a Tucker model that can hold it; None for an axis left whole."""

    @abstractmethod
    def encode(self, block: Array, window: Window) -> Array:
        """The share of a block in the least-squares codes of its samples."""

    @abstractmethod
    def decode(self, codes: Array, window: Window) -> Array:
        """The samples that have these codes, within ``window[1:]``."""

    @abstractmethod
    def expand(self, window: Window, samples: slice | Array | None = None) -> Array:
        """A window of the tensor; `samples` takes the place of ``window[0]``."""

    @abstractmethod
    def with_stand_ins(self) -> Self:
        """The same basis, with a few made-up samples whose codes have the same norms."""

    @abstractmethod
    def cast(self, scale: float, dtype: DType) -> Self:
        """The factorization of the tensor divided by `scale`, stored as `dtype`."""
