"""One shrunk covariance for each axis of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._solvers.krylov import EXACT_UP_TO, leading_by_krylov
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# Each covariance is measured with the other axes whitened, so each is measured twice.
_SWEEPS = 2
# A long axis keeps so many directions and one variance for the rest, so that its cost is linear.
_MOST_DIRECTIONS = 96
# Some shrinkage keeps every covariance invertible.
_LEAST_SHRINKAGE = 1e-6


@dataclass(frozen=True)
class Covariance:
    """Held by its eigenvectors, so that a long axis with few samples needs no square matrix."""

    vectors: Array
    variances: Array
    #: The variance in all other directions.
    floor: float

    def times(self, array: Array, axis: int, power: float) -> Array:
        """The array, with an axis multiplied by this power of the covariance."""
        if self.vectors.shape[1] == len(self.vectors):
            matrix = (self.vectors * self.variances**power) @ self.vectors.T
            return kernels.mode_product(array, matrix, axis)
        excess = self.vectors * (self.variances**power - self.floor**power)
        inside = kernels.mode_product(array, self.vectors.T, axis)
        return self.floor**power * array + kernels.mode_product(inside, excess, axis)


def times(samples: Array, covariances: Sequence[Covariance | None], power: float) -> Array:
    """For each axis after the first. None leaves one out."""
    for axis, covariance in enumerate(covariances, 1):
        if covariance is not None:
            samples = covariance.times(samples, axis, power)
    return samples


def of_axes(residuals: Array) -> list[Covariance]:
    found: dict[int, Covariance] = {}
    axes = range(1, residuals.ndim)
    for axis in list(axes) * (_SWEEPS if len(axes) > 1 else 1):
        others = [None if other == axis else found.get(other) for other in axes]
        whitened = np.moveaxis(times(residuals, others, -0.5), axis, 1)
        found[axis] = _shrunk(whitened.reshape(len(residuals), residuals.shape[axis], -1))
    return [found[axis] for axis in axes]


def shrinkage(energies: Array, each: float, count: int, length: int) -> float:
    """Ledoit and Wolf's share of the identity, with whole samples as the independent units.

    `energies` is the mean of the samples' scatter matrices, or its eigenvalues.
    `each` is the mean of their squared norms.
    """
    norm = float(np.vdot(energies, energies))
    trace = float(np.trace(energies) if energies.ndim == 2 else energies.sum())
    distance = norm - trace**2 / length
    if distance <= 0:
        return 1.0
    return min(max((each - norm) / count / distance, _LEAST_SHRINKAGE), 1.0)


def principal(rows: Array) -> tuple[Array, Array]:
    """The energies and directions of ``rows rowsᵀ``; for a tall matrix, only those it spans."""
    if len(rows) <= rows.shape[1]:
        return eigh_descending(rows @ rows.T)
    energies, right = eigh_descending(rows.T @ rows)
    is_real = energies > 1e-12 * energies[0]
    return energies[is_real], rows @ right[:, is_real] / np.sqrt(energies[is_real])


def _shrunk(samples: Array) -> Covariance:
    """Of the middle axis, with a mean variance of 1."""
    count, length, width = samples.shape
    rows = kernels.unfold(samples, 1)
    if not rows.any():
        return Covariance(np.eye(length, 1), np.ones(1), 1.0)
    rest = 0.0  # The mean energy of the directions that are not kept.
    if min(rows.shape) > EXACT_UP_TO * _MOST_DIRECTIONS:
        vectors, values = leading_by_krylov(rows, 0, _MOST_DIRECTIONS)
        energies = values**2
        rest = max(kernels.sum_of_squares(rows) - energies.sum(), 0.0) / (length - len(energies))
    else:
        energies, vectors = principal(rows)
    spectrum = np.pad(energies, (0, length - len(energies)), constant_values=rest)
    scatters = samples @ samples.mT if length <= width else samples.mT @ samples
    each = kernels.sum_of_squares(scatters) / count
    share = shrinkage(spectrum / count, each, count, length)
    gain = (1 - share) * length / spectrum.sum()
    return Covariance(vectors, gain * energies + share, gain * rest + share)
