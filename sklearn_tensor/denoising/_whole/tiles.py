"""Denoising a tile by groups, whatever its axes are, and cutting a tensor into such tiles."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from sklearn_tensor._tensor import kernels, regions
from sklearn_tensor._tensor.regions import Region
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.denoising._whole import passes
from sklearn_tensor.denoising._whole.channels import channel_bases, principal

#: Each tile has its own cosines, so larger ones suit their parts less. Smaller ones overlap more.
MOST_ENTRIES = 1_100_000
# Longer sides make the products with whole axes slow.
_LONGEST_SIDE = 520
_OVERLAP = 4
# The ratio of signal to noise up to which float32, and float64, can hold a group's Gram matrix.
_SINGLE_PEAK = 200
_DOUBLE_PEAK = 4e6
_PASSES = {"medium": passes.medium, "high": passes.high}


def centred(white: Array) -> tuple[Array | None, float]:
    """Less its mean, in the least precision that will do, and that mean. None if none will."""
    level = float(white.mean(dtype=float))
    peak = max(white.max() - level, level - white.min())
    if peak > _DOUBLE_PEAK:
        return None, level
    result = np.empty(white.shape, np.float32 if peak < _SINGLE_PEAK else np.float64)
    return np.subtract(white, level, out=result, casting="same_kind"), level


def denoised(white: Array, order: Sequence[int], effort: str) -> Array:
    """A tile with a noise of 1, in channels of its own."""
    noisy, level = centred(white)
    if noisy is None:
        return white.copy()
    with one_blas_thread():
        estimate = in_channels(noisy, channel_bases(noisy), order, effort)
    return np.add(estimate, level, dtype=white.dtype)


def in_channels(noisy: Array, bases: dict[int, Array], order: Sequence[int], effort: str) -> Array:
    """The axes in `bases` become one axis of principal channels. The others go in this `order`."""
    if len(bases) == noisy.ndim:
        return noisy
    order = sorted(order, key=lambda axis: axis not in bases)
    turned = kernels.mode_products(noisy, {axis: basis.T for axis, basis in bases.items()})
    turned = turned.transpose(order)
    shape = turned.shape[len(bases) :]
    rows = turned.reshape(-1, math.prod(shape))
    means = rows.mean(axis=1, keepdims=True)
    rows = rows - means
    directions, _ = principal(rows, 0)
    estimate = _PASSES[effort]((directions.T @ rows).reshape(-1, *shape))
    rows = directions @ estimate.reshape(rows.shape)
    rows += means
    return kernels.mode_products(rows.reshape(turned.shape).transpose(np.argsort(order)), bases)


def cover(shape: Shape, whole: Collection[int], entries: int) -> list[Region]:
    return regions.cover(shape, whole, entries, _OVERLAP, _LONGEST_SIDE)
