"""Spikes and stripes. They may be signal, so they go only if that is asked."""

import numpy as np

from sklearn_tensor._algorithms.denoising import stripes
from sklearn_tensor._algorithms.noise.evidence import Evidence
from sklearn_tensor._algorithms.screening import flats, spikes
from sklearn_tensor._tensor import Tensor, memory, windows
from sklearn_tensor._typing import Array
from sklearn_tensor._warnings import muted, warn
from sklearn_tensor.decomposition import RobustTucker
from sklearn_tensor.denoising._settings import Settings
from sklearn_tensor.exceptions import NoiseWarning

# Removing them holds about so many copies of the data.
_COPIES = 6
# So many entries are searched for spikes that were not asked about.
_SEARCHED = 1 << 15


def removed(tensor: Tensor, settings: Settings) -> Array:
    """All of the tensor in memory, without those that the settings name."""
    remedy = "Pass parts of X, or drop outliers='remove' and stripes."
    memory.check_fits((_COPIES, *tensor.shape), tensor.dtype, "Work on spikes and stripes", remedy)
    array = np.array(tensor.read(windows.everything(tensor.shape)))
    if settings.removes_outliers:
        is_spike, replacement = spikes_of(array)
        array[is_spike] = replacement[is_spike]
    if settings.stripes is not None:
        offsets = stripes.offsets(array, settings.stripes).astype(array.dtype)
        # A dead line is flat too, but only a mask is flat across the lines.
        across = tuple(axis for axis in range(array.ndim) if axis != settings.stripes)
        mask = flats.in_runs(array, axes=across)
        np.subtract(array, offsets, out=array, where=True if mask is None else ~mask)
    return array


def spikes_of(array: Array) -> tuple[Array, Array]:
    """Which entries are spikes, and what should stand in their place."""
    # Spikes would hide that an axis is smooth.
    low, high = np.quantile(array, [0.05, 0.95])
    smooth = Evidence(Tensor.of(np.clip(array, low, high))).smooth_axes
    if smooth or array.size == max(array.shape):
        return spikes.found(array, smooth or range(array.ndim))
    # Neighbours say nothing of an entry, but a model of low rank may.
    with muted(NoiseWarning):
        model = RobustTucker(random_state=0).fit(array)
    return model.outliers_, model.reconstruct()


def has_plain_spikes(evidence: Evidence) -> bool:
    part = evidence.box[windows.everything(windows.cube(evidence.box.shape, _SEARCHED))]
    part = part / (np.abs(part).max() or 1.0)
    axes = evidence.smooth_axes or range(part.ndim)
    if not spikes.outweigh_the_rest(part, *spikes.found(part, axes)):
        return False
    # Many spikes leave no axis smooth. But so does a rough signal, whose peaks are no spikes.
    return bool(evidence.smooth_axes) or spikes.outweigh_the_rest(part, *spikes_of(part))


def can_be_held(tensor: Tensor) -> bool:
    return _COPIES * tensor.size * tensor.dtype.itemsize <= memory.working_bytes()


def warn_of_spikes() -> None:
    warn(
        "X has isolated spikes that outweigh its noise, and they were kept. If they are "
        "outliers and not signal, pass outliers='remove'.",
        NoiseWarning,
    )


def warn_of_plain_stripes(evidence: Evidence) -> None:
    for axis in evidence.smooth_axes:
        if stripes.are_plain(evidence.box, axis):
            warn(
                f"X has stripes along axis {axis}, and they were kept. If they are not "
                f"signal, pass stripes={axis}.",
                NoiseWarning,
            )
            return
