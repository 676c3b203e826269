"""Offsets that are constant along one axis, as the detectors of a scanner leave them."""

import math

import numpy as np
from scipy import ndimage

from sklearn_tensor._linalg import eigh_descending, noise_edge
from sklearn_tensor._noise.spectra import CHANNELS
from sklearn_tensor._typing import Array

# A direction of the bands is signal from this many times the largest energy that noise gives.
_SIGNAL = 2
# The other bands can predict a band if the signal takes at most this share of their directions.
_MOST_RANK = 0.85
_FEWEST_BANDS = 8
_MOST_BANDS = 1024
_ROUNDS = 8
# Without bands, a pattern that is smoother than this many lines is taken for the scene.
_SCENE_LINES = 6
# Stripes are plain if a few lines, at most this share, hold most of their energy,
_FEW_LINES = 0.05
_MOST_ENERGY = 0.7
# if that is this share of the noise's,
_OF_THE_NOISE = 0.3
# if this share of it shows against the neighbouring lines,
_SHARP = 0.3
# and if the bands predict the usual line to within so many times the variance of its mean.
_PREDICTED = 3
# On a shorter line, any detail of the scene shifts the mean as a stripe does.
_SHORTEST_LINE = 24


def offsets(array: Array, along: int) -> Array:
    """The stripes, in a shape that broadcasts to the array."""
    unit = float(np.abs(array).max()) or 1.0
    scaled = np.divide(array, unit, dtype=float)
    found = _by_bands(scaled, along)
    if found is None:
        return _by_neighbours(scaled, along) * unit
    stripes, std = found
    return stripes * std * unit


def are_plain(array: Array, along: int) -> bool:
    if array.shape[along] < _SHORTEST_LINE:
        return False
    scaled = array / (np.abs(array).max() or 1.0)
    found = _by_bands(scaled, along)
    if found is None:
        return False
    stripes, std = found
    squares = np.sort(np.square(stripes), axis=None)
    in_few = squares[-math.ceil(_FEW_LINES * len(squares)) :].sum() / len(squares)
    is_sparse = in_few > _MOST_ENERGY * squares.mean()
    is_predicted = np.median(squares) < _PREDICTED / array.shape[along]
    # The bands miss a little of a smooth field too, but only a stripe stands out of its neighbours.
    lines = scaled.mean(axis=along, keepdims=True)
    steps = (lines - ndimage.median_filter(lines, 3, axes=[a]) for a in range(array.ndim))
    is_sharp = max(np.mean(step / std * stripes) for step in steps) > _SHARP * squares.mean()
    return bool(is_sharp and is_sparse and is_predicted and in_few > _OF_THE_NOISE)


def _by_bands(array: Array, along: int) -> tuple[Array, Array] | None:
    """The stripes in units of the noise, and the noise of each band.

    What varies along the lines has no stripes, so it gives the true subspace of the bands. A
    robust fit of each line's mean within that subspace leaves the stripes.
    """
    varying = array - array.mean(axis=along, keepdims=True)
    others = [a for a, n in enumerate(array.shape) if a != along and n > 1]
    options = [(axis, _subspace(varying, axis)) for axis in others if len(others) > 1]
    usable = [(axis, found) for axis, found in options if found is not None]
    if not usable:
        return None
    bands, (basis, std) = min(usable, key=lambda pair: pair[1][0].shape[1] / len(pair[1][0]))
    lines = np.moveaxis(array.mean(axis=along, keepdims=True), bands, -1)
    means = lines.reshape(-1, len(basis))
    means = (means - np.median(means, axis=0)) / std
    weights = np.ones_like(means)
    for _ in range(_ROUNDS):
        normal = (basis.T * weights[:, None]) @ basis
        codes = np.linalg.pinv(normal, hermitian=True) @ ((weights * means) @ basis)[..., None]
        rest = means - codes[..., 0] @ basis.T
        rest -= np.median(rest, axis=0)
        weights = 1 / (1 / array.shape[along] + np.square(rest))

    def in_place(rows: Array) -> Array:
        return np.moveaxis(np.broadcast_to(rows, means.shape).reshape(lines.shape), -1, bands)

    return in_place(rest), in_place(std)


def _subspace(varying: Array, axis: int) -> tuple[Array, Array] | None:
    """The directions of the signal in units of the noise, and the noise of each slice."""
    length = varying.shape[axis]
    count = varying.size // length
    if not _FEWEST_BANDS <= length <= min(_MOST_BANDS, count // 4):
        return None
    rows = np.moveaxis(varying, axis, 0).reshape(length, -1)
    gram = rows @ rows.T
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1
    precisions = np.diag(np.linalg.inv(gram / norms / norms[:, None] + 1e-12 * np.eye(length)))
    std = norms / np.sqrt(precisions * (count - length))
    energies, vectors = eigh_descending(gram / std / std[:, None])
    rank = np.count_nonzero(energies > _SIGNAL * noise_edge(length, count) ** 2)
    if not 0 < rank <= _MOST_RANK * length:
        return None
    return vectors[:, :rank], std


def _by_neighbours(array: Array, along: int) -> Array:
    """From the median step between neighbouring lines, which the scene's edges hardly move."""
    others = [a for a, length in enumerate(array.shape) if a != along and length > CHANNELS]
    if not others:
        return np.zeros((1,) * array.ndim)
    across = max(others, key=lambda axis: array.shape[axis])
    steps = np.diff(array, axis=across, prepend=array.take([0], across))
    profile = np.cumsum(np.median(steps, axis=along, keepdims=True), axis=across)
    scene = ndimage.median_filter(profile, 2 * _SCENE_LINES + 1, axes=(across,), mode="reflect")
    return profile - ndimage.gaussian_filter1d(scene, _SCENE_LINES / 3, across)
