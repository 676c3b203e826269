"""Choosing a Tucker rank in one pass: by estimated risk under noise, or to meet an error bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._solvers import executor, planner, search, sweeps, truncation
from sklearn_tensor._solvers.draft import TRUSTED_DIFFERENCE, Draft, discarded, sort_factors
from sklearn_tensor._solvers.plan import Options, Plan, Route, Step
from sklearn_tensor._solvers.search import MARGIN, Cut, Request
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array, Shape

# The share of an error budget that the axes may spend in the pass, between them. The rest is
# spent on the core, where it saves most.
_SHARE_OF_THE_AXES = 0.4
# A long axis, on which each further direction is dear, may spend this share by itself.
_SHARE_OF_A_LONG_AXIS = 0.3
# The rounding of a difference of squared norms, in epsilons of them.
_DIFFERENCE_ROUNDING = 100
# Extra directions, as a share of the first choice, that are kept until the rank is chosen again.
_EXTRA_SHARE = 0.15


@dataclass(frozen=True)
class Selection:
    draft: Draft
    plan: Plan
    #: The squared error before the sweeps and after each.
    errors: list[float]
    #: Singular values that reach past the chosen rank.
    spectra: dict[int, Array]


def for_noise(tensor: TensorLike, request: Request, variance: float) -> Selection:
    """The rank of least estimated risk under white noise."""
    free = request.free
    options = request.options
    cut = search.AboveNoise(variance, options.sequential)

    def choose(draft: Draft) -> Shape:
        return truncation.least_risk_rank(draft.core, tensor.shape, free, variance)

    found = search.survey(tensor, request, lambda step: cut, lambda energies: cut)
    # Factors that are fitted to each other show weak components that the pass blurs.
    rotated = _rotate_factors(found.draft, choose(found.draft), free)
    draft = rotated if options.n_refine else found.draft
    chosen = choose(rotated)
    generous = truncated(draft, [n + MARGIN * (a in free) for a, n in enumerate(chosen)])
    planned = planner.plan_sweeps(tensor.profile(), generous.rank, found.steps, options)
    if not planned.count:
        return _selection(tensor, truncated(draft, chosen), found, options)
    start = found.with_partials(tensor, generous)
    draft, errors = sweeps.refine(tensor, start, replace(planned, count=1))
    model, _ = sort_factors(tensor, draft)
    draft = Draft(
        draft.rank, {a: f for a in draft.factors if (f := model.factors[a]) is not None}, model.core
    )
    draft = truncated(draft, choose(draft))
    fewer = replace(options, n_refine=options.n_refine - 1)
    rest = _selection(tensor, draft, replace(found, shrunk=None), fewer)
    plan = replace(rest.plan, sweeps=planned)
    return replace(rest, plan=plan, errors=errors[:-1] + rest.errors)


def for_error(tensor: TensorLike, request: Request, budget: float, is_promise: bool) -> Selection:
    """The smallest rank whose squared error is within `budget`, or else the caps.

    If it `is_promise`, the bound must hold even at the cost of a second, exact pass.
    """
    total = tensor.squared_norm()
    share = _SHARE_OF_THE_AXES / len(request.free)
    long_share = max(share, _SHARE_OF_A_LONG_AXIS)
    long_shares = iter([long_share])

    def cut_for(step: Step) -> Cut:
        is_long = step.route is Route.GROWING
        return search.WithinBudget(budget * (next(long_shares, share) if is_long else share))

    def spare(draft: Draft) -> float:
        if budget > TRUSTED_DIFFERENCE * tensor.eps * total:
            lost = discarded(tensor, draft.core) + _DIFFERENCE_ROUNDING * tensor.eps * total
            return budget - lost
        factors = [draft.factors.get(axis) for axis in range(tensor.ndim)]
        return budget - tensor.dense().distance(Tucker(draft.core, factors).expand)

    def sample_cut(energies: Array) -> Cut:
        return search.WithinBudget(share * energies.sum() * budget / (total or 1.0))

    found = search.survey(tensor, request, cut_for, sample_cut)
    if (left := spare(found.draft)) < 0 and is_promise:
        # A cap took more than its share, or a Krylov space missed a direction.
        exact = replace(request, options=replace(request.options, finder=None))
        found = search.survey(tensor, exact, lambda step: None, sample_cut)
        left = spare(found.draft)
    chosen = truncation.smallest_rank(found.draft.core, tensor.shape, request.free, max(left, 0))
    return _selection(tensor, truncated(found.draft, chosen), found, request.options)


def _selection(
    tensor: TensorLike, draft: Draft, found: search.Survey, options: Options
) -> Selection:
    planned = planner.plan_sweeps(tensor.profile(), draft.rank, found.steps, options)
    plan = Plan(tensor.shape, draft.rank, found.steps, options.sequential, sweeps=planned)
    start = found.with_partials(tensor, draft) if planned.count else draft
    draft, errors = sweeps.refine(tensor, start, planned)
    return Selection(draft, plan, errors, found.spectra)


def _rotate_factors(draft: Draft, chosen: Shape, free: Sequence[int]) -> Draft:
    """Rotate each factor to the singular vectors of the core, truncated on the other axes."""
    core = draft.core
    factors = dict(draft.factors)
    kept = [n + (int(n * _EXTRA_SHARE) + MARGIN) * (a in free) for a, n in enumerate(chosen)]
    for axis in factors:
        part = core[windows.replaced(windows.everything(chosen), axis, slice(None))]
        gram = kernels.gram(np.array(part, np.float64, order="K"), axis)
        rotation = eigh_descending(gram)[1][:, : kept[axis]]
        core = kernels.mode_product(core, rotation.T, axis)
        factors[axis] = factors[axis] @ rotation
    rank = tuple(length if axis in factors else None for axis, length in enumerate(core.shape))
    return Draft(rank, factors, core)


def truncated(draft: Draft, chosen: Sequence[int]) -> Draft:
    """The leading part of a draft, at a feasible rank."""
    core = draft.core[tuple(slice(rank) for rank in chosen)].copy(order="K")
    factors = {axis: factor[:, : core.shape[axis]] for axis, factor in draft.factors.items()}
    wanted = tuple(length if axis in factors else None for axis, length in enumerate(core.shape))
    rank = planner.feasible_rank(core.shape, wanted)
    if rank == wanted:
        return Draft(rank, factors, core)
    # One entry exceeds the product of the others, so the core shrinks there without loss.
    small = Tensor.of(core)
    plan = planner.plan(small.profile(), rank, Options(sequential=True))
    inner, _ = executor.execute(small, plan, np.random.default_rng(0))
    factors |= {axis: factors[axis] @ factor for axis, factor in inner.factors.items()}
    return Draft(rank, factors, inner.core)
