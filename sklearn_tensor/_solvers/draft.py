"""A Tucker decomposition in the making, and how it becomes a model."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._linalg import dominant_signs
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array

#: A difference of squared norms has enough digits above this many epsilons of them.
TRUSTED_DIFFERENCE = 1e4


@dataclass(frozen=True)
class Draft:
    """Axes that lose nothing may lack a factor still."""

    rank: Rank
    #: In the order in which the axes were shrunk.
    factors: dict[int, Array]
    core: Array
    #: The tensor before each of those steps, where it was kept.
    partials: list[TensorLike] = field(default_factory=list)
    #: Singular values, if the factors are singular vectors of the tensor's own unfoldings.
    spectra: dict[int, Array] | None = None


def sort_factors(tensor: TensorLike, draft: Draft) -> tuple[Tucker, list[Array | None]]:
    """Return the model with each factor's strongest column first, and the singular values."""
    core = draft.core
    factors: list[Array | None] = [None] * tensor.ndim
    spectra: list[Array | None] = [None] * tensor.ndim
    rotations = {}
    small = Tensor.of(core)
    for axis, rank in enumerate(draft.rank):
        if rank is None:
            continue
        if draft.spectra is None:
            found = Unfolding(small, axis).exact(rank, tensor.squared_norm())
            rotation, spectra[axis] = found.vectors, found.values
        else:
            rotation = np.eye(rank)
            spectra[axis] = draft.spectra[axis]
        factor = draft.factors[axis] @ rotation if axis in draft.factors else rotation
        signs = dominant_signs(factor)
        factors[axis] = factor * signs
        rotations[axis] = (rotation * signs).T
    return Tucker(kernels.mode_products(core, rotations), factors), spectra


def discarded(tensor: TensorLike, core: Array) -> float:
    """The squared error of a projection with this core, as a difference of norms."""
    return max(tensor.squared_norm() - kernels.sum_of_squares(core), 0.0)


def squared_error(tensor: TensorLike, model: Factorization, estimate: float) -> float:
    """The error of `model`; `estimate` is a difference of squared norms, good if not small."""
    if estimate > TRUSTED_DIFFERENCE * tensor.eps * tensor.squared_norm():
        return estimate
    return tensor.dense().distance(model.expand)
