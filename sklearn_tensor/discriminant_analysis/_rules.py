"""From the separation of the classes to features, and to a linear classifier."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._linalg import dominant_signs, eigh_descending
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array
from sklearn_tensor.discriminant_analysis import _covariances
from sklearn_tensor.discriminant_analysis._separation import LEAST_GAIN, Separation

# Real covariances are not quite a product over the axes. So the classifier whitens the axes only
# by this power, in place of a half, and leaves the rest to one covariance of whole samples.
_WHITENING = 1 / 3
# The class means do not span a direction with less than this share of the first one's energy.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Rule:
    """Each class's weights and offset, for samples less their mean."""

    weights: Array
    offsets: Array
    #: The products of the class means with each other, where the spread within classes is white.
    products: Array

    def scores(self, centred: Array) -> Array:
        rows = centred.reshape(len(centred), -1)
        return rows @ self.weights.reshape(len(self.weights), -1).T + self.offsets

    def discriminants(self, shares: Array) -> Array:
        """Fisher's directions, as columns: the most telling first, and of unit spread."""
        weights = self.weights.reshape(len(self.weights), -1)
        count = min(len(weights) - 1, weights.shape[1])
        roots = np.sqrt(shares)[:, None]
        energies, vectors = eigh_descending(roots * self.products * roots.T)
        lengths = np.sqrt(np.where(energies > _ROUNDING * energies[0], energies, np.inf))
        mixtures = roots * vectors * np.where(vectors[-1] < 0, -1, 1) / lengths
        return weights.T @ mixtures[:, :count]


def factors(found: Separation, ranks: Sequence[int | str | None]) -> list[Array]:
    """For each axis, columns that whiten it, keep its telling directions, and weigh them."""
    result = []
    for covariance, directions, rank in zip(
        found.covariances, found.directions, ranks, strict=True
    ):
        if rank == "auto":
            count = max(int(np.count_nonzero(directions.gains)), 1)
            weights = np.append(max(directions.gains[0], LEAST_GAIN), directions.gains[1:count])
        else:
            assert not isinstance(rank, str)
            weights = np.maximum(directions.gains[:rank], LEAST_GAIN)
        factor = covariance.times(directions.vectors[:, : len(weights)] * weights, 0, -0.5)
        result.append(factor * dominant_signs(factor))
    return result


def linear_rule(found: Separation) -> Rule:
    """Linear discriminant analysis of the denoised class means."""
    means = found.whitened_means
    for axis, directions in enumerate(found.directions, 1):
        gains = np.maximum(directions.gains, LEAST_GAIN) ** (1 / len(found.directions))
        inside = kernels.mode_product(means, directions.vectors.T, axis)
        means = kernels.mode_product(inside, directions.vectors * gains, axis)
    means = _covariances.times(means, found.covariances, 0.5 - _WHITENING)
    residuals = _covariances.times(found.residuals, found.covariances, -_WHITENING)
    rows = means.reshape(len(means), -1)
    solved = _over_covariance(rows, residuals.reshape(len(residuals), -1))
    products = solved @ rows.T
    offsets = np.log(found.shares) - np.diag(products) / 2
    weights = _covariances.times(solved.reshape(means.shape), found.covariances, -_WHITENING)
    return Rule(weights / found.scale, offsets, products)


def _over_covariance(rows: Array, residuals: Array) -> Array:
    """The rows over the residuals' shrunk covariance, by way of the smaller Gram matrix."""
    count, size = residuals.shape
    is_tall = count >= size
    gram = (residuals.T @ residuals if is_tall else residuals @ residuals.T) / count
    each = float(np.mean(np.vecdot(residuals, residuals) ** 2))
    share = _covariances.shrinkage(gram, each, count, size)
    # Where nothing varies within a class, the classifier is as sure as rounding allows.
    ridge = share * (float(np.trace(gram)) / size or 1e-12)
    shrunk = (1 - share) * gram + ridge * np.eye(len(gram))
    if is_tall:
        return np.linalg.solve(shrunk, rows.T).T
    mixture = np.linalg.solve(shrunk, residuals @ rows.T).T
    return (rows - (1 - share) / count * mixture @ residuals) / ridge
