"""Noise that a filter or a projection has gathered in some of the directions of an axis."""

import math

import numpy as np

from sklearn_tensor._artifacts import flats
from sklearn_tensor._noise.residual import Residual
from sklearn_tensor._tensor.sampling import Sampler

_ENTRIES = 1 << 18
_LENGTH = 96
# Less than this is chance.
_LEAST_GAIN = 1.08
# Filtered noise has a flat top: its strongest direction is within this factor of the typical
# one, and it fills this share of the axis. A signal's spectrum keeps on rising.
_FLAT_TOP = 2.1
_LEAST_SHARE = 0.08


def gain(sampler: Sampler, white: Residual) -> float | None:
    """The variance of the noise in the directions that it fills, over its mean variance.

    It is seen in the residual along a `white` axis. None if that looks like signal.
    """
    others = [a for a, length in enumerate(sampler.shape) if a != white.axis and length > 1]
    gains = [_along(sampler, white, axis) for axis in others]
    if None in gains:
        return None
    return math.prod(each or 1.0 for each in gains)


def _along(sampler: Sampler, white: Residual, axis: int) -> float | None:
    first = int(white.rows[0])
    length = min(sampler.shape[axis], _LENGTH)
    size = [1] * len(sampler.shape)
    size[white.axis], size[axis] = int(white.rows[-1]) + 1 - first, length
    starts = {white.axis: first, axis: (sampler.shape[axis] - length) // 2}
    slabs = sampler.tiles(tuple(size), max(_ENTRIES // math.prod(size), 1), starts)[0]
    fibres = np.moveaxis(slabs, (white.axis + 1, axis + 1), (0, 1))[white.rows - first]
    fibres = fibres.reshape(len(fibres), length, -1)
    noise = white.of(fibres)
    # Each fibre gets a norm of 1, so that uneven noise does not pass for correlated noise.
    norms = np.linalg.norm(noise, axis=0)
    flat = flats.in_runs(fibres, axes=(0,))
    live = (norms > 0) & (True if flat is None else ~flat.any(axis=0))
    rows = np.moveaxis(noise * (live / np.where(live, norms, 1)), 1, 0).reshape(length, -1)
    counts = live.sum(axis=1)
    seen = counts >= max(counts.max() / 2, 1)
    if seen.sum() < 2:
        return 1.0
    rows = rows[seen] / np.sqrt(counts[seen])[:, None]
    energies = np.linalg.eigvalsh(rows @ rows.T)
    chance = len(rows) / (white.bulk.width * counts[seen].mean())
    # The fit of the signal took as many directions from the fibres, which shows if they are few.
    typical = float(np.mean(energies**2)) * (1 - white.bulk.signal / len(white.column_std)) - chance
    if typical < _LEAST_GAIN:
        return 1.0
    top = energies[-1] / (1 + math.sqrt(chance / typical)) ** 2
    if top <= _FLAT_TOP * typical and typical <= 1 / _LEAST_SHARE:
        return typical
    return None
