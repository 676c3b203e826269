"""The bytes of an array under DEFLATE: as they come, or sorted by their place in each number."""

import math

import numpy as np

from sklearn_tensor._algorithms.coding import wire
from sklearn_tensor._typing import Array, DType, Shape

# The size is judged from so many stretches of so many entries.
_STRETCHES = 4
_STRETCH = 1 << 13
# Longer stretches compress better, so the estimate may be too high by this factor.
_SLACK = 1.5


def may_beat(data: Array, size: int) -> bool:
    """False if a sample shows plainly that `encode` would take more bytes than `size`."""
    if data.size <= _STRETCHES * _STRETCH:
        return True
    sample = _sample(data.ravel())
    return len(encode(sample)) * data.size / len(sample) < _SLACK * size


def encode(data: Array) -> bytes:
    flat = data.ravel()
    if len(flat) <= _STRETCHES * _STRETCH:
        return min(_encoded(flat, False), _encoded(flat, True), key=len)
    sample = _sample(flat)
    in_planes = len(_encoded(sample, True)) < len(_encoded(sample, False))
    return _encoded(flat, in_planes)


def read(reader: wire.Reader, shape: Shape, dtype: DType) -> Array:
    in_planes = reader.number()
    raw = reader.inflated(math.prod(shape) * dtype.itemsize)
    if in_planes:
        raw = raw.reshape(dtype.itemsize, -1).T.ravel()
    return raw.view(dtype.newbyteorder("<")).reshape(shape).astype(dtype)


def _sample(flat: Array) -> Array:
    starts = np.linspace(0, len(flat) - _STRETCH, 2 * _STRETCHES + 1)[1::2].astype(int)
    return flat[starts[:, None] + np.arange(_STRETCH)].ravel()


def _encoded(flat: Array, in_planes: bool) -> bytes:
    planes = wire.byte_planes(flat)
    return wire.numbers(in_planes) + wire.deflated(planes if in_planes else [planes.T])
