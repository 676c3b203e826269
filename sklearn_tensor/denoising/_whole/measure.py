"""What `denoise` must know before it plans: the noise, and the best blocks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklearn_tensor._noise import estimation as noise_models
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._tensor.regions import of_blocks, window_of
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.denoising._whole import block_search, blockwise, check, tiles
from sklearn_tensor.denoising._whole.channels import channel_bases
from sklearn_tensor.denoising._whole.cleaners import ByBlocks
from sklearn_tensor.denoising._whole.job import Job
from sklearn_tensor.denoising._whole.mixing import Mixture, best_mixture
from sklearn_tensor.denoising._whole.plan import Findings, choose_effort

# If a series' usual second difference is below this share of a level, jumps made that level.
_ROUGHNESS = 0.02
# Sums of squares of whitened entries up to this size fit in float32.
_LOUDEST = 1e14
# So many regions show how much the blocks and the groups should count.
_PROBES = 3
# For each of them, so many may turn out to be mostly masked.
_MOST_QUIET = 8
# A smaller tensor than this is not cut across its bands anyway. Regions that span more bands than
# the most would take too much memory.
_LEAST_FOR_BANDS = 1 << 18
_MOST_BANDS = 512


def measure(job: Job) -> Findings:
    tensor = job.tensor
    settings = job.settings
    shape = tensor.shape
    noise = replace(_noise_of(job), sentinels=settings.sentinels)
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
    if effort == "low" or job.room.is_exceeded_by(block, shape):
        return found
    if tensor.ndim == 3 and tensor.size > _LEAST_FOR_BANDS:
        found = replace(found, band_axes=_band_axes(shape, read_whitened, order[0]))
    return replace(found, mixture=_usual_mixture(job, found, effort))


def _noise_of(job: Job) -> NoiseModel:
    settings = job.settings
    if settings.stated_noise is not None:
        return settings.stated_noise
    kind = "white" if job.is_series and settings.noise == "auto" else settings.noise
    noise = noise_models.measured(job.evidence, kind).cautious()
    if settings.noise in ("auto", "white") and not job.is_series:
        noise = check.capped(noise, job.evidence)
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


def _usual_mixture(job: Job, found: Findings, effort: str) -> Mixture:
    """The mean over a few scattered regions."""
    shape = job.tensor.shape
    regions = of_blocks(shape, found.block, job.settings.overlap, job.room.mixed, found.band_axes)
    blocks = ByBlocks.of(shape, found, job.settings)
    numbers = np.random.default_rng(0).permutation(len(regions))[: _PROBES * _MOST_QUIET]
    mixtures: list[Mixture] = []
    for number in numbers:
        white, quiet = _whitened(job.tensor, found.noise, window_of(regions[number]))
        is_last_chance = number == numbers[-1] and not mixtures
        if quiet is None or quiet.mean() < 0.5 or is_last_chance:
            mixtures.append(
                best_mixture(white, quiet, regions[number], blocks, found.order, effort)
            )
        if len(mixtures) == _PROBES:
            break
    if len(regions) == 1 and found.noise.curve is None:
        return mixtures[0]  # With the estimates that its probe has made.
    shares = np.mean([(m.blocks, m.groups, m.data) for m in mixtures], axis=0)
    axes = set.intersection(*(set(each.channel_axes) for each in mixtures))
    return replace(Mixture(*shares.tolist()), channel_axes=tuple(sorted(axes)))
