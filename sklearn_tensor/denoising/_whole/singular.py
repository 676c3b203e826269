"""A pass that shrinks the singular values of each group, for data with a noise of 1.

Unlike `groups`, it learns the directions within the patches too. That needs a first estimate.
"""

import math

import numpy as np

from sklearn_tensor._linalg import noise_edge
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.denoising._whole import patches

_BATCH_ENTRIES = 1 << 17
# The gain of a squared singular value rises from 0 to 1 at this multiple of the largest that
# noise gives.
_MIDDLE = 1.3
# The rise is sharpened so many times.
_SHARPENINGS = 4
# Above it, the gain falls short of 1 by this factor over the value, as the optimal one does.
_SHORTFALL = 0.53


def shrunk(noisy: Array, groups: Array, patch: Shape) -> Array:
    """The mean, at each entry, of all denoised patches that cover it. Axis 0 holds channels."""
    whole_patch = (len(noisy), *patch)
    layout = patches.Layout(noisy.shape, whole_patch)
    entries = math.prod(whole_patch)
    is_real = layout.padded(np.ones((entries, 1), noisy.dtype)).ravel()
    size = groups.shape[1]
    average = np.full((1, size), 1 / size, noisy.dtype)
    source = layout.source(noisy)
    total = layout.new_total(noisy.dtype)
    for batch in np.array_split(
        groups, min(-(-groups.size * entries // _BATCH_ENTRIES), len(groups))
    ):
        rows = layout.gather(source, batch.ravel()).reshape(*batch.shape, -1)
        rows *= is_real
        centred = rows - average @ rows
        filters = damping(centred @ centred.mT, entries)
        filters += average - filters @ average.T  # The mean patch passes unchanged.
        layout.scatter(total, batch.ravel(), (filters @ rows).reshape(batch.size, -1))
    ones = np.ones(groups.size, noisy.dtype)
    coverage = layout.coverage(groups.ravel(), ones, [np.ones(side) for side in whole_patch])
    return layout.averaged(total, coverage)


def damping(grams: Array, entries: int) -> Array:
    """The matrices that shrink each group's singular values nearly as Gavish and Donoho's rule.

    An inverse and a few products do that in half the time of the eigenvectors.
    """
    size = grams.shape[1]
    eye = np.eye(grams.shape[1], dtype=grams.dtype)
    grams = grams * (1 / (_MIDDLE * noise_edge(size, entries) ** 2))
    # The inverse loses about twice the digits that the strongest direction has.
    steep = np.trace(grams, axis1=1, axis2=2) > np.finfo(grams.dtype).eps ** -0.45
    values, vectors = np.linalg.eigh(grams[steep])
    grams[steep] = 0
    rest = np.linalg.inv(grams + eye)
    rest[steep] = vectors / (np.maximum(values, 0) + 1)[:, None] @ vectors.mT
    step = eye - rest
    for _ in range(_SHARPENINGS):
        step = step @ step @ (3 * eye - 2 * step)
    return step - (_SHORTFALL * step) @ rest
