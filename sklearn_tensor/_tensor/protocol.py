"""What Krylov steps and sweeps may be given: a tensor, dense or sparse."""

from sklearn_tensor._tensor.sparse import SparseTensor
from sklearn_tensor._tensor.tensor import Tensor

#: Only the calls that both have may be used. They mean what those of `Tensor` do.
TensorLike = Tensor | SparseTensor
