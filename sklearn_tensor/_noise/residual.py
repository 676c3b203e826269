"""What is left along one axis once its signal is gone, and how that varies."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, fdtri, polygamma

from sklearn_tensor._artifacts import units
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._noise.bulk import Bulk, bulk_of
from sklearn_tensor._noise.spectra import CHANNELS, Sample
from sklearn_tensor._typing import Array

#: Levels whose logarithms scatter less than this count as one.
EVEN = 0.08
#: One level plainly cannot serve this scatter, and texture does not reach it.
PLAINLY_UNEVEN = 0.3
_ROUNDS = 3
# A Gram matrix with eigenvalues this far apart has lost rank.
_SINGULAR = 1e-12
#: Beyond this quantile, the levels of single fibres may be signal that the others lack.
COMMON = 0.8
# An entry is a glint if noise at the level of the rest of its fibre makes it so seldom.
_GLINT_CHANCE = 1e-6
# In a larger share of the fibres, such entries are the noise itself, as rare counts are.
_MOST_GLINTS = 0.2
# At least this share of a row's noise is taken to lie outside the signal.
_LEAST_SPARE = 1e-3


@dataclass(frozen=True)
class Residual:
    """A sample's noise is about ``row_std[:, None] * column_std``, the latter around 1."""

    axis: int
    rows: Array
    row_std: Array
    column_std: Array
    #: Orthonormal directions of the signal, once the rows are divided by `row_std`.
    signal: Array
    bulk: Bulk
    #: What was taken off each row.
    mean: Array

    @property
    def level(self) -> float:
        return float(np.exp(np.log(self.row_std).mean()))

    @property
    def scatter(self) -> float:
        return max(self.row_scatter, self.column_scatter)

    @property
    def row_scatter(self) -> float:
        return scatter(self.row_std, len(self.column_std) - self.bulk.signal)

    @property
    def column_scatter(self) -> float:
        """Without the outliers, unless they cannot be signal."""
        levels = self.column_std
        if not self.bulk.is_pure:
            levels = np.minimum(levels, np.quantile(levels, COMMON))
        return scatter(levels, self.bulk.width)

    @property
    def has_uneven_fibres(self) -> bool:
        """Where the signal fills most directions, texture too makes the fibres differ a little."""
        is_narrow = self.bulk.width < self.bulk.signal
        return self.column_scatter > (PLAINLY_UNEVEN if is_narrow else EVEN)

    def of(self, fibres: Array) -> Array:
        """The noise of these fibres, which lie along the first axis, in units of `row_std`."""
        rows = (fibres.reshape(len(fibres), -1) - self.mean[:, None]) / self.row_std[:, None]
        rows -= self.signal @ (self.signal.T @ rows)
        return rows.reshape(fibres.shape)

    def levels_of(self, fibres: Array) -> Array:
        """The same fibres' levels. An entry that outweighs all the rest is a glint, not noise."""
        squares = np.square(self.of(fibres)).reshape(len(fibres), -1)
        energies = squares.sum(axis=0)
        # What the fibre's energy would lose if an entry were left out of the fit.
        spare = np.maximum(1 - np.square(self.signal).sum(axis=1), _LEAST_SPARE)
        strongest = (squares / spare[:, None]).max(axis=0)
        width = self.bulk.width
        rest = np.maximum(energies - strongest, 0) / max(width - 1, 1)
        unlikely = fdtri(1, max(width - 1, 1), 1 - _GLINT_CHANCE)
        has_glint = (rest > 0) & (strongest > unlikely * rest)
        has_glint &= has_glint.mean() < _MOST_GLINTS
        return np.sqrt(np.where(has_glint, rest, energies / width)).reshape(fibres.shape[1:])


def fit(sample: Sample, axis: int) -> Residual | None:
    """None if the axis is too short, long or singular.

    Each round divides the sample by the levels so far, takes away its signal, and corrects the
    levels of rows and columns by what is left in them.
    """
    if not CHANNELS < len(sample.matrix) <= sample.matrix.shape[1]:
        return None
    # A mean across columns in different units would swamp the smaller, so then it counts as signal.
    matrix = sample.matrix + sample.mean[:, None]
    mean = np.zeros(len(matrix))
    if not units.in_larger_units(np.abs(matrix / np.abs(matrix).max()).mean(axis=0)).any():
        matrix = sample.matrix
        mean = sample.mean
    unit = np.abs(matrix).max(axis=1)
    if not unit.all():
        return None
    matrix = matrix / unit[:, None]
    columns = _at_least(np.sqrt(np.mean(matrix**2, axis=0)))
    if not units.in_larger_units(columns).any():  # Only a change of units is evened out unseen.
        columns = np.ones_like(columns)
    rows = _regression_std(matrix / columns, sample.rounding / unit)
    if rows is None:
        return None
    for _ in range(_ROUNDS):
        even = matrix / rows[:, None] / columns
        energies, vectors = eigh_descending(even @ even.T)
        bulk = bulk_of(np.sqrt(np.maximum(energies, _SINGULAR**2)), even.shape[1])
        noise = vectors[:, bulk.signal :]
        squares = (noise @ (noise.T @ even)) ** 2
        by_column = np.sqrt(_at_least(squares.sum(axis=0)) / bulk.width)
        by_column /= math.exp(np.log(by_column).mean() - log_bias(bulk.width))
        spare = np.maximum((noise**2).sum(axis=1), _LEAST_SPARE) * (even.shape[1] - bulk.signal)
        measured = columns * by_column
        steps = np.ones_like(columns)
        if (spread := scatter(by_column, bulk.width)) > EVEN:
            trust = spread**2 / (spread**2 + log_variance(bulk.width))
            steps = by_column**trust
        by_row = np.sqrt(_at_least((squares / steps**2).sum(axis=1) / spare))
        if bulk.width < bulk.signal:  # So few directions say less of a row than the regression.
            by_row[:] = math.sqrt(np.mean(by_row**2))
        before = rows
        rows = rows * by_row
        columns = columns * steps
        if spread <= EVEN and np.log(by_row).std() < EVEN:
            break
    middle = math.exp(np.log(columns).mean())
    signal = np.linalg.qr(vectors[:, : bulk.signal] * (before / rows)[:, None])[0]
    row_std = rows * unit * middle
    return Residual(axis, sample.rows, row_std, measured / middle, signal, bulk, mean)


def scatter(levels: Array, freedom: float) -> float:
    """The standard deviation of the logarithms of measured levels, beyond chance."""
    return math.sqrt(max(np.log(levels).var() - log_variance(max(freedom, 1)), 0.0))


def log_variance(freedom: float) -> float:
    """Of the logarithm of a level that was measured on so many entries."""
    return float(polygamma(1, freedom / 2)) / 4


def log_bias(freedom: float) -> float:
    return float(digamma(freedom / 2) - math.log(freedom / 2)) / 2


def _regression_std(matrix: Array, rounding: Array) -> Array | None:
    """What the other rows cannot predict of each: from the diagonal of the inverse Gram matrix."""
    norms = np.linalg.norm(matrix, axis=1)
    energies, vectors = eigh_descending(matrix @ matrix.T / norms / norms[:, None])
    if energies[-1] < _SINGULAR * energies[0]:
        return None
    freedom = matrix.shape[1] - len(matrix) + 1
    std = norms / np.sqrt((vectors**2 @ (1 / energies)) * freedom)
    return std if np.median(std / rounding) > 1 else None


def _at_least(sizes: Array) -> Array:
    return np.maximum(sizes, np.finfo(float).eps * sizes.max())
