"""Denoising one whole tensor, with nothing to tune."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_tensor._algorithms.denoising import block_search, blockwise
from sklearn_tensor._algorithms.denoising.blockwise import Region
from sklearn_tensor._algorithms.noise import level
from sklearn_tensor._algorithms.noise.spectra import Spectra
from sklearn_tensor._tensor import Tensor, memory, writing
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Seed, Shape
from sklearn_tensor._validation import data, labels, parameters
from sklearn_tensor.decomposition import BaseDecomposition
from sklearn_tensor.denoising._denoiser import fresh_decomposition
from sklearn_tensor.denoising._regions import fill_by_regions

# The fixed cost of cloning and fitting an estimator.
_ESTIMATOR_SECONDS = 2e-3


def denoise(
    X: Any,
    *,
    estimator: BaseDecomposition | None = None,
    block_shape: Any = "auto",
    overlap: float = 0.5,
    noise_std: float | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
    out: Any = None,
) -> Any:
    """Remove white noise from a tensor, block by block.

    Overlapping blocks are each approximated at their own automatic Tucker rank, under one
    noise level, and blended. No axis is special, so they may come in any order.

    Parameters
    ----------
    X : array-like
        The noisy tensor, with at least two axes. It may live on disk.
    estimator : decomposition, optional
        Cloned and fitted on each block. The default is a much faster Tucker fit, which
        also damps the entries of the core that are near the noise level.
    block_shape : "auto", None, int or sequence of int or None, default="auto"
        "auto" compares shapes by their estimated risk on a few sample blocks. None takes
        the whole tensor, or as an entry the whole axis. Sizes are clipped to the tensor.
    overlap : float in [0, 1), default=0.5
        The share of a block that its neighbour covers too. At 0.5, time doubles with each
        axis that is cut; at 0, seams show.
    noise_std : float, optional
        The standard deviation of the noise. By default it is estimated.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds `estimator`, and the default's fits of large blocks.
    verbose : bool, default=False
        Show a progress bar.
    out : array, optional
        A float array, memmap, Zarr array, h5py dataset or netCDF4 variable to fill block by
        block. Each entry is written once, so after an interruption it is final or untouched.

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
    storage = data.check_data(X)
    shape, dtype = storage.shape, data.working_dtype(storage)
    block = None if parameters.is_auto(block_shape) else _check_block(block_shape, shape)
    overlap = parameters.real("overlap", overlap, "[0, 1)")
    verbose = parameters.verbosity(verbose)
    if n_jobs is not None and (not parameters.is_integer(n_jobs) or n_jobs == 0):
        raise parameters.refuse("n_jobs", n_jobs, "pass a number of workers, or -1 for all cores.")
    model = _seeded(estimator, random_state)
    noise_std = getattr(model, "noise_std", None) if noise_std is None else noise_std
    if noise_std is not None:
        noise_std = parameters.real("noise_std", noise_std, "[0, inf)")
    if out is None:
        memory.check_result_fits(shape, dtype)
    out, given_out = labels.in_order_of(X, out), out
    target = Storage(np.zeros(shape, dtype)) if out is None else writing.open_out(out, shape, [X])

    if block is not None:
        _announce_long_work(shape, block, overlap, own_fit=estimator is None)
    tensor = Tensor.open(storage, dtype, verbose=verbose)
    # This pass also finds bad values, before anything is written.
    rounding = tensor.eps * math.sqrt(tensor.squared_norm() / tensor.size) / tensor.scale
    if noise_std is None:
        noise_std = level.noise_std(Spectra(tensor.sampler()))
    if "noise_std" in model.get_params():
        model.set_params(noise_std=noise_std)
    if noise_std <= rounding and estimator is None:
        writing.fill(target, shape, tensor.read, dtype)
        return target.source if out is None else given_out
    if block is None:
        block = shape
        if noise_std > rounding:
            with one_blas_thread():
                block = block_search.choose_block(shape, tensor.read, noise_std, overlap)

        _announce_long_work(shape, block, overlap, own_fit=estimator is None)
    if block == shape:
        model.set_params(verbose=verbose)
        result = model.fit(X).reconstruct(out=out)
        return result if out is None else given_out
    small = blockwise.is_small(block)
    blend = partial(blockwise.blend, denoise_block=partial(_fit_and_expand, model=model))
    if small and estimator is None:
        blend = partial(blockwise.blend_small, std=noise_std)
    regions = blockwise.regions(shape, block, overlap, storage.block_entries(dtype))
    writing.check_range(target, map(tensor.read, storage.blocks(dtype)))
    work = partial(_share, blend=blend, small=small)
    fill_by_regions(
        target, tensor, regions, work, n_jobs, f"blocks of {block}" if verbose else None
    )
    return target.source if out is None else given_out


def _check_block(block_shape: Any, shape: Shape) -> Shape:
    if isinstance(block_shape, str):
        raise parameters.refuse("block_shape", block_shape, "pass 'auto', None or the sizes.")
    if parameters.is_sequence(block_shape) and len(block_shape) != len(shape):
        rule = f"X has {len(shape)} axes. Pass a size for each, with None for a whole axis."
        raise parameters.refuse("block_shape", block_shape, rule)
    sizes = parameters.sizes("block_shape", block_shape, len(shape))
    return tuple(min(size or length, length) for size, length in zip(sizes, shape, strict=True))


def _announce_long_work(shape: Shape, block: Shape, overlap: float, own_fit: bool) -> None:
    count = math.prod(
        len(blockwise.spans(*pair, overlap)) for pair in zip(shape, block, strict=True)
    )
    seconds = 1e-9 * block_search.block_nanoseconds(block) + (0 if own_fit else _ESTIMATOR_SECONDS)
    what = f"Blocks of shape {block} at overlap={overlap:g} make {count:,} fits"
    memory.warn_if_slow(count * seconds, what, "Use larger blocks, less overlap or n_jobs.")


def _seeded(estimator: Any, random_state: Seed) -> BaseDecomposition:
    """A clone with a fixed seed, so that a block's result is the same in any worker."""
    model, rng = fresh_decomposition(estimator), parameters.generator(random_state)
    if model.sample_shape is not None:
        rule = "denoise takes the tensor in its own shape. Reshape X, and drop sample_shape."
        raise parameters.refuse("estimator", estimator, rule)
    own = model.get_params()
    if "random_state" in own and (random_state is not None or own["random_state"] is None):
        seed = random_state if parameters.is_integer(random_state) else int(rng.integers(2**63))
        model.set_params(random_state=seed)
    return model


def _share(block: Array, region: Region, blend: Callable[..., Array], small: bool) -> Array:
    with one_blas_thread() if small else nullcontext():
        return blend(block, region)


def _fit_and_expand(block: Array, tapers: Sequence[Array], model: BaseDecomposition) -> Array:
    return clone(model).fit(block).reconstruct() * math.prod(np.ix_(*tapers))
