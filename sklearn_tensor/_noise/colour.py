"""Colour channels that share their noise, as they do after the chroma was subsampled."""

import math
from collections.abc import Sequence

import numpy as np

from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._noise import patches
from sklearn_tensor._noise.model import NO_FLOOR, ChannelRotation, NoiseModel
from sklearn_tensor._noise.spectra import CHANNELS
from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

# Channels are turned if the finest details of two of them correlate by more than this.
_SHARED = 0.5
_ROUNDING = 1e-5
# Texture is shared too. So the floor of all channels together must be below this share of the
# first one's, and that must be flatter than others.
_EMPTY = 0.15
_FLAT = 1.2


def find(sampler: Sampler, smooth: Sequence[int], joint: patches.Floor | None) -> NoiseModel | None:
    """A level for each principal direction of the noise; None if one serves for all."""
    shape = sampler.shape
    axis = next((a for a, n in enumerate(shape) if 1 < n <= CHANNELS), None)
    if axis is None or not smooth:
        return None
    size = patches.tile_shape(windows.replaced(shape, axis, 1), smooth)
    tiles = _channels(sampler, axis, size)
    directions = _noise_directions(tiles)
    along = windows.replaced((1,) * len(shape), axis, -1)
    if directions is None:
        return None
    first = patches.floor_of(np.tensordot(directions[:, 0], tiles, 1))
    if first is None or (joint is not None and joint.is_flat and joint.std > _EMPTY * first.std):
        return None
    # Chroma at half the resolution has white noise among every other pixel, at half its strength.
    doubled = tuple(
        min(2 * side, n) if side > 1 else 1 for side, n in zip(size, shape, strict=True)
    )
    coarse = _channels(sampler, axis, doubled)[:, :, *(slice(None, None, 2),) * len(shape)]
    floors = [patches.floor_of(np.tensordot(each, coarse, 1)) for each in directions.T[1:]]
    shares = [1.0, *(min(2 * f.std / (first.std or 1.0), 1.0) if f else 0.0 for f in floors)]
    factor = np.reshape([share * (share > _ROUNDING) for share in shares], along)
    return NoiseModel(
        first.std,
        (factor,),
        ChannelRotation(axis, directions),
        summary=f"shared between the channels of axis {axis}",
        doubt="" if first.rise <= _FLAT else NO_FLOOR,
    )


def _channels(sampler: Sampler, axis: int, size: tuple[int, ...]) -> Array:
    """Tiles, with the channels first."""
    size = windows.replaced(size, axis, sampler.shape[axis])
    tiles = sampler.tiles(size, min(patches.TILES, (1 << 20) // math.prod(size)))[0]
    return np.moveaxis(tiles, axis + 1, 0)[(slice(None),) * (axis + 2) + (None,)]


def _noise_directions(tiles: Array) -> Array | None:
    details = tiles / (np.abs(tiles).max() or 1.0)
    for axis in range(2, tiles.ndim):
        if details.shape[axis] > 1:
            details = np.diff(details, axis=axis)
    details = details.reshape(*tiles.shape[:2], -1)
    energies = np.square(details).sum(axis=(0, 2))
    if not energies.any():
        return None
    # Texture is shared between channels too, so only the quiet tiles count.
    quiet = (energies > 0) & (energies <= np.quantile(energies[energies > 0], 0.3))
    rows = details[:, quiet].reshape(len(tiles), -1)
    gram = rows @ rows.T
    norms = np.sqrt(np.diag(gram)) + np.finfo(float).tiny ** 0.25
    shared = np.abs(np.triu(gram / norms / norms[:, None], 1)).max()
    return eigh_descending(gram)[1] if shared > _SHARED else None
