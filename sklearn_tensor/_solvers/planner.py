"""Choosing what to do on each axis, from a tensor's profile. Nothing here sees a value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from sklearn_tensor._solvers import cost
from sklearn_tensor._solvers.krylov import WITHOUT_SKETCH
from sklearn_tensor._solvers.plan import Draw, Options, Plan, Rank, Route, Step, Sweeps
from sklearn_tensor._tensor.kernels import RUN
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._typing import Shape

# The exact SVD is used wherever it costs no more than this many Krylov steps, whatever q is.
_WORTH_STEPS = 3
# A matrix with a side up to this is solved exactly: that takes only milliseconds more.
_SMALL_MATRIX = 256
# So is the tensor of a sparse sweep, up to this size.
_SMALL_REFIT = 1 << 22
# A sweep refits an axis exactly if that costs no more than this, per entry of the data.
_NEGLIGIBLE_COST = 5
# Otherwise its Krylov steps end at this gain, or after this many.
_WARM_GAIN = 1e-4
_WARM_STEPS = 4
# A sweep is skipped on a tensor of this size whose core is this many times its first factor.
_LARGE_TENSOR = 10**7
_SKIP_HOOI_CORE_RATIO = 50
# On a smaller tensor than this, a pass takes less time than the work around it.
_WORTH_SAVING_A_PASS = 10**6
# A start is found on this many columns for each row, or for each direction if that is more...
_COLUMNS_PER_ROW = 16
_COLUMNS_PER_DIRECTION = 400
# ...but on at most this share of them.
_LARGEST_SHARE = 1 / 8
# With fewer than this, the start would be too poor to save time.
_FEWEST_COLUMNS_PER_ROW = 3
# Neighbouring columns are alike in measured data, so a sample needs this many runs of them.
_FEWEST_RUNS = 32
# Steps on a sample's Gram matrix cost next to nothing, so there are this many more.
_STEPS_ON_A_GRAM = 1
# A random start holds S / I of each wanted direction. One step makes up for about this factor.
_GAIN_OF_A_STEP = 16
# The first block of a growing space has at least this many columns.
_FIRST_BLOCK = 16
# Reads that cost more than this come from a disk. A Gram matrix of this side takes seconds.
_DISK_COST = 100
_LARGEST_GRAM = 4096
# A sample shows fewer directions than the data, so a growing space costs more than guessed.
_DOUBT = 3


def feasible_rank(shape: Shape, rank: Sequence[int | None]) -> Rank:
    """Clip each entry to its axis, and to the product of the other entries."""
    sizes = [n if r is None else min(r, n) for r, n in zip(rank, shape, strict=True)]
    # At most one entry can exceed the product of the others, so one round is enough.
    total = math.prod(sizes)
    return tuple(
        None if r is None else min(size, total // size) for r, size in zip(rank, sizes, strict=True)
    )


@lru_cache(maxsize=256)  # A search asks for the same plans again and again.
def plan(profile: Profile, rank: Rank, options: Options) -> Plan:
    """The plan of a fit at a feasible `rank`."""
    if profile.is_sparse:
        return _sparse_plan(profile.shape, rank, options)
    if options.finder is not None and options.finder.alternates:
        return _alternating_plan(profile, rank, options)
    shrinking = _shrinking(profile.shape, rank)
    ranks = shrinking if options.sequential else {a: r for a, r in enumerate(rank) if r}
    is_matrix = len(shrinking) <= 1 or len(rank) == 2
    if is_matrix and options.n_refine and _matrix_is_exact(profile.shape, shrinking):
        options = replace(options, finder=None)  # Sweeps would only converge to this.
    # On a matrix a sweep is a mere power step, too weak to mend a rough basis.
    rough = options.allows_rough_start and not (is_matrix and options.n_refine)

    steps = []
    current = profile
    order = _order(profile, rank, ranks, options, rough)
    for axis in order:
        # Sampling a shrunken tensor would lose much and save nothing.
        is_large = 2 * current.size > profile.size
        if not rough:
            steps.append(_published_step(current, axis, ranks[axis], options, is_large))
        else:
            step = _rough_step(current, axis, ranks[axis], options, is_large)
            if step.route is Route.EXACT and _skips_sweep(profile, rank, order[0], options):
                # A sample would need the sweep, which costs more than the whole Gram matrix.
                step = _rough_step(current, axis, ranks[axis], _unsampled(options), is_large)
            elif not steps and not step.sample:
                later = [ranks[other] for other in order[1:]]
                step = _sampled_if_cheaper(current, step, later, options)[1]
            steps.append(step)
        if options.sequential:
            current = current.shrunk(axis, ranks[axis])
    sweeps = plan_sweeps(profile, rank, steps, options)
    return Plan(profile.shape, rank, tuple(steps), options.sequential, options.finder, sweeps)


def plan_sweeps(profile: Profile, rank: Rank, steps: Sequence[Step], options: Options) -> Sweeps:
    """The sweeps that follow `steps`."""
    if not options.n_refine:
        return Sweeps()
    exact = [step.is_exact for step in steps]
    if (len(_shrinking(profile.shape, rank)) <= 1 or len(rank) == 2) and all(exact):
        return Sweeps(skipped_because="with one unfolding, its SVD is the best fit already")
    if exact[0] and _skips_sweep(profile, rank, steps[0].axis, options):
        return Sweeps(
            skipped_because="beside so large a core it gains little; n_refine=2 forces it"
        )
    is_one_quick_sweep = options.allows_rough_start and options.n_refine == 1 and len(steps) > 2
    optional = []
    seen = profile
    for step in steps if is_one_quick_sweep and profile.size > _WORTH_SAVING_A_PASS else ():
        optional += [(step.axis, seen.size)] if step.is_exact else []
        seen = seen.shrunk(step.axis, rank[step.axis] or 1)
    return Sweeps(
        tuple(_refit(profile, rank, step.axis) for step in steps),
        options.n_refine,
        options.tol,
        has_rough_start=steps[0].draw is not Draw.UNIFORM,
        optional=tuple(optional),
        required=any(step.sample for step in steps),
    )


def search_order(profile: Profile, guesses: Mapping[int, int]) -> list[int]:
    """The order of the axes in the pass that finds the rank, given a guess at each."""

    def search(shape: Shape, axis: int) -> float:
        return min(_costs(shape, axis, guesses[axis], max(guesses[axis], _FIRST_BLOCK)))

    order = cost.axis_order(profile, guesses, search)
    # What shrinks most goes first: it takes most noise away, and the rest may fit in memory.
    exact = [axis for axis in order if _saves_passes(profile, axis)] or [
        axis
        for axis in order
        if axis == order[0] or (profile.shape[axis] <= _SMALL_MATRIX and _has_gram(profile, axis))
    ]
    first = min(exact, key=lambda axis: guesses[axis] / profile.shape[axis], default=None)
    return sorted(order, key=lambda axis: axis != first)


def _saves_passes(profile: Profile, axis: int) -> bool:
    """Whether the data is on disk, where a Gram matrix takes one pass and a growing space many."""
    side = min(_sides(profile.shape, axis))
    affordable = side <= _LARGEST_GRAM and side**2 <= profile.room and _has_gram(profile, axis)
    return affordable and profile.read_cost > _DISK_COST


def search_step(
    profile: Profile, axis: int, guess: int, cap: int, options: Options, is_matrix: bool
) -> Step:
    """A step of that pass. It keeps at most `cap` directions."""
    rows, columns = _sides(profile.shape, axis)
    cap, size = min(cap, rows, columns), max(options.size_for(axis, min(guess, cap)), _FIRST_BLOCK)
    exact, krylov = _costs(profile.shape, axis, guess, size)
    krylov = _DOUBT * krylov + _WORTH_STEPS * profile.read_cost
    as_pca = is_matrix and _matrix_is_exact(profile.shape, {axis: guess})
    cheaper = (exact <= krylov and _has_gram(profile, axis)) or _saves_passes(profile, axis)
    if options.finder is None or as_pca or cheaper:
        return Step(axis, cap, Route.EXACT)
    limit = size
    while cost.krylov(rows, columns, limit, 1) < exact and limit < min(rows, columns):
        limit += limit // 4
    limit = min(limit if _has_gram(profile, axis) else rows, rows, columns)
    return Step(axis, cap, Route.GROWING, min(size, rows), max(options.q, 1), limit=limit)


def _published_step(
    profile: Profile, axis: int, rank: int, options: Options, is_large: bool
) -> Step:
    """The finder as its paper has it, unless its space would fill the axis."""
    finder = options.finder
    size = options.size_for(axis, rank)
    q = options.q
    rows, columns = _sides(profile.shape, axis)
    if finder is None or _span(axis, rank, options) >= min(rows, columns):
        return Step(axis, rank, Route.EXACT)
    sample = _sample(profile, axis, size, options) if is_large else None
    seen, along = (profile, axis) if sample is None else (Profile((rows, sample)), 0)
    width, count = (1, q * size) if finder.by_column else (size, q)
    through_gram = _prefers_gram(seen, along, width, count)
    if options.epsilon:  # The paper's bound on the number of steps.
        q = math.ceil(math.log(sample or columns) / math.sqrt(options.epsilon))
    return Step(
        axis, rank, Route.PUBLISHED, size, q, options.epsilon, sample, through_gram=through_gram
    )


def _rough_step(profile: Profile, axis: int, rank: int, options: Options, is_large: bool) -> Step:
    """The fastest way to a basis that a sweep can finish."""
    size = options.size_for(axis, rank)
    q = options.q
    rows, columns = _sides(profile.shape, axis)
    if _span(axis, rank, replace(options, q=max(q, 2))) >= min(rows, columns):
        return Step(axis, rank, Route.EXACT)
    sample = _sample(profile, axis, size, options) if is_large else None
    run = RUN if sample and sample >= 8 * RUN * size else 1  # Neighbours are faster to fetch.
    exact, krylov = _costs(profile.shape, axis, rank, size)
    krylov *= cost.INNER_SLOWDOWN if cost.is_inner(profile.shape, axis) else 1.0
    if exact <= krylov and (sample or _has_gram(profile, axis)):
        if sample and rows <= sample:
            return Step(axis, rank, Route.EXACT, size, sample=sample, run=run)
        return Step(axis, rank, Route.EXACT)
    # Where steps are cheap, a long axis gets more of them.
    cheap_steps = max(q + int(math.log(rows / size, _GAIN_OF_A_STEP)), 1)
    if sample or not is_large:
        return Step(axis, rank, Route.LEAN, size, cheap_steps, sample=sample, run=run)
    return Step(axis, rank, Route.LEAN, size, max(q, 1))


def _sampled_if_cheaper(
    profile: Profile, plain: Step, later: list[int], options: Options
) -> tuple[float, Step]:
    """The cheaper of a `plain` step and the same on a sample, with its cost.

    `later` has the ranks of the axes that follow, by which a sweep will shrink the tensor.
    """
    axis = plain.axis
    rows, columns = _sides(profile.shape, axis)
    size = options.size_for(axis, plain.rank)
    exact, krylov = _costs(profile.shape, axis, plain.rank, size)
    wanted = max(_COLUMNS_PER_ROW * rows, _COLUMNS_PER_DIRECTION * plain.rank)
    count = int(min(wanted, _LARGEST_SHARE * columns, profile.room / rows))
    is_stored = profile.read_cost > _DISK_COST
    # Only an exact factor may do without its refit, which takes a pass.
    refit = cost.product(min(later, default=0)) + is_stored * profile.read_cost
    whole = exact if plain.is_exact else krylov
    if count < max(_FEWEST_COLUMNS_PER_ROW * rows, 4 * size, _FEWEST_RUNS * RUN) or not later:
        return whole, plain
    finding = min(_costs((rows, count), 0, plain.rank, size))
    sampled = cost.sampling(rows, columns, count, finding) + refit
    if whole <= sampled:
        return whole, plain
    step = _rough_step(Profile((rows, count)), 0, plain.rank, _unsampled(options), is_large=False)
    draw = Draw.MIXED if is_stored else Draw.BY_ENERGY
    if step.route is Route.LEAN and _prefers_gram(Profile((rows, count)), 0, size, step.q):
        step = replace(step, through_gram=True, q=step.q + _STEPS_ON_A_GRAM)
    return sampled, replace(step, axis=axis, sample=count, run=RUN, draw=draw)


def _refit(profile: Profile, rank: Rank, axis: int) -> Step:
    """A sweep's work on one axis, of the tensor as all the other factors shrink it."""
    core = [r or length for r, length in zip(rank, profile.shape, strict=True)]
    rows = profile.shape[axis]
    columns = math.prod(core) // core[axis]
    size = core[axis]
    if rows * columns == profile.size and min(rows, columns) > 3 * size:
        return Step(axis, size, Route.WARM, size, 1)  # Each step is a pass over the data.
    spare = _NEGLIGIBLE_COST * profile.size / (rows * columns)
    if cost.exact(rows, columns, size) <= cost.krylov(rows, columns, size, _WORTH_STEPS) + spare:
        return Step(axis, size, Route.EXACT)
    return Step(axis, size, Route.WARM, size, _WARM_STEPS, _WARM_GAIN)


def _sparse_plan(shape: Shape, rank: Rank, options: Options) -> Plan:
    """Each factor is found alone, since shrinking one axis would make the tensor dense."""
    core = [r or length for r, length in zip(rank, shape, strict=True)]
    steps = []
    refits = []
    # A sweep goes backward, so the long axes are refitted to the short ones, which are exact.
    for axis in sorted((axis for axis, entry in enumerate(rank) if entry), key=shape.__getitem__):
        length = shape[axis]
        kept = core[axis]
        size = options.size_for(axis, kept)
        if length <= max(_SMALL_MATRIX, (options.q + 1) * size):
            steps.append(Step(axis, kept, Route.EXACT))
        else:
            steps.append(Step(axis, kept, Route.LEAN, size, options.q + 1))
        is_small = math.prod(core) // kept * length < min(_SMALL_REFIT, math.prod(shape))
        is_exact = is_small or length <= _SMALL_MATRIX
        refits.append(Step(axis, kept, Route.EXACT if is_exact else Route.WARM, kept, 2))
    # Factors that were found each alone take one sweep to catch up with a sequential fit.
    count = options.n_refine + bool(options.n_refine) if steps else 0
    sweeps = Sweeps(tuple(refits), count, options.tol)
    return Plan(shape, rank, tuple(steps), False, WITHOUT_SKETCH, sweeps)


def _alternating_plan(profile: Profile, rank: Rank, options: Options) -> Plan:
    steps = []
    shrunk = profile
    for axis, wanted in _shrinking(profile.shape, rank).items():
        size = min(options.size_for(axis, wanted), profile.shape[axis])
        steps.append(Step(axis, wanted, Route.ALTERNATING, size, options.q))
        shrunk = shrunk.shrunk(axis, size)
    inner = plan(shrunk, rank, Options(sequential=options.sequential))
    sweeps = plan_sweeps(profile, rank, steps, options) if steps else Sweeps()
    rate = options.sampling_rate
    return Plan(profile.shape, rank, tuple(steps), False, options.finder, sweeps, inner, rate)


def _order(
    profile: Profile, rank: Rank, ranks: Mapping[int, int], options: Options, rough: bool
) -> list[int]:
    # A sample needs the sweep, which costs much where another order would do without it.
    may_sample = rough and not any(_skips_sweep(profile, rank, axis, options) for axis in ranks)

    def search(shape: Shape, axis: int) -> float:
        if may_sample and shape == profile.shape:
            plain = _rough_step(profile, axis, ranks[axis], _unsampled(options), is_large=True)
            later = [ranks[other] for other in ranks if other != axis]
            return _sampled_if_cheaper(profile, plain, later, options)[0]
        steps = _WORTH_STEPS if rough else 2
        exact, krylov = _costs(shape, axis, ranks[axis], options.size_for(axis, ranks[axis]), steps)
        if _span(axis, ranks[axis], options) >= min(_sides(shape, axis)):
            return exact
        return min(exact, krylov) if rough or len(shape) > 2 else krylov

    return cost.axis_order(profile, ranks, search)


def _skips_sweep(profile: Profile, rank: Rank, first: int, options: Options) -> bool:
    """Whether a single sweep is not worth making, once the `first` axis is exact.

    A sweep mostly improves the first factor. Beside a large core that changes little,
    while the wide products would take longer than all the work before them.
    """
    core = [r or length for r, length in zip(rank, profile.shape, strict=True)]
    rows, columns = _sides(profile.shape, first)
    dwarfed = math.prod(core) >= _SKIP_HOOI_CORE_RATIO * rows * core[first] and rows <= columns
    return options.n_refine == 1 and profile.size > _LARGE_TENSOR and dwarfed


def _matrix_is_exact(shape: Shape, ranks: Mapping[int, int]) -> bool:
    """Whether the matrix is small, or one on which scikit-learn's PCA is exact by default."""
    if not ranks:
        return True
    axis = 0 if len(shape) == 2 else min(ranks)
    samples, features = _sides(shape, axis)
    narrow = features <= 1000 and samples >= 10 * features
    nearly_all = min(ranks.values()) >= 0.8 * min(samples, features)
    as_pca = axis == 0 and (narrow or max(samples, features) <= 500 or nearly_all)
    return as_pca or min(samples, features) <= _SMALL_MATRIX


def _costs(
    shape: Shape, axis: int, rank: int, size: int, steps: int = _WORTH_STEPS
) -> tuple[float, float]:
    """Return the cost of the exact SVD, and that of Krylov steps."""
    rows, columns = _sides(shape, axis)
    return cost.exact(rows, columns, rank), cost.krylov(rows, columns, size, steps)


def _span(axis: int, rank: int, options: Options) -> float:
    """The dimension of the space that is searched on an axis."""
    if options.finder is None:
        return math.inf
    blocks = options.q + 1 if options.finder.is_krylov and options.epsilon is None else 1
    return blocks * options.size_for(axis, rank)


def _sample(profile: Profile, axis: int, size: int, options: Options) -> int | None:
    """How many columns to draw; None for all, as when the sample would not fit in memory."""
    rows, columns = _sides(profile.shape, axis)
    count = max(math.ceil(options.sampling_rate * columns), size)
    if count < columns and count * rows <= profile.room:
        return count
    return None


def _has_gram(profile: Profile, axis: int) -> bool:
    """Whether one pass gives the smaller Gram matrix."""
    rows, columns = _sides(profile.shape, axis)
    return axis not in profile.cut_axes or rows > columns or profile.size <= profile.room


def _prefers_gram(profile: Profile, axis: int, width: int, steps: int) -> bool:
    rows, columns = _sides(profile.shape, axis)
    on_the_data = cost.products(width, steps + 1) + steps * profile.read_cost
    possible = steps > 0 and rows <= columns and axis not in profile.cut_axes
    return possible and cost.gram(rows) <= on_the_data


def _unsampled(options: Options) -> Options:
    return replace(options, sampling_rate=1.0)


def _shrinking(shape: Shape, rank: Rank) -> dict[int, int]:
    return {axis: r for axis, r in enumerate(rank) if r is not None and r < shape[axis]}


def _sides(shape: Shape, axis: int) -> tuple[int, int]:
    """The rows and columns of an unfolding."""
    return shape[axis], math.prod(shape) // shape[axis]
