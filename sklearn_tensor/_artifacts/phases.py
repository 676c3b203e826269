"""A phase that changes slowly within each complex picture, and so raises the rank of a stack."""

import numpy as np
from scipy import ndimage

from sklearn_tensor._linalg import singular_values
from sklearn_tensor._tensor import complex_parts, kernels
from sklearn_tensor._typing import Array

# The phase is that of the picture under a blur of this width.
_BLUR = 3
# It must lower the sum of all unfoldings' singular values to this share. Noise alone does less.
_SIMPLER = 0.95


def smooth(array: Array) -> Array:
    """Factors of size 1, along the two longest axes; just 1 if the data is no simpler without."""
    known = np.nan_to_num(array)
    plane = np.argsort(array.shape, kind="stable")[-2:].tolist()
    if array.ndim > 2:
        phase = np.exp(1j * np.angle(ndimage.gaussian_filter(known, _BLUR, axes=plane)))
        if _rank(known / phase) < _SIMPLER * _rank(known):
            return phase
    return np.ones((), array.dtype)


def _rank(array: Array) -> float:
    parts = complex_parts.split(array)
    return sum(singular_values(kernels.unfold(parts, axis)).sum() for axis in range(array.ndim))
