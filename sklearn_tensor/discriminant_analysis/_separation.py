"""How the classes differ, against the spread within them."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array
from sklearn_tensor.discriminant_analysis import _covariances
from sklearn_tensor.discriminant_analysis._covariances import Covariance

#: A direction that is used at all counts with at least this gain.
LEAST_GAIN = 0.1
# A slice whose spread is below this share of its values is constant, but for rounding.
_CONSTANT = 1e-12
# A sample is wild if it is this many times as far from the median of so many as is usual.
_MEDIAN_OF = 31
_WILD = 5


@dataclass(frozen=True)
class Directions:
    """Of one axis of the whitened class means, strongest first."""

    vectors: Array
    #: The share of each that is not chance.
    gains: Array


@dataclass(frozen=True)
class Separation:
    mean: Array
    #: It gives every slice of every axis the same spread within classes.
    scale: Array
    means: Array
    #: Each class's share of the weight.
    shares: Array
    #: Of the scaled samples from the means of their classes, times the roots of their weights.
    residuals: Array
    covariances: list[Covariance]
    whitened_means: Array
    directions: list[Directions]


def measure(samples: Array, classes: Array, weights: Array) -> Separation:
    """`classes` numbers them from 0."""
    counts = np.bincount(classes)
    weights = weights / weights.mean()
    members = (classes == np.arange(len(counts))[:, None]) * weights
    shares = members.mean(axis=1)
    samples = _with_wild_ones_pulled_in(samples, classes)
    # Each entry has a peak of its own, so that no unit overflows or drowns another.
    peaks = np.abs(samples).max(axis=0)
    peaks[peaks == 0] = 1
    residuals = samples / peaks
    means = np.tensordot(members / members.sum(axis=1, keepdims=True), residuals, 1)
    mean = np.tensordot(shares, means, 1)
    residuals -= means[classes]
    residuals *= np.sqrt(weights).reshape(-1, *[1] * mean.ndim)
    spreads = np.sqrt(np.einsum("i...,i...->...", residuals, residuals) / len(classes))
    scale = _even_scale(np.where(spreads > _CONSTANT, spreads, 0) * peaks, peaks)
    residuals *= peaks / scale
    within = _covariances.of_axes(residuals)
    whitened_means = _covariances.times((means - mean) * (peaks / scale), within, -0.5)
    freedom = max(len(classes) - len(counts), 1) * mean.size
    variance = kernels.sum_of_squares(_covariances.times(residuals, within, -0.5)) / freedom
    # With each mean times this, chance alone gives entries of variance 1.
    strengths = np.sqrt(counts / max(variance, _CONSTANT)).reshape(-1, *[1] * mean.ndim)
    directions = [_directions(whitened_means * strengths, axis) for axis in range(1, samples.ndim)]
    return Separation(
        mean * peaks, scale, means * peaks, shares, residuals, within, whitened_means, directions
    )


def _with_wild_ones_pulled_in(samples: Array, classes: Array) -> Array:
    """One trial with a huge artefact would set the mean of its class, and every covariance."""
    some = samples[np.linspace(0, len(samples) - 1, min(len(samples), _MEDIAN_OF)).astype(int)]
    centre = np.median(some, axis=0)
    spreads = np.median(np.abs(some - centre), axis=0)
    deviations = np.abs(samples - centre) / np.where(spreads > 0, spreads, np.inf)
    distances = deviations.reshape(len(samples), -1).mean(axis=1)
    usual = [np.median(distances[classes == c]) for c in range(classes.max() + 1)]
    limits = _WILD * np.maximum(usual, max(np.median(distances), 1.0))[classes]
    if (distances <= limits).all():
        return samples
    shares = np.where(distances > limits, limits / _WILD / np.maximum(distances, limits), 1.0)
    return centre + (samples - centre) * shares.reshape(-1, *[1] * centre.ndim)


def _even_scale(spreads: Array, peaks: Array) -> Array:
    scale = np.full(spreads.shape, spreads.max() or peaks.max())
    for axis in range(spreads.ndim):
        others = tuple(other for other in range(spreads.ndim) if other != axis)
        of_slices = np.sqrt(np.square(spreads / scale).mean(others, keepdims=True))
        scale *= np.where(of_slices > 0, of_slices, 1.0)
    return scale


def _directions(means: Array, axis: int) -> Directions:
    """With Gavish and Donoho's gains, which are best for a matrix under white noise."""
    rows = kernels.unfold(means, axis)
    energies, vectors = _covariances.principal(rows)
    if len(energies) == 0:
        return Directions(np.eye(len(rows), 1), np.zeros(1))
    # The means are centred, which takes one of them away.
    short, long = sorted([len(rows), rows.shape[1] * (len(means) - 1) / len(means)])
    ratio = short / long
    edge = (1 + math.sqrt(ratio)) ** 2
    strengths = np.maximum(energies / long, edge)
    gains = np.sqrt(np.maximum((strengths - ratio - 1) ** 2 - 4 * ratio, 0)) / strengths
    return Directions(vectors, np.where(strengths > edge, gains, 0.0))
