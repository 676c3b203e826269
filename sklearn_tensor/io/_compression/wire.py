"""Numbers and sections in a string of bytes, read without trusting it."""

import math
import struct
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_tensor._typing import Array, DType, Shape


class DamagedError(ValueError):
    """What is wrong with stored data, as a clause that continues "the data is damaged: "."""


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise DamagedError(problem)


def numbers(*values: int) -> bytes:
    """Seven bits to a byte, lowest first. The top bit says that more follow."""
    out = bytearray()
    for value in map(int, values):
        while value >= 128:
            out.append(value & 127 | 128)
            value >>= 7
        out.append(value)
    return bytes(out)


def deflated(parts: Iterable[Array], strategy: int = zlib.Z_DEFAULT_STRATEGY) -> bytes:
    """The length of a raw DEFLATE stream, and the stream. Each part gets its own Huffman code."""
    stream = zlib.compressobj(6, zlib.DEFLATED, -15, 9, strategy)
    out = []
    for number, part in enumerate(parts):
        out += [stream.flush(zlib.Z_BLOCK) if number else b"", stream.compress(part.tobytes())]
    body = b"".join([*out, stream.flush()])
    return numbers(len(body)) + body


def entry(value: np.generic) -> bytes:
    return np.array(value, value.dtype.newbyteorder("<")).tobytes()


def mask(flags: Array) -> bytes:
    return deflated([np.packbits(flags)])


def byte_planes(values: Array) -> Array:
    """Row k holds byte k of each value, lowest first."""
    little = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1, 1)
    return little.view(np.uint8).T


class Reader:
    def __init__(self, data: memoryview) -> None:
        self._data = data
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, count: int) -> memoryview:
        require(count <= self.remaining, "it ends too early")
        self.position += count
        return self._data[self.position - count : self.position]

    def number(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            byte = self.take(1)[0]
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise DamagedError("a number in it is too long")

    def numbers(self, count: int) -> tuple[int, ...]:
        return tuple(self.number() for _ in range(count))

    def floats(self, layout: str) -> tuple[float, ...]:
        values = struct.unpack(layout, self.take(struct.calcsize(layout)))
        require(np.isfinite(values).all(), "a scale in it is not finite")
        return values

    def bits(self, count: int) -> Array:
        return np.unpackbits(np.frombuffer(self.take(-(-count // 8)), np.uint8), count=count)

    def entry(self, dtype: DType) -> np.generic:
        return np.frombuffer(self.take(dtype.itemsize), dtype.newbyteorder("<"))[0]

    def mask(self, shape: Shape) -> Array:
        size = math.prod(shape)
        packed = self.inflated(-(-size // 8))
        return np.unpackbits(packed, count=size).view(bool).reshape(shape)

    def inflated(self, count: int) -> Array:
        """What `deflated` wrote, which must be `count` bytes."""
        stream = zlib.decompressobj(-15)
        try:
            out = stream.decompress(self.take(self.number()), count + 1)
        except zlib.error as error:
            raise DamagedError("a section of it cannot be inflated") from error
        require(len(out) == count and stream.eof, "a section of it has the wrong length")
        return np.frombuffer(out, np.uint8)
