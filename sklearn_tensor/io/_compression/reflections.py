"""A factor as rounded Householder vectors, so that its columns are orthonormal whatever they are.

It is taken in the basis of cosines, in which smooth columns have few large entries.
"""

import math

import numpy as np
from scipy import fft

from sklearn_tensor._typing import Array

_PANEL = 32
# Below one half, since a smaller integer takes fewer bits.
_ROUNDING = 0.4


def quantized(factor: Array, precisions: Array) -> Array:
    """Row j holds what follows the leading 1 of vector j, in steps of ``2^(-precision / 2)``.

    It is a Householder QR in panels. Each vector is rounded before it is applied, so that the
    later columns make up for its rounding.
    """
    rows = np.array(fft.dct(factor, axis=0, norm="ortho").T, float, order="C")
    rank, length = rows.shape
    tails = np.zeros((rank, length - 1), np.int64)
    steps = 2.0 ** (precisions / -2)
    for first in range(0, rank, _PANEL):
        last = min(first + _PANEL, rank)
        vectors = np.eye(last - first, length - first)
        for j in range(first, last):
            row = rows[j, j:]
            vector = vectors[j - first, j - first :]
            pivot = row[0] + math.copysign(math.sqrt(row @ row) + 1e-150, row[0])
            exact = row[1:] / (pivot * steps[j])
            tails[j, : len(exact)] = exact + np.copysign(_ROUNDING, exact)
            vector[1:] = tails[j, : len(exact)] * steps[j]
            later = rows[j + 1 : last, j:]
            later -= (later @ vector)[:, None] * (vector * (2 / (vector @ vector)))
        later = rows[last:, first:]
        later -= later @ vectors.T @ np.linalg.inv(_coupling(vectors)) @ vectors
    return tails


def factor_of(tails: Array, precisions: Array) -> Array:
    rank = len(tails)
    length = tails.shape[1] + 1
    vectors = np.eye(rank, length)
    scaled = tails * 2.0 ** (precisions[:, None] / -2)
    vectors[np.arange(length) > np.arange(rank)[:, None]] = scaled[stored(rank, length)]
    coupled = np.linalg.solve(_coupling(vectors), vectors[:, :rank])
    columns = np.eye(length, rank) - vectors.T @ coupled
    return fft.idct(columns, axis=0, norm="ortho")


def stored(rank: int, length: int) -> Array:
    """Which entries of the tails exist: each is one shorter than the last."""
    return np.arange(length - 1) < length - 1 - np.arange(rank)[:, None]


def _coupling(vectors: Array) -> Array:
    """S, such that the product of the reflections is ``I - Vᵀ S⁻¹ V``."""
    gram = vectors @ vectors.T
    return np.triu(gram) - np.diag(np.diag(gram) / 2)
