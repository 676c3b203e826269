"""Denoising one whole tensor, with nothing to tune."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator

from sklearn_tensor._noise import estimation as noise_models
from sklearn_tensor._typing import Seed, Shape
from sklearn_tensor._validation import labels, parameters
from sklearn_tensor._validation.intake import open_data
from sklearn_tensor.decomposition import IncrementalTucker
from sklearn_tensor.decomposition._base import BaseDecomposition
from sklearn_tensor.denoising._denoiser import fresh_decomposition
from sklearn_tensor.denoising._whole.job import Settings
from sklearn_tensor.denoising._whole.path import denoise_into


def denoise(
    X: Any,
    *,
    estimator: BaseEstimator | None = None,
    block_shape: Any = "auto",
    overlap: float = 0.5,
    noise: str = "auto",
    noise_std: Any = None,
    outliers: str = "keep",
    stripes: int | None = None,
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
    much each estimate counts. No axis is special, so they may come in any order. Masks,
    borders and dropouts come back exactly, and repeated slices count once. The result is checked:
    no slice loses more than its own finest detail allows. Where the noise cannot be measured, or
    that check fails, less is removed, with a :class:`~sklearn_tensor.exceptions.NoiseWarning`.

    Parameters
    ----------
    X : array-like
        The noisy tensor, or a series of at least 64 values. It may live on disk. Complex data
        is held in memory, and its two parts become one more axis at the end.
    estimator : decomposition, optional
        Cloned and fitted on each block. The default is a much faster Tucker fit, which
        also damps the entries of the core that are near the noise level.
    block_shape : "auto", None, int or sequence of int or None, default="auto"
        "auto" compares shapes by their estimated risk on a few sample blocks. None takes
        the whole tensor, or as an entry the whole axis. Sizes are clipped to the tensor.
    overlap : float in [0, 1), default=0.5
        The share of a block that its neighbour covers too. At 0.5, time doubles with each
        axis that is cut; at 0, seams show.
    noise : str, default="auto"
        - "auto" takes one level, unless the data shows noise that is uneven, grows with the
          signal or is correlated.
        - "white" keeps to one level.
        - "poisson" takes `X` for counts.
        - "poisson-gaussian" fits a variance that is a line in the signal, as in microscopy.
        - "correlated" fits a spectrum, for cameras and blurred noise.
        - "rician" is for magnitude scans. The result has no floor of noise.
    noise_std : float or array-like, optional
        The standard deviation of the noise, in place of an estimate. An array must broadcast
        to `X`; where it is 0, `X` is left as it is. For complex data and Rician noise, it is
        that of the real part, which the imaginary part shares.
    outliers : {"keep", "remove"}, default="keep"
        "keep" leaves what the noise cannot have made, such as a spark, and warns if isolated
        spikes outweigh the noise. "remove" replaces them, and holds `X` in memory.
    stripes : int, optional
        The axis along which stripes run, to remove them. That holds `X` in memory.
    effort : {"auto", "low", "medium", "high"}, default="auto"
        "low" uses the blocks alone. "medium" adds one pass over groups, and "high" three,
        which take several times as long. "auto" is "high" up to 8 million entries and
        "medium" above that, but "low" if `estimator` or `block_shape` is given.
        A single series always gets "low".
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds `estimator`, and the default's fits of large blocks.
    verbose : bool, default=False
        Print what was set aside, the noise that was found and the plan, and show a progress bar.
    out : array, optional
        A float array, memmap, Zarr array, h5py dataset or netCDF4 variable to fill block by
        block. Each entry is written once, so after an interruption it is final or untouched.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed, and returns them as NaN. Data with
        gaps is held in memory.

    Returns
    -------
    denoised : ndarray
        In the shape of `X`: float32 or complex if `X` is, else float64. Values are not clipped
        to the range of `X`. It is `out` if that is given.

    See Also
    --------
    TensorDenoiser : Denoises each sample alone, in a Pipeline.
    sklearn_tensor.metrics.estimate_noise : The level of the noise.

    Notes
    -----
    Grouping similar patches goes back to BM3D [1]_. The estimates are mixed by Stein's unbiased
    estimate of their risk [2]_.

    References
    ----------
    .. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
       transform-domain collaborative filtering", IEEE Transactions on Image Processing 16(8), 2007.
    .. [2] C. M. Stein, "Estimation of the mean of a multivariate normal distribution", The Annals
       of Statistics 9(6), 1981.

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
    omit = parameters.omits_nan(nan_policy)
    storage = open_data(X, omit, min_ndim=1, allow_complex=True)
    shape = storage.shape
    if noise_std is None:
        noise_std = getattr(estimator, "noise_std", None)
    stated = noise_models.stated(noise, labels.broadcastable(noise_std, X, "noise_std"), shape)
    if noise == "auto" and getattr(estimator, "max_error", None) is not None:
        noise = "white"  # The bound is in the units of X.
    settings = Settings(
        estimator=_seeded(estimator, random_state),
        uses_default_estimator=estimator is None,
        block=_checked_block(block_shape, shape),
        overlap=parameters.real("overlap", overlap, "[0, 1)"),
        effort=parameters.choice("effort", effort, ("auto", "low", "medium", "high")),
        noise=noise,
        stated_noise=stated,
        removes_outliers=parameters.choice("outliers", outliers, ("keep", "remove")) == "remove",
        stripes=_checked_stripes(stripes, shape),
        n_jobs=_checked_jobs(n_jobs),
        verbose=parameters.verbosity(verbose),
    )
    is_complex = storage.dtype.kind == "c"
    if is_complex and noise in ("poisson", "poisson-gaussian", "rician"):
        rule = "it is for counts or magnitudes, and X is complex. Leave noise='auto'."
        raise parameters.refuse("noise", noise, rule)
    target = labels.result_storage(storage, X, out)
    denoise_into(target, storage, settings, omit)
    return target.source if out is None else out


def _checked_stripes(stripes: Any, shape: Shape) -> int | None:
    if stripes is None:
        return None
    if not parameters.is_integer(stripes) or len(shape) < 2:
        rule = "pass the one axis along which the stripes run. X needs another beside it."
        raise parameters.refuse("stripes", stripes, rule)
    return parameters.axes("stripes", stripes, len(shape))[0]


def _checked_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not parameters.is_integer(n_jobs) or n_jobs == 0):
        raise parameters.refuse("n_jobs", n_jobs, "pass a number of workers, or -1 for all cores.")
    return n_jobs


def _checked_block(block_shape: Any, shape: Shape) -> Shape | None:
    if parameters.is_auto(block_shape):
        return None
    if isinstance(block_shape, str):
        raise parameters.refuse("block_shape", block_shape, "pass 'auto', None or the sizes.")
    if parameters.is_sequence(block_shape) and len(block_shape) != len(shape):
        rule = f"X has {len(shape)} axes. Pass a size for each, with None for a whole axis."
        raise parameters.refuse("block_shape", block_shape, rule)
    sizes = parameters.sizes("block_shape", block_shape, len(shape))
    return tuple(min(size or length, length) for size, length in zip(sizes, shape, strict=True))


def _seeded(estimator: Any, random_state: Seed) -> BaseDecomposition:
    """A clone with a fixed seed, so that a block's result is the same in any worker."""
    model = fresh_decomposition(estimator)
    rng = parameters.generator(random_state)
    if isinstance(model, IncrementalTucker):
        raise parameters.refuse("estimator", estimator, "it keeps no samples. Pass an RBKITucker.")
    if model.sample_shape is not None:
        rule = "denoise takes the tensor in its own shape. Reshape X, and drop sample_shape."
        raise parameters.refuse("estimator", estimator, rule)
    own = model.get_params()
    if "random_state" in own and (random_state is not None or own["random_state"] is None):
        seed = random_state if parameters.is_integer(random_state) else int(rng.integers(2**63))
        model.set_params(random_state=seed)
    return model
