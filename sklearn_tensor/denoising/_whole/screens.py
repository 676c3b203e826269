"""Setting aside what is not plain data. The same screens run whatever the arguments are.

A screen hands on a plainer job, and undoes its change when that job is done.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import special

from sklearn_tensor._artifacts import flats, phases, screens, sentinels, spikes
from sklearn_tensor._artifacts.duplicates import among
from sklearn_tensor._missing import effects, filling, noisy
from sklearn_tensor._noise import counts, rules
from sklearn_tensor._noise import estimation as noise_models
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import Tensor, complex_parts, fill_values, memory, windows, writing
from sklearn_tensor._tensor.passes import check_finite
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._typing import Array, Window
from sklearn_tensor._validation import data, gaps
from sklearn_tensor._warnings import muted, warn
from sklearn_tensor.decomposition import RobustTucker
from sklearn_tensor.denoising._whole import series, stripes
from sklearn_tensor.denoising._whole.job import Job, scratch
from sklearn_tensor.exceptions import NoiseWarning

# Work on spikes and stripes holds about so many copies of the data.
_COPIES = 6
# So many entries are searched for spikes that were not asked about.
_SEARCHED = 1 << 15
# Below this mean, Anscombe's transform does not even out the noise of counts.
_LEAST_COUNT = 0.4
# So many counts in a whole tensor may pass for sources by chance.
_UNLIKELY = 1


@contextmanager
def as_real(job: Job) -> Iterator[Job]:
    """The two parts of complex data become one more axis, once a smooth phase is divided out."""
    if job.source.dtype.kind != "c":
        yield job
        return
    array = complex_parts.loaded(job.source)
    phase = phases.smooth(array)
    parts = complex_parts.split(array / phase)
    settings = job.settings.rearranged(parts.shape, lambda factor: factor[..., None])
    inner = job.on(parts, "the complex parts are an axis", settings=settings)
    yield inner
    change = complex_parts.joined(inner.out.source - parts, array.dtype)
    writing.write(job.out, array + phase * change)


@contextmanager
def without_sentinels(job: Job) -> Iterator[Job]:
    """Sentinels become gaps. In data too large for that, they only count as free of noise."""
    values = sentinels.find_sentinels(Sampler(job.source, allows_nan=True), also_inside=True)
    values = np.union1d(values, fill_values.all_in(job.source))
    if not len(values):
        yield job
        return
    note = f"the values {values.tolist()} are no measurements"
    if not gaps.can_be_filled(job.source):
        yield replace(
            job, settings=replace(job.settings, sentinels=values), notes=(*job.notes, note)
        )
        return
    array = gaps.loaded(job.source)
    if not job.has_gaps:
        check_finite(array)
    if job.settings.removes_outliers:  # Scattered sentinels are spikes, as salt and pepper are.
        values = values[[bool(sentinels.patch_axes(array, value)) for value in values]]
    remedy = "and pass nan_policy='omit'. To remove isolated spikes, pass outliers='remove'"
    screens.warn_of_readings(array, values, remedy, NoiseWarning)
    is_sentinel = np.isin(array, values)
    inner = job.on(np.where(is_sentinel, np.nan, array), note, has_gaps=True)
    yield inner
    writing.write(job.out, np.where(is_sentinel, array, inner.out.source))


@contextmanager
def without_duplicates(job: Job) -> Iterator[Job]:
    """One slice of each kind is denoised. Entries in which a duplicate differs stay as they are."""
    source = InMemory(gaps.loaded(job.source)) if job.has_gaps else job.source
    duplicates = (
        among(Sampler.of(source.source)) if job.has_gaps else screens.duplicates_of(job.tensor)
    )
    if duplicates is None:
        yield job
        return
    dtype = data.working_dtype(source)
    if job.has_gaps:
        distinct = duplicates.merged(source.source)
    else:
        distinct = scratch(duplicates.shape, dtype)
        for window in source.blocks(dtype):
            places, inside = duplicates.firsts_within(window)
            distinct[places] = source.read(window)[inside]
    settings = job.settings.rearranged(duplicates.shape, duplicates.merged)
    inner = job.on(
        distinct, f"without duplicates, the shape is {duplicates.shape}", settings=settings
    )
    yield inner

    def result(window: Window) -> Array:
        block = source.read(window).astype(dtype, copy=False)
        places = np.ix_(
            *(kinds[part] for kinds, part in zip(duplicates.kinds, window, strict=True))
        )
        is_shared = block == distinct[places]
        if job.settings.stated_noise is not None:
            is_shared &= job.settings.stated_noise.cut(window).std() > 0
        return np.where(is_shared, inner.out.source[places], block)

    writing.fill(job.out, source.shape, result, dtype)


@contextmanager
def with_gaps_filled(job: Job) -> Iterator[Job]:
    """With noise as the rest has it. Empty slices are left out."""
    if not job.has_gaps:
        yield job
        return
    array = gaps.loaded(job.source)
    used = filling.used_slices(array)
    part = windows.taken(array, used)
    settings = job.settings.rearranged(part.shape, lambda factor: windows.taken(factor, used))
    std = None if settings.stated_noise is None else settings.stated_noise.std()
    complete = noisy.filled(part, std, settings.verbose)
    inner = job.on(complete, "the gaps are filled", has_gaps=False, settings=settings)
    yield inner
    result = array.copy()
    result[np.ix_(*used)] = np.where(np.isnan(part), np.nan, inner.out.source)
    writing.write(job.out, result)


@contextmanager
def without_blemishes(job: Job) -> Iterator[Job]:
    """Spikes and stripes may be signal, so they go only if that is asked. They do not come back."""
    settings = job.settings
    if not settings.removes_outliers and settings.stripes is None:
        yield job
        return
    remedy = "Pass parts of X, or drop outliers='remove' and stripes."
    shape = (_COPIES, *job.source.shape)
    memory.check_fits(shape, job.tensor.dtype, "Work on spikes and stripes", remedy)
    array = np.array(job.read())
    if settings.removes_outliers:
        is_spike, replacement = _spikes_of(array)
        array[is_spike] = replacement[is_spike]
    if settings.stripes is not None:
        offsets = stripes.offsets(array, settings.stripes).astype(array.dtype)
        # A dead line is flat too, but only a mask is flat across the lines.
        across = tuple(axis for axis in range(array.ndim) if axis != settings.stripes)
        mask = flats.in_runs(array, axes=across)
        np.subtract(array, offsets, out=array, where=True if mask is None else ~mask)
    yield replace(job, source=InMemory(array), notes=(*job.notes, "the blemishes are removed"))


@contextmanager
def in_bins(job: Job) -> Iterator[Job]:
    """Rare counts are summed in bins. Each bin's rate is shared out as its slices have it."""
    settings = job.settings
    may_be_counts = settings.stated_noise is None and settings.noise in ("auto", "poisson")
    step = counts.step_of(job.evidence.sampler) if may_be_counts else None
    if not step or not counts.are_rare(np.rint(job.evidence.box / step)) or not _can_be_held(job):
        yield job
        return
    binned = whole = job.read() / step
    expected = rate = effects.fitted(whole, multiplies=True)
    places = [np.arange(length) for length in binned.shape]
    shortest = series.SHORTEST if job.is_series else 1
    while binned.mean() < _LEAST_COUNT and max(binned.shape) >= 2 * shortest:
        axis = int(np.argmax(binned.shape))
        pairs = np.arange(0, binned.shape[axis], 2)
        binned, expected = (np.add.reduceat(each, pairs, axis) for each in (binned, expected))
        places[axis] //= 2
    settings = replace(settings.rearranged(binned.shape, np.asarray), noise="poisson")
    inner = job.on(binned, f"the counts are in {binned.shape} bins", settings=settings)
    yield inner
    rate = rate * (inner.out.source / np.where(expected > 0, expected, np.inf))[np.ix_(*places)]
    # What chance cannot make of that rate is a source that is smaller than a bin, and stays.
    is_source = (whole > 2) & (special.pdtrc(whole - 1, rate) < _UNLIKELY / whole.size)
    rate *= whole.sum(where=~is_source) / (rate.sum(where=~is_source) or 1.0)
    writing.write(job.out, (step * np.where(is_source, whole, rate)).astype(whole.dtype))


@contextmanager
def with_spikes_covered(job: Job) -> Iterator[Job]:
    """Spikes that are to be kept must mislead nothing meanwhile."""
    is_exempt = job.settings.removes_outliers or job.is_series or job.settings.noise == "poisson"
    # Where the noise is stated, nothing else needs the samples, so they are not kept.
    is_stated = job.settings.stated_noise is not None
    seen = None if is_exempt else _plain_spikes(Evidence(job.tensor) if is_stated else job.evidence)
    if seen is not None and spikes.are_scattered(seen):
        warn(
            "X has isolated spikes that outweigh its noise, and they were kept. If they are "
            "outliers and not signal, pass outliers='remove'.",
            NoiseWarning,
        )
    if seen is None or not _can_be_held(job):
        yield job
        return
    array = job.read()
    is_spike, replacement = _spikes_of(array)
    is_spike = spikes.isolated(is_spike)
    inner = job.on(np.where(is_spike, replacement, array), f"{is_spike.sum()} spikes are covered")
    yield inner
    writing.write(job.out, np.where(is_spike, array, inner.out.source))


@contextmanager
def as_windows(job: Job) -> Iterator[Job]:
    """A series becomes the matrix of its overlapping windows, which are averaged in the end."""
    if not job.is_series:
        yield job
        return
    values = job.read()
    if max(values.shape) < series.SHORTEST or job.settings.block is not None:
        raise ValueError(
            f"A single series needs at least {series.SHORTEST} values, and takes no block_shape. "
            "Reshape several series into the rows of a matrix, or drop block_shape."
        )
    index = series.window_index(values.shape)
    settings = job.settings.rearranged(
        index.shape, lambda factor: np.broadcast_to(factor, values.shape).ravel()[index]
    )
    inner = job.on(values.ravel()[index], "the series is cut into windows", settings=settings)
    yield inner
    change = series.averaged(inner.out.source - inner.source.source, index)
    writing.write(job.out, (values + change.reshape(values.shape)).astype(values.dtype))


SCREENS = (
    as_real,
    without_sentinels,
    without_duplicates,
    with_gaps_filled,
    without_blemishes,
    in_bins,
    with_spikes_covered,
    as_windows,
)


def _can_be_held(job: Job) -> bool:
    return _COPIES * job.tensor.size * job.tensor.dtype.itemsize <= memory.working_bytes()


def _spikes_of(array: Array) -> tuple[Array, Array]:
    """Which entries are spikes, and what should stand in their place."""
    # Spikes would hide that an axis is smooth.
    low, high = np.quantile(array, [0.05, 0.95])
    smooth = Evidence(Tensor.of(np.clip(array, low, high))).smooth_axes
    if smooth or array.size == max(array.shape):
        return spikes.found(array, smooth or range(array.ndim))
    # Neighbours say nothing of an entry, but a model of low rank may.
    with muted(NoiseWarning):
        model = RobustTucker(random_state=0).fit(array)
    return model.outliers_, model.reconstruct()


def _plain_spikes(evidence: Evidence) -> Array | None:
    """The mask of the spikes in a part from the middle, if they outweigh the noise."""
    part = evidence.sampler.middle(_SEARCHED)
    part = part / (np.abs(part).max() or 1.0)
    is_spike, expected = spikes.found(part, evidence.smooth_axes or range(part.ndim))
    if not spikes.outweigh_the_rest(part, is_spike, expected):
        return None
    # Many spikes leave no axis smooth. But so does a rough signal, whose peaks are no spikes.
    if not (evidence.smooth_axes or spikes.outweigh_the_rest(part, *_spikes_of(part))):
        return None
    is_clean = noise_models.is_rounding(rules.one_level(evidence), evidence.tensor)
    return None if is_clean else spikes.isolated(is_spike)
