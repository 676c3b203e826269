"""What `denoise` must know before it plans: the noise, and the best blocks."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklearn_tensor._algorithms.denoising import block_search, blockwise, tiles
from sklearn_tensor._algorithms.denoising.channels import channel_bases
from sklearn_tensor._algorithms.denoising.mixing import Mixture
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._measuring import noise as noise_models
from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._tensor.regions import of_blocks, window_of
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.denoising._cleaners import ByBlocks, ByGroups, Mixed
from sklearn_tensor.denoising._job import Job
from sklearn_tensor.denoising._plan import Findings, choose_effort

# If a series' usual second difference is below this share of a level, jumps made that level.
_ROUGHNESS = 0.02
# Sums of squares of whitened entries up to this size fit in float32.
_LOUDEST = 1e14
# Above this size, a few regions of so many entries show whether all need their blocks.
_LARGE = 3_000_000
_PROBES = 3
_PROBED_ENTRIES = 1 << 18
# For each of them, so many may turn out to be mostly masked.
_MOST_QUIET = 8
# Regions that span more bands than this would take too much memory.
_MOST_BANDS = 512


def measure(job: Job) -> Findings:
    tensor = job.tensor
    settings = job.settings
    shape = tensor.shape
    noise = replace(_noise_of(job), lumps=settings.lumps)
    is_clean = noise_models.is_rounding(noise, tensor)
    found = Findings(noise, is_clean, settings.block or shape, is_series=job.is_series)
    if is_clean:
        return found

    def read_whitened(window: Window) -> Array:
        wide = noise.spanning(window)
        white, _ = _whitened(tensor, noise, wide)
        return white[windows.relative(window, wide)]

    effort, _ = choose_effort(shape, found, settings)
    with one_blas_thread():
        middle = blockwise.middle_of(shape, read_whitened)
        order = blockwise.fixed_order(shape, middle)
        has_own_zero = noise.value_per_count is not None or not settings.uses_default_estimator
        offset = 0.0 if has_own_zero else blockwise.offset_of(middle)
        block = settings.block
        if block is None:
            search = block_search.ALONE if effort == "low" else block_search.BESIDE_GROUPS
            block = block_search.choose_block(shape, read_whitened, settings.overlap, order, search)
    block = windows.extent(noise.spanning(windows.everything(block)))
    found = replace(found, block=block, order=tuple(order), offset=offset)
    if effort != "low" and tensor.ndim == 3 and tensor.size > _PROBED_ENTRIES:
        found = replace(found, band_axes=_band_axes(shape, read_whitened, order[0]))
    if effort != "low" and settings.uses_default_estimator and tensor.size > _LARGE:
        return replace(found, mixture=_usual_mixture(tensor, found, settings.overlap, effort))
    return found


def _noise_of(job: Job) -> NoiseModel:
    settings = job.settings
    if settings.stated_noise is not None:
        return settings.stated_noise
    kind = "white" if job.is_series and settings.noise == "auto" else settings.noise
    noise = noise_models.measured(job.evidence, kind).cautious()
    if job.is_series and np.median(np.abs(np.diff(job.read(), 2))) < _ROUGHNESS * noise.level:
        return NoiseModel(0.0, rule="smooth_between_jumps")
    return noise


def _whitened(tensor: Tensor, noise: NoiseModel, window: Window) -> tuple[Array, Array | None]:
    """Safe to square. What overflows is found, and left as it is, when the plan is run."""
    with np.errstate(over="ignore", invalid="ignore"):
        white, quiet = noise.cut(window).whiten(tensor.read(window))
    return np.nan_to_num(white).clip(-_LOUDEST, _LOUDEST), quiet


def _band_axes(shape: Shape, read: Callable[[Window], Array], axis: int) -> tuple[int, ...]:
    """The `axis` of least rank, if groups would take it as channels in the middle of the data."""
    if shape[axis] > _MOST_BANDS:
        return ()
    others = windows.cube(windows.replaced(shape, axis, 1), tiles.MOST_ENTRIES // shape[axis])
    size = windows.replaced(others, axis, shape[axis])
    centred, _ = tiles.centred(read(windows.middle(shape, size)))
    with one_blas_thread():
        return (axis,) if centred is not None and axis in channel_bases(centred) else ()


def _usual_mixture(tensor: Tensor, found: Findings, overlap: float, effort: str) -> Mixture | None:
    """The mean over a few scattered regions; None if the blocks are too large to try."""
    if math.prod(found.block) > _LARGE / _PROBES or not blockwise.is_small(found.block):
        return None
    regions = of_blocks(tensor.shape, found.block, overlap, _PROBED_ENTRIES, found.band_axes)
    blocks = ByBlocks(None, damps=True, order=found.order, offset=found.offset)
    mixed = Mixed(blocks, ByGroups(found.order, effort), tiles.MOST_ENTRIES, None, False)
    mixtures = []
    for number in np.random.default_rng(0).permutation(len(regions))[: _PROBES * _MOST_QUIET]:
        window = window_of(regions[number])
        white, quiet = _whitened(tensor, found.noise, window)
        if quiet is None or quiet.mean() < 0.5:
            mixtures.append(mixed.mixture(white, quiet, regions[number]))
        if len(mixtures) == _PROBES:
            break
    if not mixtures:
        return None
    shares = np.mean([(m.blocks, m.groups, m.data) for m in mixtures], axis=0)
    axes = set.intersection(*(set(each.channel_axes) for each in mixtures))
    return replace(Mixture(*shares.tolist()), channel_axes=tuple(sorted(axes)))
