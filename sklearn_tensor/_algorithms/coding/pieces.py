"""One piece of a tensor as bytes, in whichever way is the smallest."""

import math
from enum import IntFlag

import numpy as np

from sklearn_tensor._algorithms.coding import filling, frame, grid, lossless, lossy, model, wire
from sklearn_tensor._typing import Array, DType, Shape

#: Coding holds about so many bytes for each entry.
BYTES_PER_ENTRY = 100
# Fewer entries are stored as they are.
_FEWEST = 8


class _Has(IntFlag):
    MODEL, GRID, ROUNDING, GAPS = 1, 2, 4, 8


def encode(data: Array, norm: float, bound: float) -> tuple[bytes, float]:
    """The bytes, and their error's norm. That is within `norm`, and each entry within `bound`."""
    data = data.reshape(_squeezed(data.shape))
    gaps = np.isnan(data) if data.dtype.kind == "f" and np.isnan(data.min()) else None
    best, error = None, 0.0
    if data.dtype.kind != "b" and data.size - (0 if gaps is None else gaps.sum()) >= _FEWEST:
        filled = data if gaps is None else filling.smoothly(data, gaps)
        if found := lossy.encode(filled, gaps, data.dtype, norm, bound):
            best, error = _with_flags(found[0], gaps), found[1]
    exact = lossless.encode(data, math.inf if best is None else len(best))
    if best is None or (exact is not None and len(exact) < len(best)):
        assert exact is not None
        return wire.numbers(0) + exact, 0.0
    return best, error


def decode(data: memoryview, shape: Shape, dtype: DType) -> Array:
    reader, inner = wire.Reader(data), _squeezed(shape)
    flags = reader.number()
    if not flags:
        result = lossless.read(reader, inner, dtype)
    else:
        kinds = "f" if flags & _Has.GAPS else "iuf"
        wire.require(flags < 16 and flags & 3 and dtype.kind in kinds, "its flags are amiss")
        size = math.prod(shape)
        gaps = reader.inflated(-(-size // 8)) if flags & _Has.GAPS else None
        coded = lossy.Coded(
            frame.read(reader, bool(flags & _Has.ROUNDING)),
            model.read(reader, inner) if flags & _Has.MODEL else None,
            grid.read(reader, inner) if flags & _Has.GRID else None,
        )
        result = coded.frame.finished(coded.values(), dtype)
        if gaps is not None:
            result[np.unpackbits(gaps, count=size).view(bool).reshape(inner)] = np.nan
    wire.require(not reader.remaining, "a piece of it is too long")
    return result.reshape(shape)


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length > 1) or (1,)


def _with_flags(coded: lossy.Coded, gaps: Array | None) -> bytes:
    present = (
        coded.model is not None,
        coded.grid is not None,
        coded.frame.rounds,
        gaps is not None,
    )
    flags = sum(flag for flag, is_there in zip(_Has, present, strict=True) if is_there)
    mask = b"" if gaps is None else wire.deflated([np.packbits(gaps)])
    return wire.numbers(flags) + mask + coded.data
