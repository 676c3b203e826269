"""Carrying out a plan for `denoise`. Nothing is chosen here."""

import math
from dataclasses import dataclass

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.denoising import check, tiles
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._tensor import kernels, memory, windows, writing
from sklearn_tensor._tensor.assembly import Assembly, in_writing_order
from sklearn_tensor._tensor.regions import Region, of_blocks, weights_of, window_of
from sklearn_tensor._tensor.storage import Computed
from sklearn_tensor._tensor.waiting import WaitingRoom
from sklearn_tensor._typing import Array, Window
from sklearn_tensor._workers import delayed, pool
from sklearn_tensor.denoising._cleaners import ByBlocks, ByGroups, Mixed
from sklearn_tensor.denoising._job import Job
from sklearn_tensor.denoising._plan import Plan, Route
from sklearn_tensor.denoising._settings import Settings
from sklearn_tensor.denoising._work import Cleaner, Trouble, Work


@dataclass
class Outcome:
    """What the check had to mend, and how much was removed from how many entries."""

    trouble: Trouble = Trouble.NONE
    removed: float = 0.0
    count: int = 0

    def write(self, writer: writing.Writer, window: Window, block: Array, change: Array) -> None:
        """Where the change is NaN, the entry stays exactly as it was."""
        untouched = np.isnan(change)
        change[untouched] = 0
        self.removed = math.hypot(self.removed, kernels.norm(change))
        self.count += change.size - int(np.count_nonzero(untouched))
        change += block
        np.copyto(change, block, where=untouched)
        writer.write(window, change)


def run(plan: Plan, job: Job) -> Outcome:
    """Write the denoised tensor to the job's `out`."""
    tensor = job.tensor
    out = job.out
    settings = job.settings
    if plan.route is Route.COPY:
        writing.fill(out, tensor.shape, tensor.read, tensor.dtype)
        return Outcome()
    blocks = _block_fits(plan, settings)
    clean = _cleaner(plan, plan.effort, blocks, settings)
    draft = _cleaner(plan, "medium", blocks, settings)
    work = Work(clean, draft, plan.puts_back, plan.limits)
    if plan.route is Route.STREAMED:
        return _write_from_one_model(job, plan.found.noise, blocks, work)
    if plan.route is Route.GROUPS:
        assert plan.found.mixture is not None
        regions = tiles.cover(tensor.shape, plan.found.mixture.channel_axes, plan.tile_entries)
    else:
        regions = of_blocks(
            tensor.shape,
            plan.found.block,
            settings.overlap,
            plan.region_entries,
            plan.found.band_axes,
        )
    # Mixed regions hand their tiles to the workers themselves.
    n_jobs = None if plan.route is Route.MIXED else settings.n_jobs
    label = plan.route.value if settings.verbose else None
    return _write_by_regions(job, plan.found.noise, regions, work, n_jobs, label)


def _cleaner(plan: Plan, effort: str, blocks: ByBlocks, settings: Settings) -> Cleaner:
    if plan.route is Route.GROUPS:
        assert plan.found.mixture is not None
        return ByGroups(plan.found.order, effort, plan.found.mixture.data)
    if plan.route is Route.MIXED:
        groups = ByGroups(plan.found.order, effort)
        return Mixed(blocks, groups, plan.tile_entries, settings.n_jobs, settings.verbose)
    return blocks


def _block_fits(plan: Plan, settings: Settings) -> ByBlocks:
    if plan.uses_fast_fit:
        return ByBlocks(None, damps=True, order=plan.found.order, offset=plan.found.offset)
    estimator = clone(settings.estimator)
    if "noise_std" in estimator.get_params():
        estimator.set_params(noise_std=plan.std)
    if plan.route is Route.STREAMED:
        estimator.set_params(verbose=settings.verbose)
    return ByBlocks(estimator, settings.uses_default_estimator, plan.found.order, plan.found.offset)


def _write_by_regions(
    job: Job,
    noise: NoiseModel,
    regions: list[Region],
    work: Work,
    n_jobs: int | None,
    label: str | None,
) -> Outcome:
    """Write the data plus the regions' shares of the change; with a `label`, under a progress bar.

    Each entry is written once, after the last read of it, so `out` may be the tensor itself.
    Reads and writes stay in this thread. It reads a wave of regions, and writes as they come back.
    """
    tensor = job.tensor
    grid = [window_of(region) for region in regions]
    order = in_writing_order(grid)
    width = effective_n_jobs(n_jobs)
    if width > 1:  # A worker gets a block's worth of small regions, so that it seldom waits.
        region_bytes = math.prod(windows.extent(grid[0])) * tensor.dtype.itemsize
        width *= max(memory.block_bytes() // region_bytes, 1)
    outcome = Outcome()
    with (
        WaitingRoom() as room,
        pool(n_jobs) as parallel,
        tqdm(total=len(regions), desc=label, unit="region", disable=label is None) as bar,
    ):
        assembly = Assembly(grid, room)
        writer = writing.Writer(job.out, room)
        for first in range(0, len(order), width):
            wave = {n: tensor.read(grid[n]) for n in order[first : first + width]}
            shares = parallel(
                [delayed(_share, wave[n], noise.cut(grid[n]), regions[n], work) for n in wave]
            )
            for number, (share, trouble) in zip(list(wave), shares, strict=True):
                outcome.trouble |= trouble
                own, change = assembly.add(grid[number], share)
                outcome.write(
                    writer, own, wave.pop(number)[windows.relative(own, grid[number])], change
                )
                bar.update()
    return outcome


def _share(block: Array, noise: NoiseModel, region: Region, work: Work) -> tuple[Array, Trouble]:
    change, trouble = work.change(block, noise, region)
    for weight in weights_of(region, change.dtype):
        if weight.min() < 1 - 1e-6:
            change *= weight
    return change, trouble


def _write_from_one_model(job: Job, noise: NoiseModel, blocks: ByBlocks, work: Work) -> Outcome:
    """For a tensor that is too large to copy. It is brought to units of its noise as it is read."""
    tensor = job.tensor
    out = job.out

    def read(window: Window) -> Array:
        wide = noise.spanning(window)
        return noise.cut(wide).in_units(tensor.read(wide))[windows.relative(window, wide)]

    expand = blocks.fitted(Computed(tensor.shape, tensor.dtype, read, job.source.chunks))
    whole = [] if noise.rotation is None else [noise.rotation.axis]
    outcome = Outcome()
    with WaitingRoom() as room:
        writer = writing.Writer(out, room)
        for window in out.blocks(tensor.dtype, whole):
            block = tensor.read(window)
            part = noise.cut(window)
            white = part.in_units(block)
            cleaned = expand(window)
            if work.puts_back:
                cleaned = check.put_back(white, cleaned)
            change = part.change(block, white, cleaned)
            change, trouble = work.checked(block, change, part.quiet(block), part)
            outcome.trouble |= trouble
            outcome.write(writer, window, block, change)
    return outcome
