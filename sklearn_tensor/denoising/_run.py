"""Carrying out a plan for `denoise`. Nothing is chosen here."""

from sklearn.base import clone

from sklearn_tensor._algorithms.denoising import tiles
from sklearn_tensor._tensor import writing
from sklearn_tensor._tensor.regions import of_blocks
from sklearn_tensor.denoising import _whole
from sklearn_tensor.denoising._cleaners import ByBlocks, ByGroups, Mixed
from sklearn_tensor.denoising._job import Job
from sklearn_tensor.denoising._plan import Plan, Route
from sklearn_tensor.denoising._regions import write_by_regions
from sklearn_tensor.denoising._settings import Settings
from sklearn_tensor.denoising._work import Cleaner, Trouble, Work


def run(plan: Plan, job: Job) -> Trouble:
    """Write the denoised tensor to the job's `out`."""
    tensor = job.tensor
    out = job.out
    settings = job.settings
    if plan.route is Route.COPY:
        writing.fill(out, tensor.shape, tensor.read, tensor.dtype)
        return Trouble.NONE
    blocks = _block_fits(plan, settings)
    clean = _cleaner(plan, plan.effort, blocks, settings)
    draft = _cleaner(plan, "medium", blocks, settings)
    work = Work(clean, draft, plan.puts_back, plan.limits)
    if plan.route is Route.STREAMED:
        expand = blocks.fitted(_whole.Whitened(tensor, plan.noise, job.source.chunks))
        return _whole.write_from(out, tensor, plan.noise, expand, work)
    if plan.route is Route.GROUPS:
        assert plan.mixture is not None
        regions = tiles.cover(tensor.shape, plan.mixture.channel_axes, plan.tile_entries)
    else:
        regions = of_blocks(
            tensor.shape, plan.block, settings.overlap, plan.region_entries, plan.whole_axes
        )
    # Mixed regions hand their tiles to the workers themselves.
    n_jobs = None if plan.route is Route.MIXED else settings.n_jobs
    label = plan.route.value if settings.verbose else None
    return write_by_regions(out, tensor, plan.noise, regions, work, n_jobs, label)


def _cleaner(plan: Plan, effort: str, blocks: ByBlocks, settings: Settings) -> Cleaner:
    if plan.route is Route.GROUPS:
        assert plan.mixture is not None
        return ByGroups(plan.order, effort, plan.mixture.data)
    if plan.route is Route.MIXED:
        groups = ByGroups(plan.order, effort)
        return Mixed(blocks, groups, plan.tile_entries, settings.n_jobs, settings.verbose)
    return blocks


def _block_fits(plan: Plan, settings: Settings) -> ByBlocks:
    if plan.uses_fast_fit:
        return ByBlocks(None, damps=True, order=plan.order)
    estimator = clone(settings.estimator)
    if "noise_std" in estimator.get_params():
        estimator.set_params(noise_std=plan.std)
    if plan.route is Route.STREAMED:
        estimator.set_params(verbose=settings.verbose)
    return ByBlocks(estimator, settings.uses_default_estimator, plan.order)
