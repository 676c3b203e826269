"""Carrying out a plan for `denoise`. Nothing is chosen here."""

from sklearn.base import clone

from sklearn_tensor._algorithms.denoising import blockwise, mixing
from sklearn_tensor._tensor import Tensor, writing
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Shape
from sklearn_tensor.denoising import _whole
from sklearn_tensor.denoising._cleaners import ByBlocks, WithGroups
from sklearn_tensor.denoising._plan import Plan, Route
from sklearn_tensor.denoising._regions import write_by_regions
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
    regions = blockwise.regions(tensor.shape, plan.block, settings.overlap, plan.region_entries)
    label = f"blocks of {plan.block}" if settings.verbose else None
    if plan.route is Route.BLOCKS:
        write_by_regions(out, tensor, plan.noise, regions, blocks, settings.n_jobs, label)
        return
    effort = mixing.EFFORTS[plan.effort]
    groups = WithGroups(blocks, effort, plan.tile_entries, settings.n_jobs, settings.verbose)
    write_by_regions(out, tensor, plan.noise, regions, groups, None, label)


def _block_fits(plan: Plan, settings: Settings) -> ByBlocks:
    if plan.uses_fast_fit:
        return ByBlocks(None, damps=True, order=plan.order)
    estimator = clone(settings.estimator)
    if "noise_std" in estimator.get_params():
        estimator.set_params(noise_std=plan.std)
    if plan.route is Route.STREAMED:
        estimator.set_params(verbose=settings.verbose)
    return ByBlocks(estimator, settings.uses_default_estimator, plan.order)
