"""One piece of a tensor as bytes, in whichever way is the smallest."""

import math
from enum import IntFlag

import numpy as np

from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor.io._compression import frame, grid, lossy, marks, model, wire

#: Coding holds about so many bytes for each entry.
BYTES_PER_ENTRY = 100
# The size without loss is judged from so many stretches of so many entries.
_STRETCHES = 4
_STRETCH = 1 << 13
# Longer stretches compress better, so the estimate may be too high by this factor.
_SLACK = 1.5


class _Has(IntFlag):
    MODEL = 1
    GRID = 2
    ROUNDING = 4
    NAN = 8
    #: Alone, a constant piece. Only version 1 wrote it with other flags.
    ONE_MARK = 16
    MARKS = 32


def encode(data: Array, mark_values: Array, norm: float, bound: float) -> tuple[bytes, float]:
    """The bytes, and their error's norm. That is within `norm`, and each entry within `bound`.

    The entries that are NaN or among `mark_values` stay so, and no other becomes so.
    """
    data = data.reshape(_squeezed(data.shape))
    if data.min() == data.max():
        return wire.numbers(_Has.ONE_MARK) + wire.entry(data.flat[0]), 0.0
    approximate = _encoded_lossy(data, mark_values, norm, bound)
    to_beat = len(approximate[0]) if approximate else math.inf
    if exact := _encoded_lossless(data.ravel(), to_beat):
        return wire.numbers(0) + exact, 0.0
    assert approximate is not None
    return approximate


def decode(data: memoryview, shape: Shape, dtype: DType) -> Array:
    reader = wire.Reader(data)
    flags = reader.number()
    if flags == 0:
        result = _read_lossless(reader, math.prod(shape), dtype)
    elif flags == _Has.ONE_MARK:
        result = np.full(shape, reader.entry(dtype), dtype)
    else:
        result = _read_lossy(reader, flags, _squeezed(shape), dtype)
    wire.require(not reader.remaining, "a piece of it is too long")
    return result.reshape(shape)


def _encoded_lossless(flat: Array, to_beat: float) -> bytes | None:
    """The bytes of an array under DEFLATE: as they come, or sorted by their place in each number.

    None unless they are fewer than `to_beat`, which a sample may show plainly.
    """
    sample = flat
    if len(flat) > _STRETCHES * _STRETCH:
        starts = np.linspace(0, len(flat) - _STRETCH, 2 * _STRETCHES + 1)[1::2].astype(int)
        sample = flat[starts[:, None] + np.arange(_STRETCH)].ravel()
    as_they_come = _deflated(sample, in_planes=False)
    best = min(as_they_come, _deflated(sample, in_planes=True), key=len)
    if len(best) * len(flat) / len(sample) >= _SLACK * to_beat:
        return None
    if sample is not flat:
        best = _deflated(flat, in_planes=best is not as_they_come)
    return best if len(best) < to_beat else None


def _deflated(flat: Array, in_planes: bool) -> bytes:
    planes = wire.byte_planes(flat)
    return wire.numbers(in_planes) + wire.deflated(planes if in_planes else [planes.T])


def _read_lossless(reader: wire.Reader, count: int, dtype: DType) -> Array:
    in_planes = reader.number()
    raw = reader.inflated(count * dtype.itemsize)
    if in_planes:
        raw = raw.reshape(dtype.itemsize, -1).T.ravel()
    return raw.view(dtype.newbyteorder("<")).astype(dtype)


def _encoded_lossy(
    data: Array, mark_values: Array, norm: float, bound: float
) -> tuple[bytes, float] | None:
    is_nan = np.isnan(data)
    gaps = is_nan.copy()
    for value in mark_values:
        gaps |= data == value
    if (found := lossy.encode(data, gaps, norm, bound)) is None:
        return None
    coded, error = found

    flags = _Has.MODEL * bool(coded.model) + _Has.GRID * bool(coded.grid)
    flags += _Has.ROUNDING * coded.frame.rounds
    sections = []
    if is_nan.any():
        flags += _Has.NAN
        sections.append(wire.mask(is_nan))
    if kept := marks.encode(data, mark_values, gaps, *coded.limits(data.dtype, mark_values)):
        flags += _Has.MARKS
        sections.append(kept)
    return b"".join([wire.numbers(flags), *sections, coded.data]), error


def _read_lossy(reader: wire.Reader, flags: int, shape: Shape, dtype: DType) -> Array:
    kinds = "f" if flags & _Has.NAN else "iuf"
    is_coded = flags & (_Has.MODEL | _Has.GRID)
    wire.require(flags <= sum(_Has) and is_coded and dtype.kind in kinds, "its flags are amiss")
    if flags & _Has.ONE_MARK:
        mark = reader.entry(dtype)
    if flags & _Has.NAN:
        is_nan = reader.mask(shape)
    if flags & _Has.ONE_MARK:
        is_marked = reader.mask(shape)
    if flags & _Has.MARKS:
        kept = marks.read(reader, shape, dtype)
    coded = lossy.Coded(
        frame.read(reader, bool(flags & _Has.ROUNDING)),
        model.read(reader, shape) if flags & _Has.MODEL else None,
        grid.read(reader, shape) if flags & _Has.GRID else None,
    )
    values = coded.values()
    wire.require(bool(np.isfinite(values).all()), "its numbers overflow")
    result = coded.frame.cast(values, dtype)
    if flags & _Has.ONE_MARK:
        marks.restore_version_1(result, is_marked, mark)
    if flags & _Has.MARKS:
        kept.restore(result, coded.frame.rounds)
    if flags & _Has.NAN:
        result[is_nan] = np.nan
    return result


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length > 1) or (1,)
