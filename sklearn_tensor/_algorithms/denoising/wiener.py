"""A Wiener filter on half-overlapping blocks, for data with a noise of 1.

It learns its bases from an estimate, so unlike the cosines it needs no smooth axis.
"""

import math

import numpy as np

from sklearn_tensor._algorithms.denoising import patches
from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array

_BLOCK_ENTRIES = 512
_BATCH_ENTRIES = 1 << 17


def refit(noisy: Array, pilot: Array) -> Array:
    """Wiener gains on each block, in the HOSVD bases of the pilot's block."""
    block = patches.box(noisy.shape, _BLOCK_ENTRIES)
    shape = noisy.shape
    level = pilot.mean()
    first = [windows.starts(n, side, side // 2) for n, side in zip(shape, block, strict=True)]
    corners = patches.flat_index(shape, first)
    offsets = patches.offsets(shape, block)
    taper = np.ravel(math.prod(np.ix_(*map(_taper, block)))).astype(noisy.dtype)
    total, weights = np.zeros((2, noisy.size), noisy.dtype)
    noisy = noisy - level
    pilot = pilot - level
    for batch in np.array_split(corners, -(-len(corners) * len(offsets) // _BATCH_ENTRIES)):
        index = batch[:, None] + offsets
        bases = []
        core = noisy.take(index)
        guide = pilot.take(index)
        for side in block:
            rows = guide.reshape(len(batch), side, -1)
            bases.append(np.linalg.eigh(rows.copy() @ rows.mT)[1])
            core, guide = (z.reshape(rows.shape).mT @ bases[-1] for z in (core, guide))
        gains = _gains(guide).reshape(index.shape)
        core = core.reshape(index.shape) * gains
        for basis in bases:
            core = core.reshape(len(batch), basis.shape[1], -1).mT @ basis.mT
        # A block that lets less noise through counts more.
        weight = taper / np.maximum(np.vecdot(gains, gains), 1)[:, None]
        np.add.at(total, index.ravel(), (core.reshape(index.shape) * weight).ravel())
        np.add.at(weights, index.ravel(), weight.ravel())
    return (total / weights).reshape(shape) + level


def _gains(pilot: Array) -> Array:
    """They take the place of `pilot`."""
    np.square(pilot, out=pilot)
    return np.divide(pilot, pilot + 1, out=pilot)


def _taper(side: int) -> Array:
    return np.kaiser(side, 2)
