"""`denoise` on the two parts of a complex tensor."""

from dataclasses import replace

import numpy as np

from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, parameters
from sklearn_tensor._warnings import once_each
from sklearn_tensor.denoising import _stages
from sklearn_tensor.denoising._settings import Settings


def checked(settings: Settings) -> Settings:
    if settings.noise in ("poisson", "poisson-gaussian", "rician"):
        rule = "it is for counts or magnitudes, and X is complex. Leave noise='auto'."
        raise parameters.refuse("noise", settings.noise, rule)
    return settings


def denoised(parts: Array, settings: Settings, omit: bool) -> Array:
    result = np.zeros(parts.shape, data.float_type(parts.dtype))
    if parts.size == 2 * max(parts.shape[:-1]):  # A series gets an axis of windows instead.
        with once_each():
            for part in range(2):
                source = InMemory(np.ascontiguousarray(parts[..., part]))
                _stages.denoise_any(InMemory(result[..., part]), source, settings, omit)
        return result
    if settings.block is not None:
        settings = replace(settings, block=(*settings.block, 2))
    if (noise := settings.stated_noise) is not None:
        factors = tuple(factor[..., None] for factor in noise.factors)
        settings = replace(settings, stated_noise=replace(noise, factors=factors))
    _stages.denoise_any(InMemory(result), InMemory(parts), settings, omit)
    return result
