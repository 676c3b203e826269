"""Texture that moves, which is new in every frame at each place, as noise is.

Unlike noise, it is found again in the next frame, some way aside.
"""

import numpy as np
from scipy import fft, ndimage

from sklearn_tensor._noise.spectra import CHANNELS
from sklearn_tensor._typing import Array

# Detail is what lies between two blurs of these widths. Correlated noise is measured there.
_FINE = 0.7
_COARSE = 2.0
# This share of the places counts as quiet, by the energy within so wide a window.
_QUIET = 0.25
_WINDOW = 7
_SHORTEST = 16


def moving_share(box: Array) -> float:
    """How much of the detail in quiet places moves, along the axis where most does."""
    long_axes = [axis for axis, length in enumerate(box.shape) if length > CHANNELS]
    if len(long_axes) != 3:
        return 0.0
    grey = np.moveaxis(box / (np.abs(box).max() or 1.0), long_axes, range(3))
    grey = grey.reshape(*grey.shape[:3], -1).mean(axis=3)
    clips = (np.moveaxis(grey, axis, 0) for axis in range(3))
    return max((_share(clip) for clip in clips if min(clip.shape[1:]) >= _SHORTEST), default=0.0)


def _share(clip: Array) -> float:
    changing = clip - clip.mean(axis=0)
    detail = ndimage.gaussian_filter(changing, (0, _FINE, _FINE))
    detail -= ndimage.gaussian_filter(changing, (0, _COARSE, _COARSE))
    shift = _best_shift(np.sign(detail))
    if shift == (0, 0):
        return 0.0
    before = detail[:-1]
    after = np.roll(detail[1:], shift, (1, 2))
    energy = ndimage.uniform_filter((before**2 + after**2).mean(axis=0) / 2, _WINDOW)
    shared = ndimage.uniform_filter((before * after).mean(axis=0), _WINDOW)
    is_quiet = energy <= np.quantile(energy, _QUIET)
    return float(shared[is_quiet].sum() / (energy[is_quiet].sum() or 1.0))


def _best_shift(clip: Array) -> tuple[int, int]:
    """The roll that makes each frame most like the one before it."""
    spectra = fft.rfft2(clip)
    likeness = fft.irfft2((spectra[:-1] * spectra[1:].conj()).sum(axis=0), clip.shape[1:])
    down, across = divmod(int(likeness.argmax()), likeness.shape[1])
    return down, across
