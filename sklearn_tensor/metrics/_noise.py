"""The level of the noise in a tensor."""

from typing import Any

from sklearn_tensor._missing import filling
from sklearn_tensor._noise import estimation, levels
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import complex_parts
from sklearn_tensor._validation import parameters
from sklearn_tensor._validation.intake import open_data


def estimate_noise(X: Any, *, axis: Any = None, nan_policy: str = "raise") -> Any:
    """Estimate the standard deviation of the noise in a tensor.

    It measures the flat floor beneath the signal, in samples of each unfolding and in quiet
    patches. Masks and repeated slices do not count. Of filtered noise it gives the level before the
    filter, which is what a denoiser needs. It warns with a
    :class:`~sklearn_tensor.exceptions.NoiseWarning` if the result is not sound.

    Parameters
    ----------
    X : array-like
        With at least two axes. It may live on disk.
    axis : int or tuple of int, optional
        Give a level for each slice of these axes. They are equal unless the data shows otherwise.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed.

    Returns
    -------
    std : float or ndarray
        In the units of `X`, and 0 where there is no noise. With `axis`, it broadcasts to `X`.
        For complex data, it is that of the real part, which the imaginary part shares.

    See Also
    --------
    sklearn_tensor.denoise : Also finds noise that one level cannot describe.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> from sklearn_tensor.metrics import estimate_noise
    >>> X = make_low_rank_tensor((40, 40, 40), 3, random_state=0)
    >>> round(estimate_noise(X + np.random.default_rng(1).normal(0, 2, X.shape)), 1)
    2.0
    """
    omit = parameters.omits_nan(nan_policy)
    storage = open_data(X, omit, allow_complex=True)
    axes = None if axis is None else parameters.axes("axis", axis, len(storage.shape))
    if storage.dtype.kind == "c":
        parts = complex_parts.split(complex_parts.loaded(storage))
        std = estimate_noise(parts, axis=axes, nan_policy=nan_policy)
        return std if axes is None else std[..., 0]
    storage, tensor = filling.for_measuring(storage, omit, axes or ())
    if axes is None:
        return estimation.one_level(filling.screened_evidence(Evidence(tensor))[0])
    return levels.noise_by_slice(storage, tensor, axes)
