"""One pass over groups of similar patches, for data with channels on axis 0 and a noise of 1.

Each group is turned to cosines within its patches, and to its principal directions across them.
A coefficient is then kept as far as the energy around it makes signal likely.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.denoising._whole import matching, patches
from sklearn_tensor.denoising._whole.cosines import Cosines

# The entries of a patch with one channel: on two axes or fewer, and on more.
_FLAT_ENTRIES = 72
_SOLID_ENTRIES = 343
# They fall with this power of the number of channels.
_CHANNEL_POWER = 0.6
# While over this share of the cosines has more signal than noise, a smaller patch is tried.
_DENSE = 0.66
_SHORTEST_SIDE = 5
_MOST_SHRINKING = 2
# On two axes, so many channels are compared. On more, the first has enough entries.
_FLAT_GUIDES = 3
# A gain is one half where the product of the energies in `_gains` reaches this.
_EVEN_ODDS = 300
# A direction's energy counts each coefficient up to this, so that one strong one cannot carry it.
_CAPPED_ENERGY = 3
# So many patches are worked on at a time, which keeps them in the cache.
_BATCH_PATCHES = 512
_KAISER_BETA = 2


@dataclass(frozen=True)
class Pass:
    group_size: int
    #: The patch's entries, as a share of the usual ones.
    patch_share: float = 1.0
    #: As `matching.similar` takes it.
    blur: float = 0.4
    #: The variance of the noise that the data really has. A later pass assumes more than that.
    noise: float = 1.0
    #: A cosine is kept if its mean energy is this many times the noise's. Fewer are faster.
    least_energy: float = 1.0


def denoised(noisy: Array, step: Pass) -> Array:
    cosines = _cosines(noisy, step)
    guide = noisy[: 1 if noisy.ndim > 3 else _FLAT_GUIDES]
    groups = matching.similar(guide, cosines.patch, step.group_size, step.blur)
    return _shrunk(noisy, groups, cosines)


def patch_shape(noisy: Array, share: float) -> Shape:
    shape = noisy.shape[1:]
    entries = _SOLID_ENTRIES if len(shape) > 2 else _FLAT_ENTRIES
    side = round((share * entries / len(noisy) ** _CHANNEL_POWER) ** (1 / len(shape)))
    return tuple(min(length, max(side, 2)) for length in shape)


def _cosines(noisy: Array, step: Pass) -> Cosines:
    cosines = Cosines.of(noisy, patch_shape(noisy, step.patch_share), step.noise, step.least_energy)
    for _ in range(_MOST_SHRINKING):
        side = max(cosines.patch)
        if np.mean(cosines.energies > 2) < _DENSE or side <= _SHORTEST_SIDE:
            break
        smaller = tuple(min(length, side - 1) for length in cosines.patch)
        cosines = Cosines.of(noisy, smaller, step.noise, step.least_energy)
    return cosines


def _shrunk(noisy: Array, groups: Array, cosines: Cosines) -> Array:
    """The weighted mean, at each entry, of all denoised patches that cover it."""
    layout = patches.Layout(noisy.shape[1:], cosines.patch)
    tapers = [np.kaiser(side, _KAISER_BETA).astype(noisy.dtype) for side in cosines.patch]
    taper = np.reshape(math.prod(np.ix_(*tapers)), (-1, 1))
    bases = cosines.bases()
    forward = [layout.padded(basis) for basis in bases]
    backward = [layout.padded(basis * taper).T.copy() for basis in bases]
    edges = np.cumsum([0, *(basis.shape[1] for basis in bases)])
    parts = [slice(*pair) for pair in itertools.pairwise(edges)]
    smoother = cosines.smoother()
    sources = [layout.source(channel) for channel in noisy]
    totals = [layout.new_total(noisy.dtype) for _ in noisy]
    weights = []
    for batch in np.array_split(groups, -(-groups.size // _BATCH_PATCHES)):
        corners = batch.ravel()
        rows = np.empty((len(corners), len(smoother)), noisy.dtype)
        for source, basis, part in zip(sources, forward, parts, strict=True):
            np.matmul(layout.gather(source, corners), basis, out=rows[:, part])
        rows, weight = _filtered(rows.reshape(*batch.shape, -1), smoother)
        for total, basis, part in zip(totals, backward, parts, strict=True):
            layout.scatter(total, corners, rows[:, part] @ basis)
        weights.append(weight)
    each_patch = np.concatenate(weights).repeat(groups.shape[1])
    coverage = layout.coverage(groups.ravel(), each_patch, tapers)
    return np.stack([layout.averaged(total, coverage) for total in totals])


def _filtered(groups: Array, smoother: Array) -> tuple[Array, Array]:
    """The patches' coefficients, denoised and times their group's weight; and those weights."""
    directions = _directions(groups)
    core = directions.mT @ groups
    gains = _gains(core, smoother)
    flat = gains.reshape(len(gains), -1)
    # A group that lets less noise through counts more.
    weights = (np.vecdot(flat, flat) + 1) ** -0.5
    core *= gains
    rows = (directions * weights[:, None, None]) @ core
    return rows.reshape(-1, rows.shape[2]), weights


def _directions(groups: Array) -> Array:
    """The mean of each group, and then roughly its principal directions.

    One QR of the cubed Gram matrix is nearly as good as its eigenvectors, and far faster.
    """
    size = groups.shape[1]
    centred = groups - np.full((1, size), 1 / size, groups.dtype) @ groups
    gram = (centred @ centred.mT).astype(np.float64)
    cubed = gram @ gram @ gram
    cubed[:, :, 0] = 1
    return np.linalg.qr(cubed)[0].astype(groups.dtype)


def _gains(core: Array, smoother: Array) -> Array:
    """From the energy around each coefficient, and the mean of that in its cosine and direction."""
    size, width = core.shape[1:]
    excess = np.square(core)
    excess -= 1
    energy = (excess.reshape(-1, width) @ smoother).reshape(core.shape)
    energy += 1
    np.clip(energy, 0.01, 1e6, out=energy)  # Beyond, the odds would overflow, to no effect.
    averaging = np.full((1, size - 1), 1 / max(size - 1, 1), core.dtype)
    of_cosine = averaging @ energy[:, 1:] + 0.003
    of_direction = np.minimum(energy, _CAPPED_ENERGY) @ np.full((width, 1), 1 / width, core.dtype)
    odds = np.square(energy, out=excess)
    odds *= energy
    odds *= of_cosine
    odds *= np.square(of_direction)
    return np.divide(odds, odds + _EVEN_ODDS, out=odds)
