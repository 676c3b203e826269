"""A Tucker model in integers, of a tensor that is cut into blocks which share their factors."""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.io._compression import context, entropy, reflections, wire

MOST_RANK = 512


@dataclass(frozen=True)
class Model:
    shape: Shape
    block: Shape
    #: Whole numbers, with the blocks on axis 0, in units of `step`.
    core: Array
    step: float
    #: For each axis on which the block is longer than 1, counted as in the core.
    tails: dict[int, Array]
    precisions: dict[int, Array]

    def expand(self) -> Array:
        factors = {a: reflections.factor_of(t, self.precisions[a]) for a, t in self.tails.items()}
        core = np.multiply(self.core, self.step, dtype=np.float64)
        return joined(kernels.mode_products(core, factors), self.shape)

    def to_bytes(self) -> bytes:
        arrays = [self.core, *self.tails.values()]
        levels = [context.levels_of(np.abs(array)) for array in arrays]
        kind = np.int32 if max(max(a.max(), -a.min()) for a in arrays) < 2**31 else np.int64
        values = np.concatenate(_flat(arrays), dtype=kind, casting="unsafe")
        side = np.concatenate([*(v for each in levels for v in each), *self.precisions.values()])
        return b"".join(
            [
                wire.numbers(*self.block, *(self.core.shape[axis] for axis in self.tails)),
                struct.pack("<f", self.step),
                wire.deflated([np.diff(side, prepend=np.int8(0))], zlib.Z_RLE),
                entropy.pack(values.take(_order(levels))),
            ]
        )


def read(reader: wire.Reader, shape: Shape) -> Model:
    block = reader.numbers(len(shape))
    wire.require(all(0 < b <= n for b, n in zip(block, shape, strict=True)), "its blocks are amiss")
    sides = {axis: side for axis, side in enumerate(block, 1) if side > 1}
    ranks = {axis: reader.number() for axis in sides}
    wire.require(all(0 < ranks[a] <= min(sides[a], MOST_RANK) for a in sides), "its rank is amiss")
    count = math.prod(_grid(shape, block))
    shapes = [(count, *(ranks.get(a, 1) for a in range(1, len(shape) + 1)))]
    shapes += [(ranks[axis], sides[axis] - 1) for axis in sides]
    most = max(count * math.prod(block), *map(math.prod, shapes))
    memory.check_fits((4, most), np.dtype(float), "Decoding", "Use a machine with more memory.")
    (step,) = reader.floats("<f")
    lengths = [*(n for each in shapes for n in each), *ranks.values()]
    side = np.cumsum(reader.inflated(sum(lengths)).view(np.int8), dtype=np.int8)
    parts = iter(np.split(side, np.cumsum(lengths)))
    order = _order([[next(parts) for _ in each] for each in shapes])
    precisions = {axis: next(parts) for axis in sides}
    wire.require(all(p.min() >= 0 for p in precisions.values()), "its factors are amiss")
    places, nonzero = entropy.unpack(reader, len(order))
    values = np.zeros(len(order))
    values[order.take(places)] = nonzero
    core, rest = np.split(values, [math.prod(shapes[0])])
    tails = {}
    for axis, length in sides.items():
        stored = reflections.stored(ranks[axis], length)
        tails[axis] = np.zeros(stored.shape)
        tails[axis][stored], rest = np.split(rest, [stored.sum()])
    return Model(shape, block, core.reshape(shapes[0]), step, tails, precisions)


def in_blocks(data: Array, block: Shape) -> Array:
    """With the blocks on a new axis 0. The last ones are filled up with the last slices."""
    grid = _grid(data.shape, block)
    ndim = data.ndim
    padding = [(0, g * b - n) for g, b, n in zip(grid, block, data.shape, strict=True)]
    if any(after for _, after in padding):
        data = np.pad(data, padding, "edge")
    split = data.reshape([n for pair in zip(grid, block, strict=True) for n in pair])
    moved = split.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2))
    return np.ascontiguousarray(moved).reshape(-1, *block)


def joined(blocks: Array, shape: Shape) -> Array:
    block = blocks.shape[1:]
    ndim = len(shape)
    grid = _grid(shape, block)
    split = blocks.reshape(*grid, *block).transpose(np.arange(2 * ndim).reshape(2, -1).T.ravel())
    return split.reshape(np.multiply(grid, block))[windows.everything(shape)]


def _grid(shape: Shape, block: Shape) -> Shape:
    return tuple(-(-length // side) for length, side in zip(shape, block, strict=True))


def _flat(arrays: list[Array]) -> list[Array]:
    """The core, and the entries that exist of each of the tails."""
    core, *tails = arrays
    return [core.ravel(), *(t[reflections.stored(len(t), t.shape[1] + 1)] for t in tails)]


def _order(levels: list[list[Array]]) -> Array:
    keys = [context.keys_of(each).reshape([len(level) for level in each]) for each in levels]
    return np.argsort(np.concatenate(_flat(keys)), kind="stable")
