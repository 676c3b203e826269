"""The two ways to code a piece within bounds: a model, corrected where needed, or a grid."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from sklearn_tensor._caching import cached_property
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, DType
from sklearn_tensor.io._compression import block_choice, filling, frame, grid, quantizing
from sklearn_tensor.io._compression.frame import Frame
from sklearn_tensor.io._compression.grid import Grid
from sklearn_tensor.io._compression.model import Model

# Fewer entries are stored as they are.
_FEWEST = 8
# Another machine's arithmetic may move an entry by this share of the largest.
_DRIFT = 2.0**-42
# float32 will do for a squared error above this share of the sum of squares.
_SINGLE = 3e-5
# A model is made again, at most so often, if it uses less than this share of the error allowed.
_TRIES = 5
_ENOUGH = 0.99
# Before entries are corrected, a model's rms error is one of these multiples of their bound.
_SPREADS = (0.3, 0.4, 0.5, 0.7, 1.0, 1.5, 2.5)
# An entry that stands so many times its bound apart is cheaper to correct than to model.
_FAR = 16
# Whole numbers that are allowed less than this mean squared error are best kept exactly.
_NEARLY_EXACT = 0.012
# Up to this one, rounding the result lowers the error.
_ROUNDING_HELPS = 0.09
# A model whose core is below this share of the entries costs little more when it is finer.
_SMALL_CORE = 0.05
# While corrections take over this share of the bytes, its squared error is divided by `_FINER`.
_CORRECTIONS = 0.1
_FINER = 4
# A grid is tried if its size is estimated within this factor of the model's.
_GRID_SLACK = 1.3


@dataclass(frozen=True)
class Coded:
    frame: Frame
    model: Model | None
    grid: Grid | None

    def values(self, expanded: Array | None = None) -> Array:
        """In the frame's units. `expanded` is the model's share, if that is known."""
        if expanded is None and self.model is not None:
            expanded = self.model.expand()
        if self.grid is None:
            assert expanded is not None
            return expanded
        values = self.grid.counts * self.grid.width
        if expanded is None:
            return values
        return np.add(values, expanded, out=values)

    def limits(self, dtype: DType, of_interest: Array) -> tuple[Array, Array]:
        """The least and the most that any machine decodes each entry to.

        If no value `of_interest` is within the range of the piece, that range will do.
        """
        low, high = self.frame.cast(np.array([-np.inf, np.inf]), dtype)
        if not ((low <= of_interest) & (of_interest <= high)).any():
            return low, high
        values = self.values()
        lowest = self.frame.cast(values - _DRIFT, dtype)
        return lowest, self.frame.cast(values + _DRIFT, dtype)

    @cached_property
    def data(self) -> bytes:
        return b"".join(part.to_bytes() for part in (self.frame, self.model, self.grid) if part)


@dataclass(frozen=True)
class _Task:
    """All in the frame's units."""

    values: Array
    gaps: Array | None
    #: Of the entries that are no gaps.
    count: int
    dtype: DType
    frame: Frame
    #: The bounds on the sum of squared errors, and on each error.
    budget: float
    bound: float
    #: The error that an entry may have before it is brought to the dtype.
    reach: float

    @cached_property
    def centred(self) -> Array:
        return self.values - self.frame.offset

    @property
    def one(self) -> float:
        if self.frame.rounds:
            return math.ldexp(1.0, -self.frame.exponent)
        return 0.0

    def error(self, coded: Coded, expanded: Array | None = None) -> float:
        """The squared error of what a reader gets; infinite if an entry is out of bounds."""
        result = coded.frame.cast(coded.values(expanded), self.dtype)
        misses = frame.scaled(result, -self.frame.exponent)
        misses -= self.values
        if self.gaps is not None:
            misses[self.gaps] = 0
        if self.bound < math.inf and max(misses.max(), -misses.min()) > self.bound:
            return math.inf
        return kernels.sum_of_squares(misses)


def encode(data: Array, gaps: Array, norm: float, bound: float) -> tuple[Coded, float] | None:
    """The smaller way, and the norm of its error, in which the `gaps` do not count."""
    if (task := _task(data, gaps, norm, bound)) is None:
        return None
    found = []
    to_beat = math.inf
    if by_model := _by_model(task):
        found.append(by_model)
        to_beat = len(by_model[0].data)
    if by_grid := _by_grid(task, to_beat):
        found.append(by_grid)
    if not found:
        return None
    coded, error = min(found, key=lambda pair: len(pair[0].data))
    return coded, float(frame.scaled(np.sqrt([error]), task.frame.exponent)[0])


def _task(data: Array, is_gap: Array, norm: float, bound: float) -> _Task | None:
    dtype = data.dtype
    count = data.size - int(np.count_nonzero(is_gap))
    if dtype.kind == "b" or count < _FEWEST:
        return None
    gaps = None
    if count < data.size:
        gaps = is_gap
        data = filling.smoothly(data, gaps)
    low = float(data.min())
    high = float(data.max())
    peak = max(-low, high)
    if dtype.kind != "f" and peak >= 2**53:  # float64 cannot hold them.
        return None
    is_tight = norm < math.sqrt(_ROUNDING_HELPS * count) or bound % 1 < 0.5
    rounds = dtype.kind != "f" or (is_tight and _is_whole(data, gaps, dtype, peak))
    if rounds and norm < math.sqrt(_NEARLY_EXACT * count):
        norm = math.inf
        bound = 0.0
    if rounds:
        reach = float(np.floor(bound)) + 0.5
    else:
        limits = np.finfo(dtype)
        reach = bound - float(limits.eps) * peak - float(limits.smallest_subnormal)
    units = frame.around(low, high, rounds)
    with np.errstate(over="ignore"):
        norm, bound, reach = frame.scaled(np.array([norm, bound, reach]), -units.exponent).tolist()
    if min(reach, norm / math.sqrt(count)) < 4 * _DRIFT:
        return None
    # No error can exceed 2, and larger bounds would overflow.
    budget = min(norm, 4 * math.sqrt(count)) ** 2 * (1 - 1e-5)
    reach = math.inf if bound > 2 else reach - _DRIFT
    values = frame.scaled(data, -units.exponent)
    units = replace(units, offset=float(np.float32(values.mean())))
    return _Task(values, gaps, count, dtype, units, budget, bound, reach)


def _is_whole(data: Array, gaps: Array | None, dtype: DType, peak: float) -> bool:
    seen = data.ravel() if gaps is None else data[~gaps]
    is_exact = peak < 2 ** (np.finfo(dtype).nmant - 1)
    return is_exact and all(np.array_equal(x, np.rint(x)) for x in (seen[::1009], seen))


def _by_model(task: _Task) -> tuple[Coded, float] | None:
    """Choose the blocks and the model's own error, so that model and corrections are smallest."""
    size = task.values.size
    reach = task.reach
    most = size * _before_rounding(task.budget / task.count, task.one)
    goal = min(most, size * (reach / 2) ** 2)
    is_single = goal > _SINGLE * kernels.sum_of_squares(task.centred)
    working = task.centred.astype(np.float32 if is_single else np.float64, copy=False)
    free = task.gaps
    if reach < math.inf:
        calm = filling.without_spikes(working, _FAR * reach)
        if calm is not working:
            is_spike = calm != working
            free = is_spike if free is None else free | is_spike
            working = calm
    choice = block_choice.choose(working, goal)
    if free is not None:
        working = filling.sparsely(working, free, choice, choice.step_for(goal))
        choice = block_choice.choose(working, goal)
    if reach < math.inf:

        def bits(error: float) -> float:
            corrections = size * grid.gaussian_bits(math.sqrt(error / size) / (2 * reach))
            return choice.bits_for(error) + corrections

        goal = min((min(most, size * (spread * reach) ** 2) for spread in _SPREADS), key=bits)
    best = _within_budget(task, working, choice, goal, spends_all=goal >= most)
    while best is not None and _is_mostly_corrections(best[0], task):
        goal /= _FINER
        finer = _within_budget(task, working, choice, goal, spends_all=False)
        if finer is None or len(finer[0].data) >= len(best[0].data):
            break
        best = finer
    return best


def _within_budget(
    task: _Task, working: Array, choice: block_choice.Choice, goal: float, spends_all: bool
) -> tuple[Coded, float] | None:
    """Aim the model at a squared error of `goal`, and correct the aim by what a reader gets.

    It is fitted to `working`: the centred values, with gaps and spikes replaced.
    """
    budget = task.budget
    best = None
    total = kernels.sum_of_squares(task.centred)
    projection = quantizing.project(working, choice, goal)
    for attempt in range(_TRIES):
        coded, error = _corrected(task, projection.quantized(goal))
        if error <= budget:
            best = coded, error
            if not spends_all or attempt or error >= _ENOUGH * budget or goal >= total:
                break
        elif best and attempt > 1:
            break
        change = budget / error * (0.997 - 0.02 * attempt**2) if error else 2.0
        goal *= min(max(change, 0.25), 2.0)
        if abs(math.log(change or 0.25)) > 0.2 or goal < 1.1 * projection.lost:
            projection = quantizing.project(working, choice, goal)
    return best


def _corrected(task: _Task, model: Model) -> tuple[Coded, float]:
    """The model, with a grid for the entries that it leaves out of bounds, and their error."""
    coded = Coded(task.frame, model, None)
    if task.reach == math.inf:
        return coded, task.error(coded)
    expanded = coded.values()
    misses = task.centred - expanded
    if task.gaps is not None:
        misses *= ~task.gaps
    coded = replace(coded, grid=grid.of(misses, 2 * task.reach))
    return coded, task.error(coded, expanded)


def _is_mostly_corrections(coded: Coded, task: _Task) -> bool:
    """Whether the model's errors have such long tails that a finer one may be smaller in all."""
    if coded.grid is None or coded.model is None:
        return False
    size = len(coded.grid.to_bytes())
    is_low_rank = coded.model.core.size < _SMALL_CORE * task.values.size
    return is_low_rank and size > _CORRECTIONS * len(coded.data)


def _before_rounding(variance: float, one: float) -> float:
    """The variance of a Gaussian error that has this `variance` once rounded to whole `one`s."""
    if variance >= one**2 / 2:
        return variance - one**2 / 12
    steps = np.arange(1, 8)

    def excess(std: float) -> float:
        tails = special.erfc((steps - 0.5) / (std * math.sqrt(2)))
        return float((2 * steps - 1) @ tails) - variance / one**2

    return (optimize.brentq(excess, 0.01, 1.0) * one) ** 2


def _by_grid(task: _Task, to_beat: float) -> tuple[Coded, float] | None:
    """The widest grid within the bounds. A sample rules out most widths before they are tried."""
    sample = task.values[grid.sample_of(task.values)]
    # On a common value, so that a background is exact.
    units = replace(task.frame, offset=float(np.float32(np.sort(sample)[len(sample) // 2])))
    variance = task.budget / task.count
    widths = np.minimum(math.sqrt(12 * variance) * 2 ** (np.arange(12, -5, -1) / 4), 2 * task.reach)
    if task.one:
        widths = np.maximum(np.floor(widths / task.one + 0.01), 1) * task.one
    tried = 0
    for width in dict.fromkeys(widths.tolist()):
        counts = (sample - units.offset) / width
        if np.mean((counts - np.rint(counts)) ** 2) * width**2 > variance:
            continue
        axes, size = grid.best_axes(task.values, units.offset, width)
        tried += 1
        if size > _GRID_SLACK * to_beat or tried > _TRIES:
            break
        coded = Coded(units, None, grid.of(task.values - units.offset, width, axes))
        if (error := task.error(coded)) <= task.budget:
            return coded, error
    return None
