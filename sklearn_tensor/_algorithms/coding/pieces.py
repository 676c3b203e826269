"""One piece of a tensor as bytes, in whichever way is the smallest."""

import math
from enum import IntFlag

import numpy as np

from sklearn_tensor._algorithms.coding import (
    filling,
    frame,
    grid,
    lossless,
    lossy,
    marks,
    model,
    wire,
)
from sklearn_tensor._typing import Array, DType, Shape

#: Coding holds about so many bytes for each entry.
BYTES_PER_ENTRY = 100
# Fewer entries are stored as they are.
_FEWEST = 8


class _Has(IntFlag):
    MODEL, GRID, ROUNDING, GAPS, MARKS = 1, 2, 4, 8, 16


def encode(data: Array, mark: np.generic | None, norm: float, bound: float) -> tuple[bytes, float]:
    """The bytes, and their error's norm. That is within `norm`, and each entry within `bound`."""
    data = data.reshape(_squeezed(data.shape))
    masks = {_Has.GAPS: np.isnan(data)} if np.isnan(data.min()) else {}
    head = b""
    if mark is not None:
        masks[_Has.MARKS], head = (
            data == mark,
            np.array(mark, data.dtype.newbyteorder("<")).tobytes(),
        )
        if masks[_Has.MARKS].all():
            return wire.numbers(_Has.MARKS) + head, 0.0
    gaps = np.logical_or.reduce([*masks.values()]) if masks else None
    best, error = None, 0.0
    if data.dtype.kind != "b" and data.size - (0 if gaps is None else gaps.sum()) >= _FEWEST:
        filled = data if gaps is None else filling.smoothly(data, gaps)
        if found := lossy.encode(filled, gaps, data.dtype, norm, bound):
            coded, error = found
            parts = (coded.model, coded.grid, coded.frame.rounds)
            flags = sum(masks) + sum(flag for flag, part in zip(_Has, parts, strict=False) if part)
            sections = (wire.deflated([np.packbits(mask)]) for mask in masks.values())
            best = b"".join([wire.numbers(flags), head, *sections, coded.data])
    exact = lossless.encode(data, math.inf if best is None else len(best))
    if best is None or (exact is not None and len(exact) < len(best)):
        assert exact is not None
        return wire.numbers(0) + exact, 0.0
    return best, error


def decode(data: memoryview, shape: Shape, dtype: DType) -> Array:
    reader, inner = wire.Reader(data), _squeezed(shape)
    flags = reader.number()
    result = _lossy(reader, flags, inner, dtype) if flags else lossless.read(reader, inner, dtype)
    wire.require(not reader.remaining, "a piece of it is too long")
    return result.reshape(shape)


def _lossy(reader: wire.Reader, flags: int, shape: Shape, dtype: DType) -> Array:
    if flags & _Has.MARKS:
        mark = np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0]
        if flags == _Has.MARKS:
            return np.full(shape, mark, dtype)
    kinds, size = "f" if flags & _Has.GAPS else "iuf", math.prod(shape)
    is_coded = flags & (_Has.MODEL | _Has.GRID)
    wire.require(flags <= sum(_Has) and is_coded and dtype.kind in kinds, "its flags are amiss")
    masks = {
        flag: np.unpackbits(reader.inflated(-(-size // 8)), count=size).view(bool).reshape(shape)
        for flag in (_Has.GAPS, _Has.MARKS)
        if flags & flag
    }
    coded = lossy.Coded(
        frame.read(reader, bool(flags & _Has.ROUNDING)),
        model.read(reader, shape) if flags & _Has.MODEL else None,
        grid.read(reader, shape) if flags & _Has.GRID else None,
    )
    result = coded.frame.finished(coded.values(), dtype)
    if flags & _Has.MARKS:
        marks.restore(result, masks[_Has.MARKS], mark)
    if flags & _Has.GAPS:
        result[masks[_Has.GAPS]] = np.nan
    return result


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length > 1) or (1,)
