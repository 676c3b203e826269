"""The filter that evens out the spectrum of correlated noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array


@dataclass(frozen=True)
class Spectrum:
    axes: tuple[int, ...]
    channel_axis: int | None
    #: The deviation over the model's level: for each channel, a table over a tile's cosines.
    tables: Array

    def filtered(self, block: Array, power: int) -> Array:
        """Each cosine of the block, times its deviation to this power."""
        cosines = fft.dctn(block, axes=self.axes, norm="ortho")
        logs = np.log(self.tables)
        for position, axis in enumerate(self.axes, 1):
            side = logs.shape[position]
            places = np.arange(block.shape[axis]) * side / block.shape[axis]
            spread = [np.interp(places, np.arange(side), row) for row in np.eye(side)]
            logs = kernels.mode_product(logs, np.transpose(spread), position)
        factors = np.exp(power * logs).astype(block.dtype)
        axes = self.axes
        if self.channel_axis is None:
            factors = factors[0]
        else:
            axes = (self.channel_axis, *axes)
        others = [axis for axis in range(block.ndim) if axis not in axes]
        cosines *= np.expand_dims(factors.transpose(np.argsort(axes)), others)
        return fft.idctn(cosines, axes=self.axes, norm="ortho")
