"""Priors on the coefficients, with a covariance that is a product over the axes.

Each is given by a symmetric root for some axes. Ridge under it is plain ridge on the samples times
those roots, and its coefficients are those of that fit, times the roots again.
"""

import numpy as np

from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array
from sklearn_tensor.linear_model._ridge import Path

# An axis that is longer than this gets no prior, which would cost more than the fit.
_LONGEST = 512
# How far neighbours are alike, as shares of the axis, and the gain in log evidence that is needed.
_LENGTHS = (0.03, 0.2, 1.5)
_LEAST_GAIN = 1.0
# A learned prior is refined so often, and keeps this floor so that no direction is lost for good.
_ROUNDS = 3
_FLOOR = 0.1


def axes_of(samples: Array) -> list[int]:
    return [axis for axis in range(1, samples.ndim) if 1 < samples.shape[axis] <= _LONGEST]


def smooth(samples: Array, targets: Array, cost: float) -> dict[int, Array]:
    """``exp(-distance / length)`` on each axis where that lowers `cost`, the plain fit's."""
    roots = {}
    for axis in axes_of(samples):
        places = np.arange(samples.shape[axis]) / samples.shape[axis]
        distances = np.abs(places[:, None] - places)
        trials = [_root(np.exp(-distances / length)) for length in _LENGTHS]
        costs = [Path(kernels.mode_product(samples, root, axis), targets).cost for root in trials]
        if min(costs) < cost - _LEAST_GAIN:
            cost = min(costs)
            roots[axis] = trials[costs.index(cost)]
            samples = kernels.mode_product(samples, roots[axis], axis)
    return roots


def learned(samples: Array, targets: Array) -> tuple[dict[int, Array], Array]:
    """On each axis, the Gram matrix of the last coefficients; and the last choice of penalties.

    Half of what is off its diagonal is dropped, since that is the least certain part.
    """
    roots: dict[int, Array] = {}
    for _ in range(_ROUNDS):
        coefficients, choice = _likeliest(samples, targets, roots)
        for axis in axes_of(samples):
            gram = kernels.gram(coefficients, axis)
            gram /= np.trace(gram) / len(gram) or 1.0
            roots[axis] = _root((gram + np.diag(np.diag(gram) + 2 * _FLOOR)) / 2)
    return roots, choice


def _likeliest(samples: Array, targets: Array, roots: dict[int, Array]) -> tuple[Array, Array]:
    path = Path(kernels.mode_products(samples, roots), targets)
    return kernels.mode_products(path.coefficients(path.likeliest), roots), path.likeliest


def _root(covariance: Array) -> Array:
    variances, vectors = eigh_descending(covariance)
    return (vectors * np.sqrt(variances)) @ vectors.T
