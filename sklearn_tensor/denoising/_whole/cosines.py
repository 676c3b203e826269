"""The cosines of a patch that hold signal, and how each one's energy follows from the others'."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sklearn_tensor._caching import cached_property
from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, DType, Shape

# So many cosines are always kept.
_FEWEST = 24
# Energies are measured on at least about so many patches, even if those must overlap.
_SAMPLE = 1500
# Two kernels average energies over the cosines. Each has its share, and its squared widths in
# frequency and in the logarithm of the mean energy.
_NARROW = (0.35, 1.5, 2.0)
_WIDE = (0.65, 18.0, 0.3)
# In the narrow one, another channel's cosines count by this share.
_OTHER_CHANNEL = 0.2
# A faint cosine counts less, and expects less: by its Wiener gain to this power.
_FAINT_POWER = 0.6
_LEAST_SIGNAL = 0.03


@dataclass(frozen=True)
class Cosines:
    patch: Shape
    #: By channel and frequency, in units of the noise.
    energies: Array
    #: Cosines with less are dropped.
    least_energy: float

    @classmethod
    def of(cls, noisy: Array, patch: Shape, noise: float, least_energy: float) -> "Cosines":
        """`noisy` has channels on axis 0, and `noise` is a variance."""
        shape = noisy.shape[1:]
        step = (np.prod(shape) / np.prod(patch) / _SAMPLE) ** (1 / len(shape))
        starts = [
            windows.starts(length, side, round(side * min(step, 1.0)))
            for length, side in zip(shape, patch, strict=True)
        ]
        energies = []
        for channel in noisy:
            sample = sliding_window_view(channel, patch)[np.ix_(*starts)]
            coefficients = sample.reshape(-1, np.prod(patch)) @ matrix(patch, noisy.dtype)
            energies.append(np.einsum("ij,ij->j", coefficients, coefficients) / len(coefficients))
        return cls(patch, np.array(energies) / noise, least_energy)

    @cached_property
    def is_kept(self) -> Array:
        ranked = np.sort(self.energies, axis=None)
        is_kept = self.energies >= min(self.least_energy, ranked[-min(_FEWEST, len(ranked))])
        is_kept[:, 0] = True
        return is_kept

    @property
    def filled_share(self) -> float:
        """The mean of the Wiener gains: 0 for noise alone, and 1 where signal fills all cosines."""
        return float(np.mean(1 - 1 / np.maximum(self.energies, 1)))

    def bases(self) -> list[Array]:
        """For each channel, the kept cosines as columns."""
        return [matrix(self.patch, self.energies.dtype)[:, kept] for kept in self.is_kept]

    def smoother(self) -> Array:
        """From the kept coefficients' energies, the one that each of them may expect."""
        channel, place = np.nonzero(self.is_kept)
        energies = self.energies[self.is_kept]
        frequencies = np.array(np.unravel_index(place, self.patch), energies.dtype)
        apart = sum(np.subtract.outer(each, each) ** 2 for each in frequencies)
        logs = np.log(energies + 1e-9)
        unlike = np.subtract.outer(logs, logs) ** 2
        signal = np.maximum(energies - 1, 0) + _LEAST_SIGNAL
        size = (signal / (signal + 1)) ** _FAINT_POWER

        def kernel(share: float, frequency: float, energy: float, weights: Array | float) -> Array:
            # The floor keeps the numbers normal. Subnormal ones are slow.
            near = np.exp(np.maximum(-apart / frequency - unlike / energy, -40)) * weights
            return share * near * np.outer(size, size) / (size**2 @ near + 1e-30)

        others = np.where(channel[:, None] == channel, 1, _OTHER_CHANNEL).astype(energies.dtype)
        np.fill_diagonal(others, 1e-12)
        smoother = kernel(*_NARROW, others) + kernel(*_WIDE, 1.0)
        return smoother * (smoother > 1e-6)


@functools.lru_cache(maxsize=16)
def matrix(patch: Shape, dtype: DType) -> Array:
    """The orthonormal cosines of a flattened patch, as columns. Do not write to it."""
    per_axis = [fft.dct(np.eye(side, dtype=dtype), norm="ortho") for side in patch]
    return functools.reduce(np.kron, per_axis)
