"""The level of white noise."""

from sklearn_tensor._algorithms.noise.spectra import Spectra, bulk_std

# With fewer singular values than this, the median is seldom one of the noise's.
_USEFUL_RANK = 8


def noise_std(spectra: Spectra) -> float:
    """The standard deviation of the noise, in the units of the data.

    Signal can only raise an axis's estimate, so the least of them is the best.
    """
    found = [spectra.of(axis) for axis in range(len(spectra.sampler.shape))]
    useful = max(min(_USEFUL_RANK, max(len(each.values) for each in found)), 2)
    found = [each for each in found if len(each.values) >= useful]
    # Noise fills every direction of every axis.
    if all(each.values[-1] == 0 for each in found):
        return 0.0
    return min(map(bulk_std, found))
