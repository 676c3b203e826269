"""What a decomposition of a tensor returns, and the steps that all of them take."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._missing.kriging import Prior
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._tensor.device_tensor import DeviceTensor
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.sparse import SparseTensor
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Window
from sklearn_tensor._validation.sparse import SparseStorage
from sklearn_tensor.decomposition._coder import with_mean
from sklearn_tensor.decomposition._masks import SeenBasis


@dataclass(frozen=True)
class Fit:
    """A model in the units and the dtype of the data."""

    model: Factorization
    mean: Array | None
    relative_error: float
    #: The estimator's own fitted attributes, such as `plan_`, by name.
    attributes: dict[str, Any] = field(default_factory=dict)
    #: The positions that no sample showed, if any, and the basis outside them.
    mask: Array | None = None
    seen_basis: SeenBasis | None = None

    def expand(self, window: Window) -> Array:
        """Return a window of the approximation of the training tensor."""
        return with_mean(self.model.expand(window), self.mean, window)


@dataclass(frozen=True)
class Filled:
    """What the filling of gaps tells the fit that follows it."""

    rank: Rank
    #: The share of the norm that the observed entries have.
    observed: float
    #: Whether any model predicted hidden entries better than their means did.
    shows_signal: bool = True


@dataclass(frozen=True)
class Summary:
    """What stays of the training samples once they are dropped."""

    n_samples: int
    #: What fills the gaps of new samples, if they may have any.
    prior: Prior | None


def open_tensor(storage: Storage, dtype: DType, center: bool, verbose: bool) -> TensorLike:
    if isinstance(storage, SparseStorage):
        return SparseTensor.open(storage.entries(), dtype, center)
    if DeviceTensor.suits(storage, dtype):
        tensor: Tensor = DeviceTensor.checked(storage, dtype)
    else:
        tensor = Tensor.open(storage, dtype, verbose=verbose)
    return tensor.centered() if center else tensor


def relative_error(squared_error: float, tensor: TensorLike) -> float:
    return kernels.ratio(math.sqrt(squared_error), tensor.uncentered_norm())


def cast_model(model: Factorization, tensor: TensorLike, dtype: DType) -> Factorization:
    """Return the model in the units and the dtype of the data."""
    if math.sqrt(tensor.squared_norm()) > float(np.finfo(dtype).max) * tensor.scale:
        raise ValueError(
            f"X is too large for {dtype}: its norm, which the model must hold, overflows. "
            "Divide X by a constant, or convert it to float64."
        )
    return model.cast(tensor.scale, dtype)
