"""Denoising one whole tensor, with nothing to tune."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.completion import noisy
from sklearn_tensor._algorithms.denoising import block_search, blockwise, mixing, series
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, memory, windows, writing
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Seed, Shape, Window
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor._validation import noise as noise_models
from sklearn_tensor.decomposition._at_once import BaseDecomposition
from sklearn_tensor.decomposition._base import Subspace
from sklearn_tensor.denoising import _whole
from sklearn_tensor.denoising._cleaners import ByBlocks, WithGroups
from sklearn_tensor.denoising._denoiser import fresh_decomposition
from sklearn_tensor.denoising._regions import fill_by_regions

# The fixed cost of cloning and fitting an estimator.
_ESTIMATOR_SECONDS = 2e-3
# Noise below this share of the data is lost in the rounding of the Gram matrices.
_FAINTEST = 1e-9
# If a series' usual second difference is below this share of a level, jumps made that level.
_ROUGHNESS = 0.02
# The most entries for which effort="auto" takes each level.
_AUTO_EFFORT = {"high": 1_200_000, "medium": 12_000_000, "low": math.inf}
# Groups serve fine detail better and faster than smaller blocks would.
_LEAST_BESIDE_GROUPS = 4000
# In smaller regions there are few similar patches, and larger ones only take more memory.
_LEAST_REGION, _MOST_REGION = 1 << 17, 1 << 22


def denoise(
    X: Any,
    *,
    estimator: Subspace | None = None,
    block_shape: Any = "auto",
    overlap: float = 0.5,
    noise: str = "auto",
    noise_std: Any = None,
    effort: str = "auto",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
    out: Any = None,
    nan_policy: str = "raise",
) -> Any:
    """Measure the noise of a tensor, and remove it.

    Overlapping blocks are each approximated at their own automatic Tucker rank, and blended.
    With more `effort`, groups of similar patches are denoised too, and the data decides how
    much each estimate counts. No axis is special, so they may come in any order. Regions
    without noise, such as masks and borders, come back exactly. If the noise cannot be measured,
    little is removed, with a :class:`~sklearn_tensor.exceptions.NoiseWarning`.

    Parameters
    ----------
    X : array-like
        The noisy tensor, or a series of at least 64 values. It may live on disk.
    estimator : decomposition, optional
        Cloned and fitted on each block. The default is a much faster Tucker fit, which
        also damps the entries of the core that are near the noise level.
    block_shape : "auto", None, int or sequence of int or None, default="auto"
        "auto" compares shapes by their estimated risk on a few sample blocks. None takes
        the whole tensor, or as an entry the whole axis. Sizes are clipped to the tensor.
    overlap : float in [0, 1), default=0.5
        The share of a block that its neighbour covers too. At 0.5, time doubles with each
        axis that is cut; at 0, seams show.
    noise : {"auto", "white", "poisson"}, default="auto"
        "auto" takes one level, unless the data shows uneven or correlated noise, noise that
        colours share, or counts. "white" keeps to one level. "poisson" takes `X` for counts.
    noise_std : float or array-like, optional
        The standard deviation of the noise, in place of an estimate. An array must broadcast
        to `X`; where it is 0, `X` is left as it is.
    effort : {"auto", "low", "medium", "high"}, default="auto"
        "low" uses the blocks alone, and takes about 0.5 s for a million entries. "medium" adds
        two passes over groups (3 s), and "high" three and a refit (5 s). "auto" is "high" up to
        1.2 million entries, "medium" up to 12 million, and "low" above that, or if `estimator`
        or `block_shape` is given. Correlated noise, and a series, always get "low".
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds `estimator`, and the default's fits of large blocks.
    verbose : bool, default=False
        Say what noise was found, and show a progress bar.
    out : array, optional
        A float array, memmap, Zarr array, h5py dataset or netCDF4 variable to fill block by
        block. Each entry is written once, so after an interruption it is final or untouched.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed, and returns them as NaN. Data with
        gaps is held in memory.

    Returns
    -------
    denoised : ndarray
        In the shape of `X`: float32 if `X` is, else float64. Values are not clipped to
        the range of `X`. It is `out` if that is given.

    Examples
    --------
    >>> from sklearn_tensor import denoise
    >>> from sklearn_tensor.datasets import add_noise, make_power_tensor
    >>> from sklearn_tensor.metrics import fit_score
    >>> clean = make_power_tensor((40, 40, 40))
    >>> noisy = add_noise(clean, snr_db=5, random_state=0)
    >>> fit_score(clean, noisy) < 0.5 and fit_score(clean, denoise(noisy)) > 0.9
    True
    """
    omit = gaps.omits(nan_policy)
    storage = gaps.opened(X, omit, min_ndim=1)
    shape, dtype = storage.shape, data.working_dtype(storage)
    if n_jobs is not None and (not parameters.is_integer(n_jobs) or n_jobs == 0):
        raise parameters.refuse("n_jobs", n_jobs, "pass a number of workers, or -1 for all cores.")
    job = _Job(
        _seeded(estimator, random_state),
        estimator is None,
        None if parameters.is_auto(block_shape) else _check_block(block_shape, shape),
        parameters.real("overlap", overlap, "[0, 1)"),
        _effort(effort, shape, estimator is None and parameters.is_auto(block_shape)),
        n_jobs,
        parameters.verbosity(verbose),
    )
    noise_std = getattr(estimator, "noise_std", None) if noise_std is None else noise_std
    model = noise_models.stated(noise, labels.broadcastable(noise_std, like=X), shape)
    if out is None:
        memory.check_result_fits(shape, dtype)
    ordered = labels.in_order_of(X, out)
    target = (
        InMemory(np.zeros(shape, dtype)) if out is None else writing.open_out(ordered, shape, [X])
    )
    if job.block is not None:
        _announce_long_work(shape, job.block, job)

    if noise == "auto" and getattr(estimator, "max_error", None) is not None:
        noise = "white"  # The bound is in the units of X.
    try:
        _fill_any(target, storage, model, noise, job)
    except GapsError:
        if not omit:
            raise
        _fill_around_gaps(target, storage, model, noise, job)
    return target.source if out is None else out


@dataclass(frozen=True)
class _Job:
    """The checked parameters."""

    estimator: Subspace
    #: Whether the user gave none.
    is_own: bool
    block: Shape | None
    overlap: float
    effort: str
    n_jobs: int | None
    verbose: bool


def _fill_any(
    out: Storage, storage: Storage, noise: NoiseModel | None, kind: str, job: _Job
) -> None:
    shape = storage.shape
    tensor = Tensor.open(storage, data.working_dtype(storage), verbose=job.verbose)
    tensor.check()  # Before anything is written.
    is_series = len(shape) == 1 or (tensor.size == max(shape) and job.is_own and job.block is None)
    if is_series and (len(shape) == 1 or tensor.size >= series.SHORTEST):
        _fill_series(out, tensor, noise, kind, job)
    else:
        _fill(out, storage, tensor, noise or noise_models.measured(tensor, kind).cautious(), job)


def _fill_around_gaps(
    out: Storage, storage: Storage, noise: NoiseModel | None, kind: str, job: _Job
) -> None:
    array = gaps.loaded(storage)
    is_free = job.block is None and (noise is None or noise.is_one_level)
    index = gaps.without_empty_slices(array, () if is_free else range(array.ndim))
    complete = noisy.filled(array[index], None if noise is None else noise.std(), job.verbose)
    cleaned, result = np.zeros_like(complete), array.copy()
    _fill_any(InMemory(cleaned), InMemory(complete), noise, kind, job)
    writing.check_range(out, [cleaned])
    result[index] = np.where(np.isnan(array[index]), np.nan, cleaned)
    writing.fill(out, array.shape, result.__getitem__, array.dtype)


def _fill(out: Storage, storage: Storage, tensor: Tensor, noise: NoiseModel, job: _Job) -> None:
    shape, dtype = tensor.shape, tensor.dtype
    if job.verbose:
        tqdm.write(noise_models.describe(noise), file=sys.stderr)
    rounding = (
        max(tensor.eps, _FAINTEST) * math.sqrt(tensor.squared_norm() / tensor.size) / tensor.scale
    )
    if noise.is_correlated:  # Groups would take noise that entries share for signal.
        job = replace(job, effort="low")
    is_clean = noise.is_one_level and noise.level <= rounding
    if is_clean and job.is_own:
        writing.fill(out, shape, tensor.read, dtype)
        return
    noise, std = (NoiseModel(1.0), noise.level) if is_clean else (noise, 1.0)
    block, order = (job.block or shape, []) if is_clean else _blocks(tensor, noise, job)
    block = windows.extent(noise.spanning(windows.everything(block)))
    writing.check_range(out, map(tensor.read, storage.blocks(dtype)))
    is_fast = job.is_own and blockwise.is_small(block) and block != shape
    blocks = ByBlocks(None if is_fast else _with_std(job.estimator, std), job.is_own, order)
    if block == shape and tensor.size * dtype.itemsize > max(
        memory.resident_bytes(), memory.SMALL_BYTES
    ):
        job.estimator.set_params(verbose=job.verbose)
        expand = blocks.fitted(_whole.Whitened(tensor, noise, storage.chunks))
        _whole.fill_from(out, tensor, noise, expand)
        return
    label, entries = f"blocks of {block}" if job.verbose else None, storage.block_entries(dtype)
    if job.effort == "low" or is_clean:
        regions = blockwise.regions(shape, block, job.overlap, entries)
        fill_by_regions(out, tensor, noise, regions, blocks, job.n_jobs, label)
        return
    entries = max(entries, _LEAST_REGION)
    regions = blockwise.regions(shape, block, job.overlap, min(entries, _MOST_REGION))
    clean = WithGroups(blocks, mixing.EFFORTS[job.effort], entries // 2, job.n_jobs, job.verbose)
    fill_by_regions(out, tensor, noise, regions, clean, None, label)


def _fill_series(
    out: Storage, tensor: Tensor, noise: NoiseModel | None, kind: str, job: _Job
) -> None:
    if tensor.size < series.SHORTEST or job.block is not None:
        raise ValueError(
            f"A single series needs at least {series.SHORTEST} values, and takes no block_shape. "
            "Reshape several series into the rows of a matrix, or drop block_shape."
        )
    index, everything = series.window_index(tensor.size), windows.everything(tensor.shape)
    values = tensor.read(everything)
    rows, cleaned = InMemory(values.ravel()[index]), InMemory(np.zeros(index.shape, tensor.dtype))
    matrix = Tensor.open(rows, tensor.dtype)
    if noise is None:
        noise = noise_models.measured(matrix, "white" if kind == "auto" else kind).cautious()
        if np.median(np.abs(np.diff(values.ravel(), 2))) < _ROUGHNESS * noise.level:
            noise = NoiseModel(0.0)
    factors = (np.broadcast_to(factor, tensor.shape).ravel()[index] for factor in noise.factors)
    _fill(cleaned, rows, matrix, replace(noise, factors=tuple(factors), is_correlated=True), job)
    change = series.averaged(cleaned.source - rows.source, index).reshape(tensor.shape)
    writing.fill(out, tensor.shape, (values + change).__getitem__, tensor.dtype)


def _blocks(tensor: Tensor, noise: NoiseModel, job: _Job) -> tuple[Shape, list[int]]:
    """Their shape, and the order in which to fit their axes."""

    def read(window: Window) -> Array:
        wide = noise.spanning(window)
        return noise.cut(wide).whiten(tensor.read(wide))[0][windows.relative(window, wide)]

    with one_blas_thread():
        order = blockwise.fixed_order(tensor.shape, read)
        if job.block is not None:
            return job.block, order
        least = 1 if job.effort == "low" else _LEAST_BESIDE_GROUPS
        block = block_search.choose_block(tensor.shape, read, job.overlap, order, least)
    _announce_long_work(tensor.shape, block, job)
    return block, order


def _effort(effort: Any, shape: Shape, is_default: bool) -> str:
    if parameters.choice("effort", effort, ("auto", *_AUTO_EFFORT)) != "auto":
        return effort
    size = math.prod(shape) if is_default else math.inf
    return next(level for level, most in _AUTO_EFFORT.items() if size <= most)


def _check_block(block_shape: Any, shape: Shape) -> Shape:
    if isinstance(block_shape, str):
        raise parameters.refuse("block_shape", block_shape, "pass 'auto', None or the sizes.")
    if parameters.is_sequence(block_shape) and len(block_shape) != len(shape):
        rule = f"X has {len(shape)} axes. Pass a size for each, with None for a whole axis."
        raise parameters.refuse("block_shape", block_shape, rule)
    sizes = parameters.sizes("block_shape", block_shape, len(shape))
    return tuple(min(size or length, length) for size, length in zip(sizes, shape, strict=True))


def _announce_long_work(shape: Shape, block: Shape, job: _Job) -> None:
    overlap, own_fit = job.overlap, job.is_own
    count = math.prod(
        len(blockwise.spans(*pair, overlap)) for pair in zip(shape, block, strict=True)
    )
    seconds = 1e-9 * block_search.block_nanoseconds(block) + (0 if own_fit else _ESTIMATOR_SECONDS)
    what = f"Blocks of shape {block} at overlap={overlap:g} make {count:,} fits"
    memory.warn_if_slow(count * seconds, what, "Use larger blocks, less overlap or n_jobs.")


def _seeded(estimator: Any, random_state: Seed) -> Subspace:
    """A clone with a fixed seed, so that a block's result is the same in any worker."""
    model, rng = fresh_decomposition(estimator), parameters.generator(random_state)
    if not isinstance(model, BaseDecomposition):
        raise parameters.refuse("estimator", estimator, "it keeps no samples. Pass an RBKITucker.")
    if model.sample_shape is not None:
        rule = "denoise takes the tensor in its own shape. Reshape X, and drop sample_shape."
        raise parameters.refuse("estimator", estimator, rule)
    own = model.get_params()
    if "random_state" in own and (random_state is not None or own["random_state"] is None):
        seed = random_state if parameters.is_integer(random_state) else int(rng.integers(2**63))
        model.set_params(random_state=seed)
    return model


def _with_std(model: Subspace, std: float) -> Subspace:
    return model.set_params(noise_std=std) if "noise_std" in model.get_params() else model
