"""The passes of each effort, on one tile with channels on axis 0 and a noise of 1."""

import math

import numpy as np
from scipy import fft

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.denoising._whole import groups, matching, singular
from sklearn_tensor.denoising._whole.cosines import Cosines
from sklearn_tensor.denoising._whole.groups import Pass

_FIRST = Pass(group_size=12, least_energy=1.05)
# A later pass gets an estimate with a share of the noise put back, and assumes a level.
_SECOND = Pass(group_size=40, patch_share=0.6, blur=0.2)
# The second puts back this share, and on top of that the share of the cosines that signal fills:
# where those are many, the first pass has lost much.
_LEAST_RETURNED = 0.35
# The variance of the error that the first pass is taken to have left.
_LEFT = 0.05
_LAST_RETURNED = 0.15
_LAST_LEVEL = 0.23
_LAST = Pass(20, patch_share=0.36, blur=0.2, noise=(_LAST_RETURNED / _LAST_LEVEL) ** 2)
# An axis is halved if its upper cosines hold less signal than this, and it is at least so long.
_SMOOTH = 0.08
_SHORTEST_HALVED = 10
_HALVINGS = 3
# A coarse pass needs this many times fewer entries to pay, and a tile of at least so many.
_LEAST_COARSENING = 4
_LEAST_ENTRIES = 30_000
# Its share in the slow cosines.
_COARSE_SHARE = 0.7
# A channel with less signal than this beyond the coarse cosines is left to the coarse pass.
_EMPTY = 0.012


def medium(noisy: Array) -> Array:
    """A pass, blended with one on the slow cosines alone, whose patches reach further."""
    sizes = _coarse_shape(noisy[0], _SMOOTH)
    share = _COARSE_SHARE
    if sizes is None and len(noisy) > 1:
        sizes = _coarse_shape(noisy[1], _EMPTY)
        share = 0.0
    if sizes is None or noisy.size < _LEAST_ENTRIES:
        return groups.denoised(noisy, _FIRST)
    coarse = _resized(noisy, sizes)
    fine_energies = np.array([kernels.sum_of_squares(channel) for channel in noisy])
    coarse_energies = np.array([kernels.sum_of_squares(channel) for channel in coarse])
    beyond = (fine_energies - coarse_energies) / (noisy[0].size - coarse[0].size)
    # A level of noise that was measured a little too high must not hide the detail.
    has_detail = beyond > min(beyond.min(), 1.0) + _EMPTY
    n_fine = np.flatnonzero(has_detail).max(initial=0) + 1
    estimate = np.zeros_like(noisy)
    estimate[:n_fine] = groups.denoised(noisy[:n_fine], _FIRST)
    change = medium(coarse)
    change[:n_fine] -= _resized(estimate[:n_fine], sizes)
    change[:n_fine] *= share
    return estimate + _resized(change, noisy.shape[1:])


def high(noisy: Array) -> Array:
    """Then a pass that learns each group's own directions, and a last one on smaller patches."""
    estimate = medium(noisy)
    patch = groups.patch_shape(noisy, _SECOND.patch_share)
    similar = matching.similar(estimate[:3], patch, _SECOND.group_size, _SECOND.blur, wide=True)
    returned = min(_LEAST_RETURNED + Cosines.of(noisy, patch, 1.0, 1.0).filled_share, 1.0)
    level = math.sqrt(returned**2 + (1 - returned) * _LEFT)
    mixed = estimate + returned * (noisy - estimate)
    estimate = singular.shrunk(mixed / level, similar, patch) * level
    mixed = estimate + _LAST_RETURNED * (noisy - estimate)
    return groups.denoised(mixed / _LAST_LEVEL, _LAST) * _LAST_LEVEL


def _coarse_shape(channel: Array, smooth: float) -> Shape | None:
    """Halve the axis that loses least, a few times. None if that leaves too many entries."""
    signals = []
    for axis, length in enumerate(channel.shape):
        fibres = np.moveaxis(channel, axis, -1)[(slice(None, None, 3),) * (channel.ndim - 1)]
        energies = np.square(fft.dct(fibres, norm="ortho")).reshape(-1, length)
        signals.append(energies.mean(axis=0) - 1)
    sizes = list(channel.shape)
    for _ in range(_HALVINGS):
        long_enough = [axis for axis, size in enumerate(sizes) if size >= _SHORTEST_HALVED]
        losses = {a: signals[a][sizes[a] // 2 : sizes[a]].mean() for a in long_enough}
        if min(losses.values(), default=math.inf) < smooth:
            sizes[min(losses, key=losses.__getitem__)] //= 2
    if math.prod(sizes) * _LEAST_COARSENING > channel.size:
        return None
    return tuple(sizes)


def _resized(channels: Array, sizes: Shape) -> Array:
    """With its slowest cosines, or with zeros for more, so that white noise stays white."""
    for axis, size in enumerate(sizes, 1):
        if size != channels.shape[axis]:
            channels = fft.idct(fft.dct(channels, axis=axis, norm="ortho"), 2, size, axis, "ortho")
    return np.ascontiguousarray(channels)
