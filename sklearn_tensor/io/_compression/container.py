"""The outer layer of the compressed format: a header, and pieces, each with a checksum."""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import complex_parts, memory, windows
from sklearn_tensor._typing import Array, DType, Shape, Window
from sklearn_tensor.io._compression import pieces, wire

MAGIC = b"\x89SKT"
VERSION = 2
MOST_AXES = 16
DTYPES = ("b1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "c8", "c16")
_BIG_ENDIAN = 16
_CUT = 32


@dataclass(frozen=True)
class Header:
    dtype: DType
    shape: Shape
    #: The number of pieces along each axis.
    cuts: Shape

    def windows(self) -> list[Window]:
        return windows.tile(self.shape, self._piece)

    @property
    def _piece(self) -> Shape:
        return tuple(-(-length // cuts) for length, cuts in zip(self.shape, self.cuts, strict=True))

    def to_bytes(self) -> bytes:
        kind = DTYPES.index(self.dtype.str[1:]) + _BIG_ENDIAN * (self.dtype.str[0] == ">")
        cuts = self.cuts if math.prod(self.cuts) > 1 else ()
        fields = (VERSION, kind + _CUT * bool(cuts), len(self.shape), *self.shape, *cuts)
        return _checked(MAGIC + wire.numbers(*fields))

    def decode(self, parts: list[memoryview]) -> Array:
        remedy = "Use a machine with more memory, or store large tensors in Zarr with TuckerCodec."
        memory.check_fits(self.shape, self.dtype, "The result", remedy)
        memory.check_fits((4, *self._piece), np.dtype(float), "Decoding", remedy)
        if len(parts) == 1:
            return self._decoded(parts[0], self.shape)
        result = np.empty(self.shape, self.dtype)
        for window, part in zip(self.windows(), parts, strict=True):
            result[window] = self._decoded(part, windows.extent(window))
        return result

    def _decoded(self, part: memoryview, shape: Shape) -> Array:
        if self.dtype.kind != "c":
            return pieces.decode(part, shape, self.dtype)
        both = pieces.decode(part, (*shape, 2), complex_parts.part_type(self.dtype))
        return complex_parts.joined(both, self.dtype)


def header_for(dtype: DType, shape: Shape) -> Header:
    """With pieces as near to cubes as halving makes them, within `working_memory`."""
    entries = min(max(memory.working_bytes() // pieces.BYTES_PER_ENTRY, 4096), 1 << 23)
    if dtype.kind == "c":
        entries //= 2
    sides = [*shape]
    while math.prod(sides) > entries:
        longest = sides.index(max(sides))
        sides[longest] = -(-sides[longest] // 2)
    return Header(dtype, shape, tuple(-(-n // side) for n, side in zip(shape, sides, strict=True)))


def framed(piece: bytes) -> bytes:
    return _checked(wire.numbers(len(piece)) + piece)


def opened(data: memoryview) -> tuple[Header, list[memoryview]]:
    """The header and the pieces, once all checksums agree."""
    if data[: len(MAGIC)] != MAGIC:
        raise ValueError(
            "These bytes do not begin as those of sklearn_tensor.io.compress do. Pass what it "
            "returned; a model file opens with io.load."
        )
    reader = wire.Reader(data)
    reader.take(len(MAGIC))
    if (version := reader.number()) > VERSION:
        raise ValueError(
            f"The data has format version {version}, but this release reads up to version "
            f"{VERSION}. Upgrade sklearn-tensor; if it is the latest, the data is damaged."
        )
    kind, ndim = reader.numbers(2)
    wire.require(version and ndim <= MOST_AXES, "its header is amiss")
    shape = reader.numbers(ndim)
    cuts = reader.numbers(ndim) if kind & _CUT else (1,) * ndim
    _verify(reader, data, 0)
    is_big, code = divmod(kind & ~_CUT, _BIG_ENDIAN)
    fits = all(0 < c <= n and -(-n // -(-n // c)) == c for c, n in zip(cuts, shape, strict=True))
    wire.require(fits and is_big < 2 and code < len(DTYPES), "its header is amiss")
    parts = []
    for _ in range(math.prod(cuts)):
        start = reader.position
        parts.append(reader.take(reader.number()))
        _verify(reader, data, start)
    wire.require(not reader.remaining, "other bytes follow its end")
    return Header(np.dtype("<>"[is_big] + DTYPES[code]), shape, cuts), parts


def _checked(data: bytes) -> bytes:
    return data + struct.pack("<I", zlib.crc32(data))


def _verify(reader: wire.Reader, data: memoryview, start: int) -> None:
    expected = struct.pack("<I", zlib.crc32(data[start : reader.position]))
    wire.require(reader.take(4) == expected, "a checksum does not agree")
