"""Ridge regression for every penalty at once, from one eigenproblem in the smaller dimension."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._typing import Array

# The penalties, as multiples of the mean squared norm of a sample.
_PENALTIES = np.logspace(-6, 3, 37)
# Directions with less than this share of the strongest one's energy are rounding.
_ROUNDING = 1e-12
# About so many rows are left out in one batch, which bounds the memory.
_BATCH = 2048


@dataclass(frozen=True)
class Groups:
    """The rows that are left out together."""

    #: The numbers of the rows of equally large groups, a group to a line.
    batches: list[Array]
    #: The column that the intercept fits, of unit length.
    constant: Array

    @classmethod
    def of(cls, numbers: Array, weights: Array, among: Array | bool = True) -> "Groups":
        """`numbers` gives each row's group. Only those `among` the rows are ever left out."""
        rows = np.flatnonzero(np.broadcast_to(among, numbers.shape))
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        sizes = np.bincount(numbers)[numbers[rows]]
        batches = []
        for size in np.unique(sizes):
            lines = rows[sizes == size].reshape(-1, size)
            batches += np.array_split(lines, min(lines.size // _BATCH + 1, len(lines)))
        return cls(batches, np.sqrt(weights / weights.sum()))


class Path:
    """The fits of some targets to samples. Both are centred, and times the roots of the weights.

    A choice is the number of a penalty for each target.
    """

    def __init__(self, samples: Array, targets: Array) -> None:
        rows = samples.reshape(len(samples), -1)
        self._samples = samples
        self._rows = rows
        self._targets = targets
        self._is_wide = len(rows) <= rows.shape[1]
        energies, vectors = eigh_descending(rows @ rows.T if self._is_wide else rows.T @ rows)
        is_real = energies > _ROUNDING * energies[0]
        self._energies = energies[is_real]
        self._vectors = vectors[:, is_real]
        if self._is_wide:
            self._inside = self._vectors.T @ targets
        else:
            self._vectors /= np.sqrt(self._energies)
            self._inside = self._vectors.T @ (rows.T @ targets)
        penalties = _PENALTIES[:, None] * (self._energies.sum() / len(rows) or 1.0)
        # For each penalty, the share of each direction that is fitted.
        self._gains = self._energies / (self._energies + penalties)
        unexplained = np.square(targets).sum(axis=0) - self._gains @ self._inside**2
        misfits = (len(rows) - 1) * np.log(np.maximum(unexplained, np.finfo(float).tiny))
        complexity = np.log1p(self._energies / penalties).sum(axis=1, keepdims=True)
        costs = (misfits + complexity).sum(axis=1) / 2
        #: The one penalty for all targets with the most evidence, and minus the logarithm of that.
        self.likeliest = np.full(targets.shape[1], costs.argmin())
        self.cost = float(costs.min())

    def coefficients(self, choice: Array) -> Array:
        """For each target, in the shape of a sample."""
        fitted = self._gains[choice] * self._inside.T
        if self._is_wide:
            flat = fitted / self._energies @ self._vectors.T @ self._rows
        else:
            flat = fitted @ self._vectors.T
        return flat.reshape(len(choice), *self._samples.shape[1:])

    def losses(self, groups: Groups) -> Array:
        """The squared error on groups that were left out, for each penalty and each target."""
        losses = np.zeros((len(_PENALTIES), self._targets.shape[1]))
        for _, penalty, errors in self._left_out(groups, np.arange(len(_PENALTIES))):
            losses[penalty] += np.square(errors).sum(axis=0)
        return losses

    def errors(self, groups: Groups, choice: Array) -> Array:
        """Of each row, in a fit without its group. They are 0 where it is never left out."""
        result = np.zeros_like(self._targets)
        for rows, penalty, errors in self._left_out(groups, np.unique(choice)):
            result[rows] += errors * (choice == penalty)
        return result

    def _left_out(self, groups: Groups, penalties: Array) -> Iterator[tuple[Array, int, Array]]:
        """``(I - H)⁻¹ r``, for each group's residuals r and its block H of the hat matrix."""
        for lines in groups.batches:
            directions = self._vectors[lines] if self._is_wide else self._turned(lines)
            basis = np.dstack([directions, groups.constant[lines]])
            flat = directions.reshape(lines.size, directions.shape[2])
            for penalty in penalties:
                gains = self._gains[penalty]
                residuals = self._targets[lines.ravel()] - flat @ (gains[:, None] * self._inside)
                stack = residuals.reshape(*lines.shape, -1)
                errors = _without_own_fit(basis, np.append(gains, 1), stack)
                yield lines.ravel(), penalty, errors.reshape(residuals.shape)

    def _turned(self, lines: Array) -> Array:
        directions = self._rows[lines.ravel()] @ self._vectors
        return directions.reshape(*lines.shape, directions.shape[1])


def _without_own_fit(basis: Array, gains: Array, residuals: Array) -> Array:
    """``(I - B diag(gains) Bᵀ)⁻¹ r`` for each of a stack, by way of B's smaller Gram matrix."""
    _, count, width = basis.shape
    if count == 1:
        return residuals / (1 - np.square(basis[:, 0]) @ gains)[:, None, None]
    damped = basis * gains
    if count <= width:
        return np.linalg.solve(np.eye(count) - damped @ basis.mT, residuals)
    inside = np.linalg.solve(np.eye(width) - basis.mT @ damped, basis.mT @ residuals)
    return residuals + damped @ inside
