"""The shape of the blocks, by the bits that a sample of the core would take.

An axis's basis depends only on its own side of the block, so each is found once.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from sklearn_tensor._caching import cached_property
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._solvers import fit
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor.io._compression.model import MOST_RANK

# Besides 1 and the whole axis, sides near these are tried.
_SIDES = (5, 10, 20, 44)
_FIRST_SIDE = 10
# So many entries of the core judge a shape, and so many of the data give a long axis's bases.
_SAMPLE_ENTRIES = 1 << 17
_GRAM_ENTRIES = 1 << 20
# Up to this many rows, a dense product is faster than a sparse one.
_DENSE_ROWS = 128
# float32 shows a squared error above this share of the sum of squares.
_SINGLE = 1e-9
# A long axis is taken whole only if this rank leaves less than this share of the error.
_LONG_RANK = 128
_LONG_LOSS = 0.35
_LONGEST = 1 << 16
# A number of x steps takes about log2(x) and so many bits.
_NUMBER_BITS = 4.3
# If it is dropped, keeping to the error takes so many bits elsewhere for each squared step.
_ERROR_BITS = 7.0
# The level of a block takes so many.
_BLOCK_BITS = 4.0
# Better blocks allow a larger step. If it grows by this factor, all are judged anew.
_NEW_STEP = 1.3
#: About this share of a step is the least that is not rounded to zero.
DEAD = 0.7


@dataclass(frozen=True)
class Choice:
    block: Shape
    #: By the axis of the core, which has the blocks on axis 0.
    bases: dict[int, Array]
    #: The sizes of a sample of the core in rising order, and how many entries each stands for.
    sizes: Array
    weights: Array

    def step_for(self, squared_error: float) -> float:
        """Entries below the dead zone are lost, and the others are rounded."""
        squares = np.square(self.sizes, dtype=float)
        above = self.weights.sum() - np.cumsum(self.weights)
        errors = np.cumsum(squares * self.weights) + above * squares / (12 * DEAD**2)
        last = min(int(np.searchsorted(errors, squared_error)), len(errors) - 1)
        share = min(squared_error / errors[last], 1.0) if errors[last] else 1.0
        least = math.sqrt(12 * squared_error / self.weights.sum())
        return max(float(self.sizes[last]) / DEAD * math.sqrt(share), least)

    def bits_for(self, squared_error: float) -> float:
        step = self.step_for(squared_error)
        bits = float(_bits(np.square(self.sizes / step)) @ self.weights)
        return bits - _ERROR_BITS * squared_error / step**2


class _Option:
    """One side on one axis, with a sample of its coefficients that favours the strong ones."""

    def __init__(self, basis: Array, length: int, count: int, lost: float = 0.0) -> None:
        self.basis = basis
        self.lost = lost
        self.side, rank = basis.shape
        self.blocks = -(-length // len(basis))
        # The chance of a coefficient falls with its rank, and the chances add up to `count`.
        chances = np.arange(1.0, rank + 1) ** -0.5
        for _ in range(4):
            chances = np.minimum(chances * count / (self.blocks * chances.sum()), 1.0)
        if count >= length:
            chances = np.ones(rank)
        # A coefficient is drawn wherever the running sum of the chances passes a whole number.
        running = np.floor(np.cumsum(np.repeat(chances, self.blocks)) + 0.5)
        drawn = np.flatnonzero(np.diff(running, prepend=0))
        self.columns, block = np.divmod(drawn, self.blocks)
        self.weights = 1 / chances[self.columns]
        self._repeats = np.maximum(1 / (chances * self.blocks), 1.0)
        places = np.minimum(block[:, None] * self.side + np.arange(self.side), length - 1)
        starts = np.arange(len(block) + 1) * self.side
        entries = (basis.T[self.columns].ravel(), places.ravel(), starts)
        matrix = sparse.csr_array(entries, (len(block), length))
        self._matrix = matrix.toarray() if self.blocks == 1 or count <= _DENSE_ROWS else matrix

    def applied(self, data: Array, axis: int) -> Array:
        if isinstance(self._matrix, np.ndarray):
            return kernels.mode_product(data, self._matrix, axis)
        moved = np.moveaxis(data, axis, 0)
        rows = self._matrix @ moved.reshape(len(moved), -1)
        return np.moveaxis(rows.reshape(-1, *moved.shape[1:]).astype(data.dtype), 0, axis)

    @cached_property
    def _tails(self) -> Array:
        return np.tril(fft.dct(self.basis, axis=0, norm="ortho"), -1).T ** 2

    def factor_bits(self, energies: Array) -> float:
        """From the energy, in squared steps, that each sampled slice of the core keeps."""
        totals = np.bincount(self.columns, energies, len(self._repeats)) / self._repeats
        used = np.flatnonzero(totals)
        return float(
            _bits(self._tails[used] * totals[used, None]).sum(axis=1) @ self._repeats[used]
        )


def choose(data: Array, squared_error: float) -> Choice:
    """Improve one axis at a time, at the step that the error allows, and then once more."""
    counts = windows.cube(data.shape, _SAMPLE_ENTRIES)
    options = [_options(data, axis, counts[axis], squared_error) for axis in range(data.ndim)]
    is_single = squared_error > _SINGLE * kernels.sum_of_squares(data)
    partial: dict[tuple[_Option, ...], Array] = {}
    rough = data.astype(np.float32, copy=False) if is_single else data
    order = sorted(range(data.ndim), key=lambda axis: -data.shape[axis])

    def sample(chosen: tuple[_Option, ...]) -> Array:
        result = rough
        for done, axis in enumerate(order, 1):
            if (key := tuple(chosen[a] for a in order[:done])) not in partial:
                partial[key] = chosen[axis].applied(result, axis)
            result = partial[key]
        return np.ascontiguousarray(result)

    def as_choice(chosen: tuple[_Option, ...]) -> Choice:
        sizes = np.abs(sample(chosen)).ravel()
        rising = np.argsort(sizes)
        weights = _weights(chosen).ravel()
        bases = {axis: o.basis for axis, o in enumerate(chosen, 1) if o.side > 1}
        return Choice(
            tuple(o.side for o in chosen), bases, sizes[rising], weights[rising].astype(float)
        )

    @functools.cache
    def cost_at(step: float, chosen: tuple[_Option, ...]) -> float:
        values = sample(chosen)
        with one_blas_thread():
            return _cost(values, chosen, step)

    def improved(best: tuple[_Option, ...], step: float) -> tuple[_Option, ...]:
        cost = functools.partial(cost_at, step)
        best = min(best, tuple(each[-1] for each in options), key=cost)
        for axis, each in enumerate(options):
            best = min((windows.replaced(best, axis, option) for option in each), key=cost)
        return best

    best = tuple(min(each, key=lambda o: abs(o.side - _FIRST_SIDE)) for each in options)
    first = as_choice(best).step_for(squared_error)
    best = improved(best, first)
    choice = as_choice(best)
    step = choice.step_for(squared_error)
    step = min(step, _step_of_factors(sample(best), best, step, squared_error))
    again = improved(best, step if step > _NEW_STEP * first else first)
    return choice if again == best else as_choice(again)


def _step_of_factors(
    sample: Array, chosen: tuple[_Option, ...], step: float, squared_error: float
) -> float:
    """The step at which rounding the factors alone uses up the error.

    It is what limits a tensor of low rank, whose core has far fewer numbers than its factors.
    """
    is_used = kernels.slices_with_any(np.abs(sample) > DEAD * step)
    numbers = sum(
        (option.side - 1) * len(np.unique(option.columns[used]))
        for option, used in zip(chosen, is_used, strict=True)
    )
    return math.sqrt(12 * squared_error / max(numbers, 1))


def _cost(sample: Array, chosen: tuple[_Option, ...], step: float) -> float:
    squares = np.square(sample / step)
    weights = _weights(chosen)
    bits = float(np.vdot(_bits(squares), weights))
    kept = kernels.slice_sums(squares * (squares > DEAD**2) * weights)
    bits += sum(option.factor_bits(each) for option, each in zip(chosen, kept, strict=True))
    bits += sum(option.lost for option in chosen) / step**2 * _ERROR_BITS
    return bits + _BLOCK_BITS * math.prod(option.blocks for option in chosen)


def _bits(squares: Array) -> Array:
    return np.minimum(_ERROR_BITS * squares, _NUMBER_BITS + np.log2(squares + 0.25) / 2)


def _weights(chosen: tuple[_Option, ...]) -> Array:
    return np.asarray(math.prod(np.ix_(*(option.weights.astype(np.float32) for option in chosen))))


def _options(data: Array, axis: int, count: int, squared_error: float) -> list[_Option]:
    """By rising side."""
    length = data.shape[axis]
    sides = {1, *(_side_near(side, length) for side in _SIDES if 2 * side <= length)}
    whole = kernels.gram(data, axis) if length <= MOST_RANK else None
    options = []
    for side in sorted(sides | ({length} if whole is not None else set())):
        places = np.minimum(np.arange(length + -length % side), length - 1).reshape(-1, side)
        if whole is None:
            some = data.take(places[:: max(data.size // _GRAM_ENTRIES, 1)], axis)
            gram = kernels.gram(some, axis + 1)
        else:
            gram = whole[places[:, :, None], places[:, None]].sum(axis=0)
        options.append(_Option(eigh_descending(gram)[1].astype(data.dtype), length, count))
    rank = min(_LONG_RANK, data.size // length // 2)
    if whole is None and rank and length <= _LONGEST:
        ranks = windows.replaced((None,) * data.ndim, axis, rank)
        settings = Options(BLOCK_KRYLOV, q=1, sequential=True, refined_later=True)
        found = fit.at_rank(Tensor.of(data), ranks, settings, np.random.default_rng(0))
        basis = found.model.factors[axis]
        lost = found.errors[-1]
        if basis is not None and lost < _LONG_LOSS * squared_error:
            options.append(_Option(basis.astype(data.dtype), length, count, lost))
    return options


def _side_near(side: int, length: int) -> int:
    """One that needs little padding."""
    nearby = range(math.ceil(0.75 * side), math.floor(1.3 * side) + 1)
    return min(nearby, key=lambda n: (-length % n) / length + 0.03 * abs(n - side) / side)
