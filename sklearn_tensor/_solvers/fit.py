"""A Tucker fit from end to end: at a given rank, under noise, or within an error bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._noise.spectra import Spectra
from sklearn_tensor._solvers import covariance, executor, planner, rank_selection
from sklearn_tensor._solvers.draft import Draft, discarded, sort_factors, squared_error
from sklearn_tensor._solvers.plan import Options, Plan, Rank
from sklearn_tensor._solvers.rank_selection import Selection
from sklearn_tensor._solvers.search import Request
from sklearn_tensor._tensor import Tensor, kernels, windows
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array

# Relative errors up to this many machine epsilons are rounding.
_ROUNDING_EPSILONS = 30
# A chosen rank reaches down to the noise, where a sketch needs far more columns than the rank.
_OVERSAMPLING = 24
# Noise alone puts up to this many variances into each parameter of a model that is fitted to it.
_ABOVE_CHANCE = 2.5


@dataclass(frozen=True)
class Result:
    """All in the tensor's scale."""

    model: Tucker
    plan: Plan
    #: The squared error before the sweeps and after each.
    errors: list[float]
    singular_values: list[Array | None]
    #: The same, as far as the choice of the rank looked.
    spectra: list[Array | None]


def at_rank(tensor: TensorLike, rank: Rank, options: Options, rng: np.random.Generator) -> Result:
    plan = planner.plan(tensor.profile(), rank, options)
    return result_of(tensor, plan, *executor.execute(tensor, plan, rng))


def under_noise(
    tensor: Tensor,
    caps: Rank,
    free: Sequence[int],
    std: float,
    spectra: Spectra,
    options: Options,
    rng: np.random.Generator,
) -> Result:
    """The rank of least risk on the `free` axes. Data without noise keeps its numerical rank."""
    variance = (std * tensor.scale) ** 2
    if options.allows_rough_start and covariance.suits(tensor, caps, free, variance):
        model, plan, values, seen = covariance.fit_by_covariance(tensor, free, variance)
        error = squared_error(tensor, model, discarded(tensor, model.core))
        return Result(model, plan, [error], values, seen)
    request = Request(caps, free, spectra.scaled(free, tensor.scale), options, rng)
    rounding = (_ROUNDING_EPSILONS * tensor.eps * tensor.uncentered_norm()) ** 2
    held = tensor.resident()
    if variance * tensor.size <= rounding:
        selection = rank_selection.for_error(held, _for_search(request), rounding, is_promise=False)
    else:
        selection = rank_selection.for_noise(held, _for_search(request), variance)
    return _final_result(held, selection, request, np.inf)


def shows_signal(tensor: Tensor, model: Tucker, std: float) -> bool:
    """Return whether a model holds more than noise of this level and an offset would give it.

    In a table, or in many small samples, each entry may have an offset of its own. The mean of
    a few large samples is signal, as a still scene is.
    """
    core = model.core.astype(float)
    is_table = tensor.ndim == 2 or tensor.shape[0] ** 2 > tensor.size
    constants = {}
    n_parameters = core.size
    for axis, (factor, length) in enumerate(zip(model.factors, model.shape, strict=True)):
        if axis == 0 or not is_table:
            constant = np.full((1, length), length**-0.5)
            constants[axis] = constant if factor is None else constant @ factor
        n_parameters += core.shape[axis] * (length - core.shape[axis])
    offset = kernels.mode_products(core, constants)
    energy = kernels.sum_of_squares(core) - kernels.sum_of_squares(offset)
    return not std or energy > _ABOVE_CHANCE * (std * tensor.scale) ** 2 * n_parameters


def within_error(
    tensor: Tensor,
    caps: Rank,
    budget: float,
    spectra: Spectra,
    options: Options,
    rng: np.random.Generator,
) -> Result:
    """The smallest model within `caps` with at most this squared error, or else the caps."""
    free = [axis for axis, cap in enumerate(caps) if cap is not None]
    request = Request(caps, free, spectra.scaled(free, tensor.scale), options, rng)
    held = tensor.resident()
    selection = rank_selection.for_error(held, _for_search(request), budget, is_promise=True)
    return _final_result(held, selection, request, budget)


def truncated(model: Tucker, rank: Rank) -> tuple[Tucker, list[Array | None], float]:
    """The leading part of a model, its singular values, and the norm of what it loses."""
    norm = kernels.norm(model.core) or 1.0
    core = model.core.astype(np.float64) / norm
    cuts = [None if factor is None else r for r, factor in zip(rank, model.factors, strict=True)]
    leading = Tensor.of(np.ascontiguousarray(core[tuple(map(slice, cuts))]))
    inner = at_rank(leading, rank, Options(sequential=True), np.random.default_rng(0))
    core[windows.everything(leading.shape)] -= inner.model.expand(windows.everything(leading.shape))
    factors = {}
    spectra = {}
    for axis, new in enumerate(inner.model.factors):
        old = model.factors[axis]
        values = inner.singular_values[axis]
        if new is not None and values is not None:
            factors[axis] = new if old is None else old[:, : len(new)] @ new
            spectra[axis] = values * norm
    draft = Draft(rank, factors, inner.model.core * norm, spectra=spectra)
    return *sort_factors(leading, draft), kernels.norm(core) * norm


def _keeps_published_form(options: Options) -> bool:
    return options.finder is not None and not options.allows_rough_start


def _for_search(request: Request) -> Request:
    """A published finder is for a given rank, so the rank is found for it the default way."""
    if not _keeps_published_form(request.options):
        return request
    options = Options(request.options.finder, q=2, sequential=True, n_refine=1)
    return replace(request, options=options)


def _final_result(
    tensor: TensorLike, selection: Selection, request: Request, budget: float
) -> Result:
    result = None
    if _keeps_published_form(request.options):
        options = replace(
            request.options, oversampling=_OVERSAMPLING + 2 * max(selection.draft.core.shape)
        )
        result = at_rank(tensor, selection.draft.rank, options, request.rng)
    if result is None or result.errors[-1] > budget:
        result = result_of(tensor, selection.plan, selection.draft, selection.errors)
    seen = [selection.spectra.get(axis) for axis in range(tensor.ndim)]
    return replace(result, spectra=list(map(_continued, result.singular_values, seen)))


def _continued(values: Array | None, seen: Array | None) -> Array | None:
    """The singular values that the pass saw, unless the model has more."""
    if values is None or seen is None or len(seen) < len(values):
        return values
    return seen


def result_of(tensor: TensorLike, plan: Plan, draft: Draft, errors: list[float]) -> Result:
    is_sparse = tensor.profile().is_sparse  # Its error cannot be measured entry by entry.
    model, values = sort_factors(tensor, replace(draft, spectra=None) if is_sparse else draft)
    if not is_sparse:
        errors = [*errors[:-1], squared_error(tensor, model, errors[-1])]
    return Result(model, plan, errors, values, values)
