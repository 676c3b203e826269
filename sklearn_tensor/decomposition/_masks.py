"""Keeping what is made up for a mask, such as land in a map of the sea, out of the components."""

from dataclasses import dataclass

import numpy as np

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._linalg import dominant_signs
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array

# A direction that is weaker than so many epsilons of the strongest is only rounding.
_ROUNDING_EPSILONS = 100


@dataclass(frozen=True)
class SeenBasis:
    """The principal directions of a model outside its mask."""

    #: Each row mixes the model's basis tensors into one of them.
    mixing: Array
    #: Of the training samples' codes in them.
    norms: Array

    @classmethod
    def of(cls, model: Factorization, mask: Array) -> "SeenBasis":
        """`model` has an orthonormal basis."""
        small = model.with_stand_ins()
        whole = windows.everything(small.shape)
        stand_ins = small.expand(whole)
        triangle = np.linalg.qr(stand_ins[:, ~mask].T.astype(float), mode="r")
        vectors, values, _ = np.linalg.svd(np.transpose(triangle))
        is_real = values > _ROUNDING_EPSILONS * np.finfo(model.dtype).eps * values[0]
        count = int(np.count_nonzero(is_real))
        mixing = np.zeros((model.n_components,) * 2)
        mixing[:count] = (vectors[:, :count] / values[:count]).T @ model.encode(stand_ins, whole)
        mixing *= dominant_signs(mixing.T)[:, None]
        norms = np.pad(values[:count], (0, len(mixing) - count))
        return cls(mixing.astype(model.dtype), norms)

    def codes(self, model: Factorization, mask: Array) -> Array:
        """Return the codes of the model's own samples, which ignore the mask."""
        whole = windows.everything(model.shape)
        return model.encode(np.where(mask, 0, model.expand(whole)), whole) @ self.mixing.T


def following_the_rest(data: Array, mask: Array, rank: int, center: bool) -> Array:
    """The masked entries, varying only as the `rank` leading components of the others do.

    They then add no direction of their own to the samples' factor.
    """
    centred = data - data.mean(axis=0) if center else data
    seen = centred[:, ~mask].astype(float)
    vectors, _ = leading_vectors(seen / (np.abs(seen).max() or 1.0), 0, rank)
    made_up = centred[:, mask]
    return data[:, mask] - made_up + vectors @ (vectors.T @ made_up)
