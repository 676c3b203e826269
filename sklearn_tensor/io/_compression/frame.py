"""The units in which a piece is coded, and the way from them to the user's dtype."""

import math
import struct
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._typing import Array, DType
from sklearn_tensor.io._compression import wire


@dataclass(frozen=True)
class Frame:
    """In units of ``2^exponent``, the data lies from `low` to `high`, within -1 and 1."""

    exponent: int
    low: float
    high: float
    offset: float
    #: Whether the result is rounded to whole numbers.
    rounds: bool

    def cast(self, values: Array, dtype: DType) -> Array:
        """From coded `values`, which it overwrites."""
        values += self.offset
        np.clip(values, self.low, self.high, out=values)
        with np.errstate(over="ignore"):
            values = scaled(values, self.exponent, out=values)
        if self.rounds:
            np.rint(values, out=values)
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        if self.exponent >= math.log2(limits.max) - 1 or limits.min == 0:
            np.clip(values, float(limits.min), float(limits.max), out=values)
        return values.astype(dtype, order="C", copy=False)

    def to_bytes(self) -> bytes:
        exponent = wire.numbers(2 * abs(self.exponent) + (self.exponent < 0))
        return exponent + struct.pack("<eef", self.low, self.high, self.offset)


def read(reader: wire.Reader, rounds: bool) -> Frame:
    exponent, is_negative = divmod(reader.number(), 2)
    low, high, offset = reader.floats("<eef")
    wire.require(exponent < 1100 and -1 <= low <= high <= 1, "its range is amiss")
    return Frame(-exponent if is_negative else exponent, low, high, offset, rounds)


def around(low: float, high: float, rounds: bool) -> Frame:
    """With the range rounded outward to float16, as it is stored."""
    exponent = math.frexp(max(-low, high))[1]
    ends = []
    for end, outward in ((math.ldexp(low, -exponent), -1), (math.ldexp(high, -exponent), 1)):
        near = np.float16(end)
        is_inside = (float(near) - end) * outward < 0
        ends.append(float(np.nextafter(near, np.float16(outward)) if is_inside else near))
    return Frame(exponent, ends[0], ends[1], 0.0, rounds)


def scaled(values: Array, exponent: int, out: Array | None = None) -> Array:
    """Times ``2^exponent``, in float64."""
    if abs(exponent) < 1000:
        return np.multiply(values, 2.0**exponent, out=out, dtype=np.float64)
    return np.ldexp(values.astype(np.float64), exponent)
