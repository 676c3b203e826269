"""The only code that reads the big array: a few operations, as sums over blocks."""

from sklearn_tensor._tensor.tensor import Tensor

__all__ = ["Tensor"]
