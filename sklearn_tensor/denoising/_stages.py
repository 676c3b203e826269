"""The way of a tensor through `denoise`: screen, measure, plan, run, check.

Data with gaps, and a single series, lead back to it.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.completion import noisy
from sklearn_tensor._algorithms.denoising import block_search, blockwise, series
from sklearn_tensor._algorithms.noise import rules
from sklearn_tensor._algorithms.noise.evidence import Evidence
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._algorithms.screening import repeats, spikes
from sklearn_tensor._measuring import filling
from sklearn_tensor._measuring import noise as noise_models
from sklearn_tensor._tensor import Tensor, memory, windows, writing
from sklearn_tensor._tensor.distinct import Distinct
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._tensor.waiting import WaitingRoom
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import data, gaps
from sklearn_tensor._warnings import warn
from sklearn_tensor.denoising import _blemishes
from sklearn_tensor.denoising._measure import is_rounding, measure
from sklearn_tensor.denoising._plan import Room, plan
from sklearn_tensor.denoising._run import run
from sklearn_tensor.denoising._settings import Settings
from sklearn_tensor.denoising._work import Trouble
from sklearn_tensor.exceptions import NoiseWarning

# The fixed cost of cloning and fitting an estimator.
_ESTIMATOR_SECONDS = 2e-3
# If a series' usual second difference is below this share of a level, jumps made that level.
_ROUGHNESS = 0.02


def denoise_any(out: Storage, storage: Storage, settings: Settings, omit: bool) -> None:
    try:
        denoise_into(out, storage, settings)
    except GapsError:
        if not omit:
            raise
        _denoise_around_gaps(out, storage, settings)


def denoise_into(out: Storage, storage: Storage, settings: Settings) -> None:
    tensor = Tensor.open(storage, data.working_dtype(storage), verbose=settings.verbose)
    tensor.check()  # Before anything is written.
    if settings.removes_outliers or settings.stripes is not None:
        storage = InMemory(_blemishes.removed(tensor, settings))
        tensor = Tensor.open(storage, tensor.dtype)
    if _is_series(tensor.shape, settings):
        _denoise_series(out, tensor, settings)
        return
    if settings.stated_noise is not None:
        _denoise_with(settings.stated_noise, out, storage, tensor, settings, is_series=False)
        return
    with WaitingRoom() as room:
        is_default = settings.uses_default_estimator and settings.block is None
        if is_default and (repeated := repeats.find(tensor)):
            # A repeat has the noise of its original, and would pass for proof that it is signal.
            storage = Storage(Distinct(storage, *repeated))
            out = Storage(Distinct(out, *repeated, writing.Writer(out, room)))
            tensor = Tensor.open(storage, tensor.dtype)
        evidence = Evidence(tensor)
        if not settings.removes_outliers and _has_spikes_above_noise(evidence):
            _blemishes.warn_of_spikes()
            if _blemishes.can_be_held(tensor):
                _denoise_around_spikes(out, tensor, settings)
                return
        _denoise_as_measured(evidence, out, storage, settings)


def _has_spikes_above_noise(evidence: Evidence) -> bool:
    if not _blemishes.has_plain_spikes(evidence):
        return False
    return not is_rounding(rules.one_level(evidence), evidence.tensor)


def _denoise_as_measured(
    evidence: Evidence, out: Storage, storage: Storage, settings: Settings
) -> None:
    noise = noise_models.measured(evidence, settings.noise).cautious()
    if settings.stripes is None and not is_rounding(noise, evidence.tensor):
        _blemishes.warn_of_plain_stripes(evidence)
    _denoise_with(noise, out, storage, evidence.tensor, settings, is_series=False)


def _denoise_with(
    noise: NoiseModel,
    out: Storage,
    storage: Storage,
    tensor: Tensor,
    settings: Settings,
    is_series: bool,
) -> None:
    found = measure(tensor, noise, settings, is_series)
    resident = max(memory.resident_bytes(), memory.SMALL_BYTES) / tensor.dtype.itemsize
    chosen = plan(
        tensor.shape, found, settings, Room(storage.block_entries(tensor.dtype), resident)
    )
    if settings.verbose:
        tqdm.write(f"{noise_models.describe(noise)}\n{chosen}", file=sys.stderr)
    if settings.block is None:
        announce_long_work(tensor.shape, chosen.block, settings)
    writing.check_range(out, map(tensor.read, storage.blocks(tensor.dtype)))
    _warn_of(run(chosen, tensor, storage.chunks, out, settings))


def _warn_of(trouble: Trouble) -> None:
    if Trouble.LIMITED in trouble:
        warn(
            "The noise model claimed more noise than some slices show in their own finest detail, "
            "so less was removed there. If you know the noise, pass noise_std.",
            NoiseWarning,
        )
    if Trouble.OVERFLOW in trouble:
        warn(
            "Part of X was left as it is, because it overflows in units of its noise. Look for "
            "huge entries, or pass a larger noise_std.",
            NoiseWarning,
        )


def _denoise_around_spikes(out: Storage, tensor: Tensor, settings: Settings) -> None:
    """Cover the spikes, so that they mislead nothing; denoise; and put them back."""
    array = tensor.read(windows.everything(tensor.shape))
    is_spike, replacement = _blemishes.spikes_of(array)
    is_spike = spikes.isolated(is_spike)
    covered = InMemory(np.where(is_spike, replacement, array))
    result = np.zeros_like(covered.source)
    evidence = Evidence(Tensor.open(covered, tensor.dtype))
    _denoise_as_measured(evidence, InMemory(result), covered, settings)
    result[is_spike] = array[is_spike]
    writing.check_range(out, [result])
    writing.fill(out, array.shape, result.__getitem__, array.dtype)


def _denoise_around_gaps(out: Storage, storage: Storage, settings: Settings) -> None:
    """Fill the gaps, with noise as the rest has it; denoise; and open them again."""
    array = gaps.loaded(storage)
    stated = settings.stated_noise
    needs_all_slices = settings.block is not None or not (stated is None or stated.is_one_level)
    index = filling.without_empty_slices(array, range(array.ndim * needs_all_slices))
    std = None if stated is None else stated.std()
    complete = noisy.filled(array[index], std, settings.verbose)
    cleaned = np.zeros_like(complete)
    denoise_into(InMemory(cleaned), InMemory(complete), settings)
    writing.check_range(out, [cleaned])
    result = array.copy()
    result[index] = np.where(np.isnan(array[index]), np.nan, cleaned)
    writing.fill(out, array.shape, result.__getitem__, array.dtype)


def _is_series(shape: Shape, settings: Settings) -> bool:
    if len(shape) == 1:
        return True
    is_default = settings.uses_default_estimator and settings.block is None
    return is_default and math.prod(shape) == max(shape) >= series.SHORTEST


def _denoise_series(out: Storage, tensor: Tensor, settings: Settings) -> None:
    """Denoise the matrix of its overlapping windows, and average them."""
    if tensor.size < series.SHORTEST or settings.block is not None:
        raise ValueError(
            f"A single series needs at least {series.SHORTEST} values, and takes no block_shape. "
            "Reshape several series into the rows of a matrix, or drop block_shape."
        )
    index = series.window_index(tensor.size)
    values = tensor.read(windows.everything(tensor.shape))
    rows = InMemory(values.ravel()[index])
    matrix = Tensor.open(rows, tensor.dtype)
    noise = settings.stated_noise
    if noise is None:
        kind = "white" if settings.noise == "auto" else settings.noise
        noise = noise_models.measured(Evidence(matrix), kind).cautious()
        if np.median(np.abs(np.diff(values.ravel(), 2))) < _ROUGHNESS * noise.level:
            noise = NoiseModel(0.0, rule="smooth_between_jumps")
    factors = (np.broadcast_to(factor, tensor.shape).ravel()[index] for factor in noise.factors)
    noise = replace(noise, factors=tuple(factors))
    cleaned = InMemory(np.zeros(index.shape, tensor.dtype))
    _denoise_with(noise, cleaned, rows, matrix, settings, is_series=True)
    change = series.averaged(cleaned.source - rows.source, index).reshape(tensor.shape)
    writing.fill(out, tensor.shape, (values + change).__getitem__, tensor.dtype)


def announce_long_work(shape: Shape, block: Shape, settings: Settings) -> None:
    overlap = settings.overlap
    pairs = zip(shape, block, strict=True)
    count = math.prod(len(blockwise.spans(length, side, overlap)) for length, side in pairs)
    seconds = 1e-9 * block_search.block_nanoseconds(block)
    if not settings.uses_default_estimator:
        seconds += _ESTIMATOR_SECONDS
    what = f"Blocks of shape {block} at overlap={overlap:g} make {count:,} fits"
    memory.warn_if_slow(count * seconds, what, "Use larger blocks, less overlap or n_jobs.")
