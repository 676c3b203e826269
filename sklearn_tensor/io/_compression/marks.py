"""Values that mark entries rather than measure them, such as fill values.

A marked entry comes back exactly, and no other entry comes back as a mark.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor.io._compression import entropy, wire

# The bits of the number that follows each mark.
_IS_PRESENT = 1
_MOVES_DOWN = 2


@dataclass(frozen=True)
class Mark:
    value: np.generic
    #: The entries that have the value; None if none has.
    where: Array | None
    #: Where other entries usually go if they are decoded as the value: 1 is up, and -1 down.
    direction: int


@dataclass(frozen=True)
class Marks:
    """All marks of a piece."""

    marks: list[Mark]
    #: For each entry 0, or its own direction where that is not its mark's usual one.
    exceptions: Array

    def restore(self, result: Array, is_whole: bool) -> None:
        """Move decoded entries off the marks, and then put the marked ones in."""
        values = np.array([mark.value for mark in self.marks], result.dtype)
        for mark in self.marks:
            landed = result == mark.value
            directions = np.where(self.exceptions[landed], self.exceptions[landed], mark.direction)
            above = _next_free(mark.value, 1, values, is_whole)
            below = _next_free(mark.value, -1, values, is_whole)
            result[landed] = np.where(directions > 0, above, below)
        for mark in self.marks:
            if mark.where is not None:
                result[mark.where] = mark.value


def encode(data: Array, values: Array, gaps: Array, lowest: Array, highest: Array) -> bytes:
    """For a piece whose entries any machine decodes to between `lowest` and `highest`.

    An entry that lands on a mark moves toward its true value, which only lowers its error.
    There are no bytes if no entry has one of the `values`, or may land on one.
    """
    marks = []
    exceptions = np.zeros(data.shape, np.int8)
    for value in values:
        where = data == value
        may_land = (lowest <= value) & (value <= highest) & ~gaps
        directions = np.where(data[may_land] > value, 1, -1)
        usual = 1 if directions.sum() >= 0 else -1
        exceptions[may_land] = directions * (directions != usual)
        flags = _MOVES_DOWN * (usual < 0)
        if where.any():
            marks.append(wire.entry(value) + wire.numbers(flags + _IS_PRESENT) + wire.mask(where))
        elif len(directions):
            marks.append(wire.entry(value) + wire.numbers(flags))
    if not marks:
        return b""
    listed = entropy.pack(exceptions.ravel().astype(np.int64))
    return b"".join([wire.numbers(len(marks)), *marks, listed])


def read(reader: wire.Reader, shape: Shape, dtype: DType) -> Marks:
    marks = []
    for _ in range(reader.number()):
        value = reader.entry(dtype)
        flags = reader.number()
        wire.require(flags <= _IS_PRESENT + _MOVES_DOWN, "its marks are amiss")
        where = reader.mask(shape) if flags & _IS_PRESENT else None
        marks.append(Mark(value, where, -1 if flags & _MOVES_DOWN else 1))
    exceptions = np.zeros(shape, np.int8)
    places, directions = entropy.unpack(reader, exceptions.size)
    exceptions.put(places, np.sign(directions))
    return Marks(marks, exceptions)


def restore_version_1(result: Array, is_marked: Array, mark: np.generic) -> None:
    """Version 1 has one mark, and moves all integers that land on it the same way."""
    if result.dtype.kind != "f":
        others = result[~is_marked]
        inward = 0
        if (others > mark).any():
            inward = 1
        elif (others < mark).any():
            inward = -1
        result[result == mark] = int(mark.item()) + inward
    result[is_marked] = mark


def _next_free(value: np.generic, direction: int, taken: Array, is_whole: bool) -> Array:
    """The nearest number of the dtype in this direction that is no mark; else `value` itself."""
    number = np.array(value)
    is_float = number.dtype.kind == "f"
    limits = np.finfo(number.dtype) if is_float else np.iinfo(number.dtype)
    end = np.array(limits.max if direction > 0 else limits.min, number.dtype)
    for _ in taken:
        if number == end or not np.isfinite(number):
            break
        if is_float and not is_whole:
            number = np.nextafter(number, end)
        else:
            number = np.array(number.item() + direction, number.dtype)
        if number not in taken:
            return number
    return np.array(value)
