"""From a tensor to a model in integers, at the coarsest step that keeps to a squared error."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.io._compression import context, reflections
from sklearn_tensor.io._compression.block_choice import DEAD, Choice
from sklearn_tensor.io._compression.model import Model, in_blocks

# Rounding leans toward zero, and more so where large entries are rare, since that saves bits.
_ROUNDING = 0.45
_WIDENING = 0.06
_RAREST = 2.0**-16
# A factor's entries are rounded this many times more coarsely, in their effect, than the core's.
_COARSER = 3.0
# The step is right once the squared error is within this share of its goal.
_CLOSE = 0.003
# This share will do for a first guess.
_ROUGHLY = 0.1
_TRIALS = 14
# While the factors are too coarse, each trial multiplies the step by a factor between these.
_FASTEST_FALL = 0.1
_SLOWEST_FALL = 0.75
# Errors are summed in parts that fit the cache, and first on a sample.
_PART = 1 << 16
_SAMPLE = 1 << 17


@dataclass(frozen=True)
class Projection:
    """The exact core under factors that are already rounded."""

    shape: Shape
    block: Shape
    core: Array
    tails: dict[int, Array]
    precisions: dict[int, Array]
    #: The squared norm of what the factors miss.
    lost: float
    #: A first guess of the step.
    step: float

    def quantized(self, squared_error: float) -> Model:
        sizes = np.abs(self.core)
        keys = context.keys_of(context.levels_of(_rounded(sizes, self.step, 0.62)))
        zones = 0.5 + _WIDENING * np.log2(1 + 2 / np.maximum(context.expected_bits(), _RAREST))
        zones = zones.astype(sizes.dtype).take(keys)
        step = _step_for(sizes.ravel(), zones, max(squared_error - self.lost, 0.0), self.step)
        core = _rounded(sizes, step, zones.reshape(sizes.shape))
        ranks = _used(kernels.slice_sums(core))
        core = np.copysign(core[:, *map(slice, ranks)], self.core[:, *map(slice, ranks)])
        tails = {axis: tail[: core.shape[axis]] for axis, tail in self.tails.items()}
        precisions = {axis: each[: core.shape[axis]] for axis, each in self.precisions.items()}
        return Model(self.shape, self.block, core, step, tails, precisions)


def project(data: Array, choice: Choice, squared_error: float) -> Projection:
    """Round each column of the factors as finely as the energy that it carries deserves."""
    blocks = in_blocks(data, choice.block)
    step = choice.step_for(squared_error)
    total = kernels.sum_of_squares(blocks)
    sizes = kernels.mode_products(blocks, {a: basis.T for a, basis in choice.bases.items()})
    sizes = np.abs(sizes, order="C")
    zones = np.broadcast_to(sizes.dtype.type(DEAD), sizes.size)
    step = _step_for(sizes.ravel(), zones, squared_error, step, _ROUGHLY)
    squares = np.square(sizes, out=sizes)
    for _ in range(_TRIALS):
        energies = kernels.slice_sums(squares * (squares > (DEAD * step) ** 2))
        ranks = _used(energies)
        tails = {}
        precisions = {}
        rows = {}
        for axis, basis in choice.bases.items():
            weight = energies[axis][: ranks[axis - 1]] / (_COARSER * step) ** 2
            precisions[axis] = np.clip(np.rint(np.log2(weight + 1e-9)), 0, 100).astype(np.int8)
            tails[axis] = reflections.quantized(basis[:, : len(weight)], precisions[axis])
            rows[axis] = reflections.factor_of(tails[axis], precisions[axis]).T
        core = np.ascontiguousarray(kernels.mode_products(blocks, rows))
        lost = _missed(blocks, total, core, rows, squared_error)
        # Rounded factors miss more than exact ones, and may leave the core too little.
        kept = min(np.count_nonzero(np.abs(core) > DEAD * step) * step**2 / 24, squared_error / 2)
        if lost + kept < squared_error:
            break
        # What rounded factors miss falls with the square of the step.
        needed = math.sqrt((squared_error - kept) / lost)
        step *= min(max(needed, _FASTEST_FALL), _SLOWEST_FALL)
    return Projection(data.shape, choice.block, core, tails, precisions, lost, step)


def _missed(
    blocks: Array, total: float, core: Array, rows: dict[int, Array], squared_error: float
) -> float:
    """The squared norm of what the factors leave of the blocks, whose own is `total`."""
    if core.size == blocks.size:
        return 0.0
    rounding = 10 * float(np.finfo(blocks.dtype).eps) * total
    if rounding < _ROUGHLY * squared_error:
        return max(total - kernels.sum_of_squares(core), 0.0)
    # So small an error is lost in a difference of norms.
    factors = {axis: matrix.T for axis, matrix in rows.items()}
    return kernels.sum_of_squares(blocks - kernels.mode_products(core, factors))


def _used(sums: list[Array]) -> list[int]:
    """The rank of each axis but the blocks'."""
    return [int(np.flatnonzero(each).max(initial=0)) + 1 for each in sums[1:]]


def _rounded(sizes: Array, step: float, zones: Array | float) -> Array:
    steps = sizes * (1 / step)
    is_kept = steps >= zones
    steps += _ROUNDING
    np.floor(steps, out=steps)
    steps *= is_kept
    return steps


def _error(sizes: Array, zones: Array, step: float) -> float:
    parts = (slice(start, start + _PART) for start in range(0, len(sizes), _PART))
    misses = (_rounded(sizes[part], step, zones[part]) * step - sizes[part] for part in parts)
    return sum(map(kernels.sum_of_squares, misses))


def _step_for(sizes: Array, zones: Array, goal: float, step: float, close: float = _CLOSE) -> float:
    """By secants in the logarithms; first on a sample. Steps are float32, as they are stored."""
    if len(sizes) > 2 * _SAMPLE:
        some = np.random.default_rng(0).integers(len(sizes), size=_SAMPLE)
        step = _step_for(sizes[some], zones[some], goal * _SAMPLE / len(sizes), step, close)
    below = above = None
    for trial in range(_TRIALS):
        step = float(np.float32(step))
        excess = math.log((_error(sizes, zones, step) + 1e-300) / (goal + 1e-300)) + close / 2
        if abs(excess) <= close / 2:
            return step
        if excess < 0:
            below = (step, excess)
        else:
            above = (step, excess)
        if below and above:
            share = min(max(below[1] / (below[1] - above[1]), 0.05), 0.95)
            step = below[0] * (above[0] / below[0]) ** share
        else:
            step *= math.exp(min(max(-excess * (0.6 + trial / 2), -1.0), 1.0))
    return below[0] if below else float(np.float32(step))
