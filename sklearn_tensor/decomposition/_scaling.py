"""Centring and whitening of codes, as learned from those of the training samples."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._typing import Array, DType

# A direction does not vary if its spread is below so many epsilons of the largest code.
_ROUNDING_EPSILONS = 100


@dataclass(frozen=True)
class CodeScaling:
    """An invertible affine map of the codes. The default is the identity.

    The whitening is symmetric (ZCA), so that each code stays as near to its component as it can.
    Where the codes are uncorrelated already, that is the whitening of PCA.
    """

    mean: Array | None = None
    #: The principal directions of the training codes, as columns, and their standard deviations.
    #: A direction in which they do not vary is left out, and scaled as the weakest that does.
    directions: Array | None = None
    stds: Array | None = None

    @classmethod
    def from_codes(cls, codes: Array, center: bool, whiten: bool) -> Self:
        mean = codes.mean(axis=0, dtype=float)
        if not whiten:
            return cls(mean.astype(codes.dtype) if center else None)
        peak = float(np.abs(codes).max()) or 1.0
        directions, values = leading_vectors((codes - mean) / peak, 1, codes.shape[1])
        stds = values / math.sqrt(max(len(codes) - 1, 1))
        varies = stds > _ROUNDING_EPSILONS * np.finfo(codes.dtype).eps
        return cls._whitening(mean, center, directions[:, varies], peak * stds[varies], codes.dtype)

    @classmethod
    def from_moments(
        cls, mean: Array, stand_ins: Array, count: int, center: bool, dtype: DType
    ) -> Self:
        """Whiten `count` codes with this mean, and the sums of products of `stand_ins`."""
        peak = float(np.abs(stand_ins).max()) or 1.0
        rows = stand_ins.astype(float) / peak
        offset = math.sqrt(count) * mean / peak
        energies, directions = eigh_descending(rows.T @ rows - np.outer(offset, offset))
        varies = energies > _ROUNDING_EPSILONS * np.finfo(dtype).eps
        stds = peak * np.sqrt(energies[varies] / max(count - 1, 1))
        return cls._whitening(mean, center, directions[:, varies], stds, dtype)

    @classmethod
    def _whitening(
        cls, mean: Array, center: bool, directions: Array, stds: Array, dtype: DType
    ) -> Self:
        offset = mean.astype(dtype) if center else None
        if len(stds) == 0:
            return cls(offset)
        return cls(offset, directions.astype(dtype), stds.astype(dtype))

    def apply(self, codes: Array) -> Array:
        """Return the scaled codes. The given ones are left as they are."""
        if self.mean is not None:
            codes = codes - self.mean.astype(codes.dtype, copy=False)
        return self._times_stds(codes, -1)

    def invert(self, codes: Array) -> Array:
        codes = self._times_stds(codes, 1)
        if self.mean is not None:
            codes = codes + self.mean.astype(codes.dtype, copy=False)
        return codes

    def _times_stds(self, codes: Array, power: int) -> Array:
        if self.directions is None or self.stds is None:
            return codes
        gains = self.stds**power
        along = codes @ self.directions
        result = along * gains @ self.directions.T
        if len(gains) < codes.shape[1]:
            result += (codes - along @ self.directions.T) * gains[-1]
        return result.astype(codes.dtype, copy=False)
