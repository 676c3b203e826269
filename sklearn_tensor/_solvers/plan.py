"""What a fit is asked for, and what is to be done about it: plain values."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._typing import Array, Shape

#: One entry per axis; None leaves the axis whole.
Rank = tuple[int | None, ...]


class Route(Enum):
    """How a factor is found.

    Without WARM a fit can take 6.1 times as long, and without GROWING 3.8 times.
    """

    EXACT = "exact SVD"
    PUBLISHED = "range finder"
    LEAN = "Krylov, random start"
    GROWING = "growing Krylov space"
    WARM = "Krylov steps from the factor"
    ALTERNATING = "sketches of the shrunken tensor"


class Draw(Enum):
    """How a sample of columns is drawn. Without BY_ENERGY a fit takes up to 1.6 times as long,
    and without MIXED one from disk twice.
    """

    UNIFORM = "at random"
    BY_ENERGY = "by energy"
    MIXED = "mixtures"


@dataclass(frozen=True)
class Step:
    """The work on one axis. `rank`, `size` and `q` are the paper's R, S and q."""

    axis: int
    rank: int
    route: Route
    size: int = 0
    q: int = 0
    #: If given, the steps end, before the q-th, once one gains less than this fraction.
    epsilon: float | None = None
    #: How many columns the basis is built from, if not all, and how many are drawn side by side.
    sample: int | None = None
    run: int = 1
    draw: Draw = Draw.UNIFORM
    #: Whether products with ``A Aᵀ`` use that matrix itself, not the data.
    through_gram: bool = False
    #: The dimension at which a growing space gives way to the exact SVD.
    limit: int = 0

    @property
    def is_exact(self) -> bool:
        """Whether it gives the SVD of all the columns."""
        return self.route is Route.EXACT and self.sample is None


@dataclass(frozen=True)
class Finder:
    """A published way to a basis whose span nearly holds the leading left singular vectors."""

    #: Gives at least `rank` orthonormal columns.
    basis: Callable[[Unfolding, Step, np.random.Generator], Array]
    #: Whether it is block Krylov iteration, which keeps every block and has faster starts.
    is_krylov: bool = False
    #: Whether it multiplies one column at a time.
    by_column: bool = False
    #: Whether `basis` is only the start of q sweeps of sketches over all axes.
    alternates: bool = False


@dataclass(frozen=True)
class Options:
    """The user's parameters, checked. The defaults are the exact, published HOSVD."""

    finder: Finder | None = None
    sketch_size: Rank | None = None
    oversampling: int = 5
    q: int = 0
    epsilon: float | None = None
    sampling_rate: float = 1.0
    sequential: bool = False
    n_refine: int = 0
    tol: float = 0.0
    #: Whether the caller will refine the result in a way of its own.
    refined_later: bool = False

    @property
    def allows_rough_start(self) -> bool:
        """Whether the first bases may be rough, because they will be refined."""
        refined = self.sequential and bool(self.n_refine or self.refined_later)
        return refined and self.finder is not None and self.finder.is_krylov and not self.epsilon

    def size_for(self, axis: int, rank: int) -> int:
        size = self.sketch_size[axis] if self.sketch_size else None
        return rank + self.oversampling if size is None else max(size, rank)


@dataclass(frozen=True)
class Sweeps:
    """HOOI sweeps: at most `count`, each refitting the factors of `steps`."""

    steps: tuple[Step, ...] = ()
    count: int = 0
    tol: float = 0.0
    #: Whether the first factor may prove so poor that the sweep must go on.
    has_rough_start: bool = False
    #: For each axis whose exact factor is kept where a refit cannot pay, the entries that it saw.
    optional: tuple[tuple[int, int], ...] = ()
    #: Whether the first is made however small the error is.
    required: bool = False
    #: Why none is made, though one was asked for.
    skipped_because: str = ""


@dataclass(frozen=True)
class Plan:
    shape: Shape
    rank: Rank
    steps: tuple[Step, ...]
    sequential: bool
    finder: Finder | None = None
    sweeps: Sweeps = Sweeps()
    #: After alternating sketches, the decomposition of their core.
    inner: "Plan | None" = None
    #: The share of the columns in each alternating sketch.
    sampling_rate: float = 1.0
