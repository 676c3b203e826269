"""The plainest model of a tensor: an effect for each slice, as far as it exceeds chance."""

import numpy as np

from sklearn_tensor._typing import Array


def fitted(data: Array, multiplies: bool) -> Array:
    """The effects add up, or for data that is never negative they may multiply. NaN is a gap."""
    is_seen = ~np.isnan(data)
    fit = np.full(data.shape, np.nanmean(data))
    for axis in range(data.ndim):
        others = tuple(other for other in range(data.ndim) if other != axis)
        size = fit if multiplies else np.ones(data.shape)
        residual = np.where(is_seen, data - fit, 0)
        weights = size.sum(others, keepdims=True, where=is_seen)
        known = weights > 0
        if known.any() and residual.any():
            effects = residual.sum(others, keepdims=True) / np.where(known, weights, np.inf)
            noise = np.square(residual - size * effects).sum(where=is_seen) / weights.sum()
            spread = np.mean(effects[known] ** 2 - noise / weights[known])
            if spread > 0:
                fit = fit + size * effects * weights * spread / (weights * spread + noise + ~known)
    return fit
