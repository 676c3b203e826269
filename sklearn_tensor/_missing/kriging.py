"""Filling new samples, each alone, under the covariance of earlier ones."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array

_MOST_RANK = 512
# Samples of up to this size, if they are many, get a full covariance and not one for each axis.
_FULL_SIZE = 256
# With fewer samples, a variance is the product of its axes', which has less chance in it.
_MANY = 8
# Conjugate gradients end after so many steps, or at this share of the first residual.
_STEPS = 200
_TOLERANCE = 1e-7
_BATCH_ENTRIES = 1 << 18


@dataclass(frozen=True)
class Prior:
    """Independent entries in a basis for each axis, plus white noise."""

    mean: Array
    bases: dict[int, Array]
    #: The variance of each entry over that of the noise.
    ratios: Array

    def filled(self, samples: Array) -> Array:
        """A copy, whose observed entries are as they were."""
        result = samples.copy()
        rows = np.flatnonzero(np.isnan(samples).reshape(len(samples), -1).any(axis=1))
        step = max(1, _BATCH_ENTRIES // self.mean.size)
        for first in range(0, len(rows), step):
            batch = samples[rows[first : first + step]]
            expected = self._expected(batch.reshape(-1, *self.mean.shape)).reshape(batch.shape)
            result[rows[first : first + step]] = np.where(np.isnan(batch), expected, batch)
        return result

    def _expected(self, samples: Array) -> Array:
        """By conjugate gradients, with each sample's own steps and end."""
        seen = ~np.isnan(samples)
        count = len(samples)
        centred = np.where(seen, samples - self.mean, 0.0)
        units = np.abs(centred).max(axis=tuple(self.bases), keepdims=True) + 1e-300
        rows = {axis: basis.T for axis, basis in self.bases.items()}
        inverse = 1 / self.ratios.ravel()

        def project(full: Array) -> Array:
            return kernels.mode_products(full, rows).reshape(len(full), -1)

        def expand(cores: Array) -> Array:
            return kernels.mode_products(cores.reshape(-1, *self.ratios.shape), self.bases)

        scaling = 1 / (seen.reshape(count, -1).mean(axis=1, keepdims=True) + inverse)
        residual = project(centred / units)
        cores = np.zeros_like(residual)
        direction = residual * scaling
        size = np.vecdot(residual, direction)
        goal = _TOLERANCE**2 * size
        for _ in range(_STEPS):
            if not len(live := np.flatnonzero(size > goal)):
                break
            step = direction[live]
            image = project(expand(step) * seen[live]) + step * inverse
            length = (size[live] / np.vecdot(step, image))[:, None]
            cores[live] += length * step
            residual[live] -= length * image
            scaled = residual[live] * scaling[live]
            new_size = np.vecdot(residual[live], scaled)
            direction[live] = scaled + (new_size / size[live])[:, None] * step
            size[live] = new_size
        return expand(cores) * units + self.mean


def prior_of(samples: Array, noise_std: float) -> Prior:
    """From complete samples."""
    count = len(samples)
    size = samples[0].size
    if size <= min(_FULL_SIZE, count / 4):
        samples = samples.reshape(count, size)
    mean = samples.mean(axis=0, dtype=float)
    centred = samples - mean
    unit = float(np.abs(centred).max()) or 1.0
    centred = np.ascontiguousarray(centred / unit)
    bases = {}
    for axis in range(1, samples.ndim):
        vectors, values = leading_vectors(centred, axis, _MOST_RANK)
        bases[axis] = vectors[:, : max(np.count_nonzero(values > 1e-6 * values[0]), 1)]
    variances = np.square(Tensor.of(centred).project_now(bases)).mean(axis=0)
    if count < _MANY and (total := variances.sum()):
        shares = (sums / total for sums in kernels.slice_sums(variances))
        variances = total * math.prod(np.ix_(*shares))
    noise = max((noise_std / unit) ** 2, 1e-12 * variances.max(), 1e-200)
    return Prior(mean, bases, np.maximum(variances / noise, 1e-12))
