"""One pass over the axes that keeps, on each, all that the choice of the rank may want."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._solvers import planner
from sklearn_tensor._solvers.draft import Draft
from sklearn_tensor._solvers.krylov import KrylovSpace, random_basis
from sklearn_tensor._solvers.plan import Options, Rank, Route, Step
from sklearn_tensor._solvers.unfolding import Factor, Unfolding
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array

#: Extra directions, kept until the rank is chosen again.
MARGIN = 2
# The spectrum of noise ends 2 of these units above its centre. Directions a little below that
# can still hold signal that the other axes concentrate.
_BULK = 1.7
# With many columns the bulk is narrow, and faint texture or a level that was measured slightly
# low lifts all of it over the cut. Up to this factor, the cut moves with the median.
_FAINT = 1.1
# An unfolding that no other axis has shrunk holds all the noise, which hides more directions.
_UNSHRUNK = 3
# It keeps a short axis whole, which may prove best since that needs no factor.
_SHORT = 100
# The leading Ritz vectors of a Krylov space have converged if it is this many times as large.
_ROOM_TO_CONVERGE = 2.0
# Directions near the noise are the last to show: go on while a step adds more than this.
_SETTLED = 1.1


@dataclass(frozen=True)
class AboveNoise:
    """Keeps what stands above the noise."""

    variance: float
    sequential: bool

    def level(self, rows: int, columns: int) -> float:
        return self.variance * (rows + columns + _BULK * math.sqrt(rows * columns))

    def count(self, energies: Array, rest: float, rows: int, columns: int) -> int:
        level = self.level(rows, columns)
        if len(energies) == rows and columns > 4 * rows:
            level *= np.clip(np.median(energies) / (columns * self.variance), 1.0, _FAINT)
        count = int(np.count_nonzero(energies > level))
        if self.sequential:
            return count + MARGIN
        return max(_UNSHRUNK * (count + MARGIN), _SHORT)


@dataclass(frozen=True)
class WithinBudget:
    """Discards at most `budget`."""

    budget: float

    def level(self, rows: int, columns: int) -> float:
        return self.budget / min(rows, columns)

    def count(self, energies: Array, rest: float, rows: int, columns: int) -> int:
        tails = rest + np.cumsum(energies[::-1])
        return max(int(np.count_nonzero(tails > self.budget)), 1)


#: How many directions of an unfolding to keep, before the rank is chosen on the core.
#: `level` is the smallest energy that matters. `count` takes the leading squared singular values,
#: and as `rest` the sum of all the others.
Cut = AboveNoise | WithinBudget


@dataclass(frozen=True)
class Request:
    """An upper bound for each axis, and the singular values of a sample of its unfolding."""

    caps: Rank
    #: The axes whose rank is to be chosen. The others go to their caps.
    free: Sequence[int]
    #: Per axis: the sample's squared singular values, in the tensor's scale, and its longer side.
    samples: Mapping[int, tuple[Array, int]]
    options: Options
    rng: np.random.Generator


@dataclass(frozen=True)
class Survey:
    """A decomposition that is somewhat larger than needed."""

    draft: Draft
    #: What was done, with the number of directions that each axis kept.
    steps: tuple[Step, ...]
    #: The singular values that each step saw.
    spectra: dict[int, Array]
    #: The tensor as the first factor shrinks it, if the pass was sequential.
    shrunk: TensorLike | None

    def with_partials(self, tensor: TensorLike, draft: Draft) -> Draft:
        """A draft within this one, ready for a sweep that reads the data only once."""
        axis = self.steps[0].axis
        if self.shrunk is None:
            return draft
        mixing = self.draft.factors[axis].T @ draft.factors[axis]
        return replace(draft, partials=[tensor, self.shrunk.project({axis: mixing})])


def survey(
    tensor: TensorLike,
    request: Request,
    cut_for: Callable[[Step], Cut | None],
    sample_cut: Callable[[Array], Cut],
) -> Survey:
    """Shrink each axis as far as its cut allows; an axis without one goes to its cap."""
    options = request.options
    guesses = _guesses(tensor, request, sample_cut)
    is_matrix = tensor.ndim == 2 or len(guesses) == 1
    factors = {}
    spectra = {}
    steps = []
    current = tensor
    shrunk = None
    for axis in planner.search_order(tensor.profile(), guesses):
        cap = request.caps[axis] or 0
        step = planner.search_step(current.profile(), axis, guesses[axis], cap, options, is_matrix)
        cut = cut_for(step) if axis in request.free else None
        found, step = _find(Unfolding(current, axis), step, cut, request.rng)
        factors[axis] = found.vectors
        spectra[axis] = found.values
        steps.append(replace(step, rank=found.vectors.shape[1]))
        if options.sequential:
            current = found.shrink()
            shrunk = shrunk or current
    core = current.project_now({} if options.sequential else factors)
    rank = tuple(length if axis in factors else None for axis, length in enumerate(core.shape))
    return Survey(
        Draft(rank, factors, core), tuple(steps), spectra, shrunk if len(steps) > 1 else None
    )


def _guesses(
    tensor: TensorLike, request: Request, sample_cut: Callable[[Array], Cut]
) -> dict[int, int]:
    guesses = {axis: cap for axis, cap in enumerate(request.caps) if cap is not None}
    for axis in request.free:
        energies, columns = request.samples[axis]
        seen = max(len(energies), 1)
        count = min(sample_cut(energies).count(energies, 0.0, seen, columns), seen)
        # What fills the sample will fill the axis, and what takes little of it will not grow.
        most = min(tensor.shape[axis], tensor.size // tensor.shape[axis])
        guesses[axis] = min(guesses[axis], max(round(count * (most / seen) ** (count / seen)), 1))
    return guesses


def _find(
    matrix: Unfolding, step: Step, cut: Cut | None, rng: np.random.Generator
) -> tuple[Factor, Step]:
    def count(energies: Array, rest: float) -> int:
        wanted = (
            step.rank if cut is None else cut.count(energies, rest, matrix.rows, matrix.columns)
        )
        return min(wanted, step.rank)

    level = 0.0 if cut is None else cut.level(matrix.rows, matrix.columns)
    if step.route is Route.GROWING and (grown := _grow(matrix, step, count, level, rng)):
        return grown
    return matrix.exact_down_to(level, count), Step(step.axis, step.rank, Route.EXACT)


def _grow(
    matrix: Unfolding,
    step: Step,
    count: Callable[[Array, float], int],
    level: float,
    rng: np.random.Generator,
) -> tuple[Factor, Step] | None:
    """Add Krylov blocks until the wanted directions fill a small part of the space.

    Returns None once they prove so many that the exact SVD is cheaper.
    """
    start = random_basis(matrix.rows, step.size, rng)
    space = KrylovSpace(matrix.gram_operator(through_gram=False), start)
    done = before = 0
    while True:
        space.multiply()
        done += 1
        energies, rotation = space.ritz()
        total = matrix.tensor.squared_norm()
        size = len(energies)
        is_blurred = not matrix.is_far_from_exact(total - level, total)
        wanted = count(energies, 0.0 if is_blurred else max(total - energies.sum(), 0.0))
        if done > step.q and is_blurred:  # Weak directions need a look at the data itself.
            energies = matrix.ritz(space.basis, min(size, matrix.max_rank)).values ** 2
            wanted = count(energies, 0.0)
        settled = wanted <= _SETTLED * before
        before = wanted
        if done > step.q and settled and _ROOM_TO_CONVERGE * wanted <= size:
            basis = space.basis if is_blurred else space.basis @ rotation[:, :wanted]
            found = matrix.ritz(basis, wanted)
            return replace(found, values=np.sqrt(energies[: 2 * wanted])), replace(step, q=done)
        width = space.block.shape[1]
        more = min(max(wanted - width, 0), width) if done > 1 else 0
        if done > 1 and max(size + width + more, _ROOM_TO_CONVERGE * wanted) > step.limit:
            return None
        if space.is_full:
            return None
        space.grow(rng.standard_normal((matrix.rows, more)))
