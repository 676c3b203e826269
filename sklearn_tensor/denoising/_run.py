"""Carrying out a plan for `denoise`. Nothing is chosen here."""

from sklearn.base import clone

from sklearn_tensor._algorithms.denoising import blockwise, tiles
from sklearn_tensor._tensor import Tensor, writing
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Shape
from sklearn_tensor.denoising import _whole
from sklearn_tensor.denoising._cleaners import ByBlocks, ByGroups, Mixed
from sklearn_tensor.denoising._plan import Plan, Route
from sklearn_tensor.denoising._regions import Cleaner, write_by_regions
from sklearn_tensor.denoising._settings import Settings


def run(plan: Plan, tensor: Tensor, chunks: Shape, out: Storage, settings: Settings) -> None:
    """Write the denoised tensor, which is stored in `chunks`, to `out`."""
    if plan.route is Route.COPY:
        writing.fill(out, tensor.shape, tensor.read, tensor.dtype)
        return
    blocks = _block_fits(plan, settings)
    if plan.route is Route.STREAMED:
        expand = blocks.fitted(_whole.Whitened(tensor, plan.noise, chunks))
        _whole.write_from(out, tensor, plan.noise, expand)
        return
    cleaner: Cleaner
    n_jobs = settings.n_jobs
    if plan.route is Route.GROUPS:
        assert plan.mixture is not None
        regions = tiles.cover(tensor.shape, plan.mixture.channel_axes, plan.tile_entries)
        cleaner = ByGroups(plan.order, plan.effort, plan.mixture.data, plan.mixture.refit)
    else:
        regions = blockwise.regions(tensor.shape, plan.block, settings.overlap, plan.region_entries)
        cleaner = blocks
    if plan.route is Route.MIXED:
        groups = ByGroups(plan.order, plan.effort)
        cleaner = Mixed(blocks, groups, plan.tile_entries, n_jobs, settings.verbose)
        n_jobs = None
    label = plan.route.value if settings.verbose else None
    write_by_regions(out, tensor, plan.noise, regions, cleaner, n_jobs, label)


def _block_fits(plan: Plan, settings: Settings) -> ByBlocks:
    if plan.uses_fast_fit:
        return ByBlocks(None, damps=True, order=plan.order)
    estimator = clone(settings.estimator)
    if "noise_std" in estimator.get_params():
        estimator.set_params(noise_std=plan.std)
    if plan.route is Route.STREAMED:
        estimator.set_params(verbose=settings.verbose)
    return ByBlocks(estimator, settings.uses_default_estimator, plan.order)
