"""A list of integers, mostly small or zero: a Huffman-coded byte for each that is not zero.

The byte holds the count of zeros before it and its magnitude. The list is cut into segments
with their own codes, so it should be sorted by expected size.
"""

import zlib

import numpy as np

from sklearn_tensor._typing import Array
from sklearn_tensor.io._compression import wire

_SEGMENTS = 24
_SHORTEST = 1024
#: Half a byte of this value says that the rest is among the escapes.
_ESCAPE = 15
# Low bits are nearly random, and are stored plainly until the upper quartile is below this.
_QUARTILE = 7
#: Magnitudes stay below 2 to this power.
MOST_BITS = 60


def pack(values: Array, strategy: int = zlib.Z_HUFFMAN_ONLY) -> bytes:
    places = np.flatnonzero(values != 0)
    if not len(places):
        return wire.numbers(0)
    tokens = []
    escapes = []
    plain = []
    for part in _segments(len(places)):
        chosen = values.take(places[part])
        runs = np.diff(places[part], prepend=places[part.start - 1] if part.start else -1)
        token = np.zeros(len(chosen), np.uint8)
        plain.append(np.packbits(chosen < 0).tobytes())
        for field in (runs - 1, np.abs(chosen) - 1):
            sample = np.sort(field[:: len(field) // 512 | 1])
            shift = (int(sample[len(sample) * 3 // 4]) // _QUARTILE).bit_length()
            plain.append(bytes([shift]))
            plain += [np.packbits(field & (1 << bit) != 0).tobytes() for bit in range(shift)]
            high = field >> shift
            escapes.append(high[high >= _ESCAPE] - _ESCAPE)
            token = token << 4 | np.minimum(high, _ESCAPE).astype(np.uint8)
        tokens.append(token)
    excess = np.concatenate(escapes).astype(np.int64)
    width = -(-int(excess.max(initial=0)).bit_length() // 8)
    planes = wire.deflated(wire.byte_planes(excess)[:width], zlib.Z_RLE) if width else b""
    head = wire.numbers(len(places), len(excess), width)
    return b"".join([head, wire.deflated(tokens, strategy), planes, *plain])


def unpack(reader: wire.Reader, count: int) -> tuple[Array, Array]:
    """The places of the entries that are not zero, and their values."""
    if not (nonzero := reader.number()):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    escaped, width = reader.numbers(2)
    wire.require(nonzero <= count and escaped <= 2 * nonzero and width <= 8, "its counts disagree")
    tokens = reader.inflated(nonzero)
    excess = np.zeros(escaped, np.int64)
    if width:
        planes = reader.inflated(width * escaped).reshape(width, -1)
        for byte, plane in enumerate(planes):
            excess |= plane.astype(np.int64) << 8 * byte
    places, values = fields = np.empty((2, nonzero), np.int64)
    for part in _segments(nonzero):
        negative = reader.bits(part.stop - part.start)
        halves = (tokens[part] >> 4, tokens[part] & 15)
        for field, half in zip(fields[:, part], halves, strict=True):
            field[:] = half
            large = np.flatnonzero(half == _ESCAPE)
            wire.require(len(large) <= len(excess), "its counts disagree")
            field[large] += excess[: len(large)]
            excess = excess[len(large) :]
            shift = reader.take(1)[0]
            wire.require(shift <= MOST_BITS, "a number in it is too long")
            if shift:
                field <<= shift
                low = np.zeros(len(field), np.min_scalar_type((1 << shift) - 1))
                for bit in range(shift):
                    low += reader.bits(len(field)) * low.dtype.type(1 << bit)
                np.add(field, low, out=field, dtype=np.int64, casting="unsafe")
            field += 1
        values[part] *= 1 - 2 * negative.view(np.int8)
    places[0] -= 1
    np.cumsum(places, out=places)
    wire.require(places.min() >= 0 and places.max() < count, "it has more entries than its shape")
    return places, values


def _segments(count: int) -> list[slice]:
    size = max(_SHORTEST, -(-count // _SEGMENTS))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
