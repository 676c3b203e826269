"""Each entry rounded to a grid: for what a model leaves, and for data with flat regions."""

import itertools
import math
import struct
import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np

from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.io._compression import entropy, wire

_SAMPLE = 1 << 13
# Each axis of differences doubles the variance of the noise.
_MOST_AXES = 3
# Differences as sparse as this are edges, which repeat from row to row as DEFLATE likes it.
_SPARSE = 0.25


@dataclass(frozen=True)
class Grid:
    #: In units of `width`.
    counts: Array
    width: float
    #: Those along which differences are stored.
    axes: Shape = ()

    def to_bytes(self) -> bytes:
        values = self.counts
        for axis in self.axes:
            values = np.diff(values, axis=axis, prepend=0)
        strategies = [zlib.Z_HUFFMAN_ONLY]
        if self.axes and np.count_nonzero(values) < _SPARSE * values.size:
            strategies.append(zlib.Z_FILTERED)
        body = min((entropy.pack(values.ravel(), strategy) for strategy in strategies), key=len)
        return struct.pack("<d", self.width) + wire.numbers(sum(1 << a for a in self.axes)) + body


def of(data: Array, width: float, axes: Shape = ()) -> Grid:
    return Grid(np.rint(data / width).astype(np.int64), width, axes)


def read(reader: wire.Reader, shape: Shape) -> Grid:
    (width,) = reader.floats("<d")
    flags = reader.number()
    counts = np.zeros(shape, np.int64)
    axes = [a for a in range(len(shape)) if flags >> a & 1]
    counts.put(*entropy.unpack(reader, counts.size))
    for axis in axes:
        np.cumsum(counts, axis, out=counts)
    return Grid(counts, width, tuple(axes))


def sample_of(data: Array) -> tuple[Array, ...]:
    """The index of some entries."""
    some = np.arange(data.size)
    if data.size > _SAMPLE:
        some = np.random.default_rng(0).integers(data.size, size=_SAMPLE)
    return np.unravel_index(some, data.shape)


def best_axes(data: Array, offset: float, width: float) -> tuple[Shape, float]:
    """The axes along which differences help, and about how many bytes the grid then takes."""
    index = sample_of(data)

    @cache
    def before(axes: frozenset[int]) -> Array:
        corner = tuple(np.maximum(i - (axis in axes), 0) for axis, i in enumerate(index))
        return np.rint((data[corner] - offset) / width)

    def size(axes: Shape) -> float:
        subsets = (s for n in range(len(axes) + 1) for s in itertools.combinations(axes, n))
        total = np.sum([(-1) ** len(s) * before(frozenset(s)) for s in subsets], axis=0)
        return _entropy(total) * data.size / 8

    best: tuple[Shape, float] = ((), size(()))
    for _ in range(min(data.ndim, _MOST_AXES)):
        trials = [(*best[0], axis) for axis in range(data.ndim) if axis not in best[0]]
        best = min([best, *((axes, size(axes)) for axes in trials)], key=lambda pair: pair[1])
    return best


def gaussian_bits(std: float) -> float:
    """The entropy of a rounded Gaussian."""
    edges = [math.erf((k - 0.5) / (std * math.sqrt(2))) / 2 for k in range(-40, 42)]
    return float(-sum(p * math.log2(p) for p in np.diff(edges) if p > 0))


def _entropy(values: Array) -> float:
    """With the signs and all but the leading bit taken as random."""
    lengths = np.frexp(values)[1]
    shares = np.bincount(lengths) / len(values)
    return float(lengths.mean() - shares @ np.log2(shares + 1e-300))
