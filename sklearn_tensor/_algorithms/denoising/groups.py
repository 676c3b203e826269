"""Low-rank shrinkage of groups of similar patches, for data with a noise of 1."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_tensor._algorithms.denoising import matching, patches, wiener
from sklearn_tensor._linalg import noise_edge
from sklearn_tensor._typing import Array, Shape

_COSINE_SIDE = 8
_COSINE_ENTRIES = 512
_BATCH_ENTRIES = 1 << 18
# LAPACK inverts larger matrices more slowly than products of their halves do.
_LEAF = 12
# The gain of a squared singular value rises from 0 to 1 at this multiple of the largest that
# noise gives, is sharpened so many times, and then falls short of 1 as the optimal one does.
_MIDDLE = 1.3
_SHARPENINGS = 4
_SHORTFALL = 0.53


@dataclass(frozen=True)
class Pass:
    patch_entries: int
    group_size: int
    #: The share of the removed noise that is put back first, and the deviation then assumed.
    returned: float
    std: float


def denoise_by_groups(noisy: Array, channels: Collection[int], passes: Sequence[Pass]) -> Array:
    """Each patch spans the axes in `channels`, along which the data need not be smooth."""
    shape = noisy.shape
    sides = [1 if axis in channels else min(n, _COSINE_SIDE) for axis, n in enumerate(shape)]
    estimate = wiener.by_cosines(noisy, patches.box(tuple(sides), _COSINE_ENTRIES))
    for step in passes:
        entries = step.patch_entries * (1 if noisy.ndim - len(channels) > 2 else 2 / 3)
        patch = patches.box(shape, entries, channels)
        groups = matching.similar(estimate, patch, step.group_size)
        mixed = (estimate + step.returned * (noisy - estimate)) / step.std
        estimate = _shrunk(mixed, groups, patch) * step.std
    return estimate


def _shrunk(noisy: Array, groups: Array, patch: Shape) -> Array:
    """The mean, at each entry, of all denoised patches that cover it."""
    offsets = patches.offsets(noisy.shape, patch)
    side = patch[-1]
    size = groups.shape[1]
    entries = len(offsets)
    runs = np.ascontiguousarray(sliding_window_view(noisy.ravel(), side))
    average = np.full((1, size), 1 / size, noisy.dtype)
    total = np.zeros(noisy.size, noisy.dtype)
    step = max(1, _BATCH_ENTRIES // (size * entries))
    for first in range(0, len(groups), step):
        corners = groups[first : first + step, :, None]
        rows = runs.take(corners + offsets[::side], axis=0).reshape(-1, size, entries)
        centred = rows - average @ rows
        filters = damping(centred @ centred.mT, entries)
        filters += average - filters @ average.T
        np.add.at(total, (corners + offsets).ravel(), (filters @ rows).ravel())
    counts = np.bincount(groups.ravel(), minlength=noisy.size).astype(noisy.dtype)
    covers = [
        (np.tri(n, dtype=noisy.dtype) - np.tri(n, k=-side, dtype=noisy.dtype)).T
        for n, side in zip(noisy.shape, patch, strict=True)
    ]
    return (total / patches.turned(counts, covers).ravel()).reshape(noisy.shape)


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
    rest = _inverse(grams + eye)
    rest[steep] = vectors / (np.maximum(values, 0) + 1)[:, None] @ vectors.mT
    step = eye - rest
    for _ in range(_SHARPENINGS):
        step = step @ step @ (3 * eye - 2 * step)
    return step - (_SHORTFALL * step) @ rest


def _inverse(matrices: Array) -> Array:
    """Of positive definite matrices, through the Schur complement."""
    if matrices.shape[1] <= _LEAF:
        return np.linalg.inv(matrices)
    half = matrices.shape[1] // 2
    result = np.empty_like(matrices)
    first = _inverse(matrices[:, :half, :half])
    solved = first @ matrices[:, :half, half:]
    second = _inverse(matrices[:, half:, half:] - matrices[:, half:, :half] @ solved)
    mixed = solved @ second
    result[:, :half, :half], result[:, half:, half:] = first + mixed @ solved.mT, second
    result[:, :half, half:], result[:, half:, :half] = -mixed, -mixed.mT
    return result
