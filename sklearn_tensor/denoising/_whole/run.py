"""Carrying out a plan for `denoise`. Nothing is chosen here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np
from joblib import delayed

from sklearn_tensor._noise.curves import Curve
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._tensor import kernels, windows, writing
from sklearn_tensor._tensor.assembly import write_blended
from sklearn_tensor._tensor.regions import Region, of_blocks, window_of
from sklearn_tensor._tensor.storage import Computed
from sklearn_tensor._tensor.waiting import WaitingRoom
from sklearn_tensor._typing import Array, Window
from sklearn_tensor.denoising._whole import check, tiles
from sklearn_tensor.denoising._whole.cleaners import ByBlocks, Mixed
from sklearn_tensor.denoising._whole.job import Job
from sklearn_tensor.denoising._whole.plan import Plan, Route

#: Denoises the data of a region, which has a noise of 1.
Cleaner = Callable[[Array, Region], Array]

# The bias of a first estimate is measured between these quantiles of it.
_BIAS_EDGES = np.append(np.linspace(0, 0.96, 24), [0.985, 0.996])


class Trouble(Flag):
    """What the check had to mend."""

    NONE = 0
    LIMITED = auto()
    OVERFLOW = auto()


@dataclass(frozen=True)
class Work:
    """One region's way: whiten, clean, check, and back to the units of the data."""

    clean: Cleaner
    #: A faster one, for the first estimate that noise with a curve needs.
    draft: Cleaner
    #: Whether to keep what the noise cannot have made, and to limit what each slice loses.
    puts_back: bool
    limits: bool

    def change(self, block: Array, noise: NoiseModel, region: Region) -> tuple[Array, Trouble]:
        """What to add to the block; NaN where it is to stay exactly as it is."""
        # The values tell of an overflow. The flags of some BLAS libraries are false.
        try:
            with np.errstate(all="ignore"):
                change, quiet = self._unchecked(block, noise, region)
        except np.linalg.LinAlgError:
            return np.zeros_like(block), Trouble.OVERFLOW
        return self.checked(block, change, quiet, noise)

    def checked(
        self, block: Array, change: Array, quiet: Array | None, noise: NoiseModel
    ) -> tuple[Array, Trouble]:
        if not np.isfinite(change).all():
            return np.zeros_like(block), Trouble.OVERFLOW
        trouble = Trouble.NONE
        if quiet is not None:
            change[quiet] = 0
        is_correlated = noise.is_correlated or noise.rotation is not None
        if self.limits and check.limit(block, change, is_correlated):
            trouble = Trouble.LIMITED
        if quiet is not None:
            change[quiet] = np.nan
        return change, trouble

    def _unchecked(
        self, block: Array, noise: NoiseModel, region: Region
    ) -> tuple[Array, Array | None]:
        white, quiet = noise.whiten(block)
        if quiet is not None and quiet.all():
            return np.zeros_like(block), quiet
        if noise.curve is not None:
            return self._along_curve(white, noise.curve, region) - block, quiet
        cleaned = self.clean(white, region)
        if self.puts_back:
            cleaned = check.put_back(white, cleaned)
        return noise.change(block, white, cleaned), quiet

    def _along_curve(self, white: Array, curve: Curve, region: Region) -> Array:
        """A change of scale skews the noise and biases its mean, so it only gives a first estimate.

        The noise around that estimate is then divided by its own deviation, and removed.
        """
        data = curve.uneven(white)
        pilot = _unbiased(curve.uneven(self.draft(white, region)), data)
        std = curve.std(pilot)
        evened = curve.even(pilot)
        cleaned = self.clean(evened + (data - pilot) / std, region)
        estimate = pilot + (cleaned - evened) * std
        if self.puts_back:
            evened = curve.even(estimate)
            kept = check.put_back(white, evened)
            estimate = np.where(kept == evened, estimate, curve.uneven(kept))
        return curve.signal(estimate)


def _unbiased(estimate: Array, data: Array) -> Array:
    """With the mean of what was removed added back, at each level of the estimate."""
    flat = estimate.ravel()
    edges = np.unique(np.quantile(flat[:: len(flat) // 65536 | 1], _BIAS_EDGES))
    numbers = np.searchsorted(edges[1:], flat)
    counts = np.bincount(numbers)
    used = counts > 0
    levels = np.bincount(numbers, flat)[used] / counts[used]
    biases = np.bincount(numbers, data.ravel() - flat)[used] / counts[used]
    return estimate + np.interp(estimate, levels, biases).astype(estimate.dtype)


@dataclass
class Outcome:
    """What the check had to mend, and how much was removed from how many entries."""

    trouble: Trouble = Trouble.NONE
    removed: float = 0.0
    count: int = 0

    def changed(self, block: Array, change: Array, window: Window) -> Array:
        """Where the change is NaN, the entry stays exactly as it was."""
        untouched = np.isnan(change)
        change[untouched] = 0
        self.removed = math.hypot(self.removed, kernels.norm(change))
        self.count += change.size - int(np.count_nonzero(untouched))
        change += block
        np.copyto(change, block, where=untouched)
        return change


def run(plan: Plan, job: Job) -> Outcome:
    """Write the denoised tensor to the job's `out`."""
    tensor = job.tensor
    out = job.out
    settings = job.settings
    if plan.route is Route.COPY:
        writing.fill(out, tensor.shape, tensor.read, tensor.dtype)
        return Outcome()
    found = plan.found
    blocks = ByBlocks.of(tensor.shape, found, settings)
    # Mixed regions hand their tiles to the workers themselves.
    is_mixed = plan.route is Route.MIXED

    def cleaner(effort: str) -> Cleaner:
        if plan.effort == "low":
            return blocks
        n_jobs = settings.n_jobs if is_mixed else 1
        return Mixed(blocks, plan.mixture, effort, plan.tile_entries, n_jobs)

    def call_for(block: Array, region: Region) -> Any:
        return delayed(work.change)(block, plan.noise.cut(window_of(region)), region)

    work = Work(cleaner(plan.effort), cleaner("medium"), plan.puts_back, plan.limits)
    if plan.route is Route.STREAMED:
        return _write_from_one_model(job, plan.noise, blocks, work)
    if plan.route is Route.GROUPS:
        regions = tiles.cover(tensor.shape, plan.mixture.channel_axes, plan.tile_entries)
    else:
        entries = plan.region_entries
        regions = of_blocks(tensor.shape, found.block, settings.overlap, entries, found.band_axes)
    n_jobs = 1 if is_mixed else settings.n_jobs
    label = plan.route.value if settings.verbose else None
    outcome = Outcome()
    for each in write_blended(out, tensor.read, regions, call_for, outcome.changed, n_jobs, label):
        outcome.trouble |= each
    return outcome


def _write_from_one_model(job: Job, noise: NoiseModel, blocks: ByBlocks, work: Work) -> Outcome:
    """For a tensor that is too large to copy. It is brought to units of its noise as it is read."""
    tensor = job.tensor
    out = job.out

    def read(window: Window) -> Array:
        wide = noise.spanning(window)
        return noise.cut(wide).in_units(tensor.read(wide))[windows.relative(window, wide)]

    if blocks.estimator is not None:
        blocks.estimator.set_params(verbose=job.settings.verbose)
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
            writer.write(window, outcome.changed(block, change, window))
    return outcome
