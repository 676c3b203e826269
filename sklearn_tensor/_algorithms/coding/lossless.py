"""The bytes of an array under DEFLATE: as they come, or sorted by their place in each number."""

import math

import numpy as np

from sklearn_tensor._algorithms.coding import wire
from sklearn_tensor._typing import Array, DType, Shape

# The size is judged from so many stretches of so many entries.
_STRETCHES, _STRETCH = 4, 1 << 13
# Longer stretches compress better, so the estimate may be too high by this factor.
_SLACK = 1.5


def encode(data: Array, to_beat: float) -> bytes | None:
    """None if it would plainly not take fewer bytes than `to_beat`."""
    flat = data.ravel()
    if len(flat) <= _STRETCHES * _STRETCH:
        return min(_encoded(flat, False), _encoded(flat, True), key=len)
    starts = np.linspace(0, len(flat) - _STRETCH, 2 * _STRETCHES + 1)[1::2].astype(int)
    sample = flat[starts[:, None] + np.arange(_STRETCH)].ravel()
    size, in_planes = min((len(_encoded(sample, flag)), flag) for flag in (False, True))
    return _encoded(flat, in_planes) if size * len(flat) / len(sample) < _SLACK * to_beat else None


def read(reader: wire.Reader, shape: Shape, dtype: DType) -> Array:
    in_planes = reader.number()
    raw = reader.inflated(math.prod(shape) * dtype.itemsize)
    raw = raw.reshape(dtype.itemsize, -1).T.ravel() if in_planes else raw
    return raw.view(dtype.newbyteorder("<")).reshape(shape).astype(dtype)


def _encoded(flat: Array, in_planes: bool) -> bytes:
    planes = wire.byte_planes(flat)
    return wire.numbers(in_planes) + wire.deflated(planes if in_planes else [planes.T])
