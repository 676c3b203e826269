"""The paper's synthetic tensors, and noise to add to them."""

import functools
import math
from typing import Any

import numpy as np

from sklearn_tensor._tensor import Tensor, kernels, memory, windows
from sklearn_tensor._typing import Array, Seed, Shape
from sklearn_tensor._validation import data, parameters

__all__ = ["add_noise", "make_low_rank_tensor", "make_power_tensor"]


def make_low_rank_tensor(shape: Any, rank: Any, *, random_state: Seed = None) -> Array:
    """Make a Tucker tensor whose core and factors have standard normal entries.

    Parameters
    ----------
    shape : tuple of int
        The shape of the result.
    rank : int or sequence of int
        The shape of the core: one entry for all axes or for each. None is full rank.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results.

    Returns
    -------
    X : ndarray
        In float64.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((20, 10, 10), (4, 3, 2), random_state=0)
    >>> int(np.linalg.matrix_rank(X.reshape(20, -1)))
    4
    """
    shape = _check_shape(shape)
    ranks = parameters.sizes("rank", rank, len(shape))
    rng = parameters.generator(random_state)
    core = rng.standard_normal([min(r or n, n) for r, n in zip(ranks, shape, strict=True)])
    factors = [rng.standard_normal(pair) for pair in zip(shape, core.shape, strict=True)]
    return np.ascontiguousarray(kernels.mode_products(core, dict(enumerate(factors))))


def make_power_tensor(shape: Any, *, p: float = 10) -> Array:
    """Make the tensor ``(i**p + j**p + ...) ** (-1 / p)``, with indices from 1.

    Its singular values decay quickly, but none is zero.

    Parameters
    ----------
    shape : tuple of int
        The shape of the result.
    p : float, default=10
        The power. With 1, the entries are ``1 / (i + j + ...)``.

    Returns
    -------
    X : ndarray
        In float64.

    Examples
    --------
    >>> from sklearn_tensor.datasets import make_power_tensor
    >>> make_power_tensor((2, 3), p=1).round(2)
    array([[0.5 , 0.33, 0.25],
           [0.33, 0.25, 0.2 ]])
    """
    shape = _check_shape(shape)
    p = parameters.real("p", p, "(0, inf)")
    if p * math.log10(max(shape)) < 300:
        total = functools.reduce(np.add.outer, [np.arange(1.0, n + 1) ** p for n in shape])
        return np.power(total, -1 / p, out=total)
    logs = [p * np.log(np.arange(1.0, n + 1)) for n in shape]  # The powers would overflow.
    return np.exp(functools.reduce(np.logaddexp.outer, logs) / -p)


def add_noise(X: Any, snr_db: float, *, random_state: Seed = None) -> Array:
    """Return `X` plus white Gaussian noise, at an exact signal-to-noise ratio.

    Parameters
    ----------
    X : array-like
        The clean data. It is not modified.
    snr_db : float
        ``20 log10(‖X‖ / ‖noise‖)``. At 0 the noise is as strong as the signal.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results.

    Returns
    -------
    noisy : ndarray
        In float32 if `X` is, else in float64. It is not clipped to the range of `X`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor.datasets import add_noise
    >>> X = np.ones((10, 10))
    >>> float(np.linalg.norm(add_noise(X, 20, random_state=0) - X).round(6))
    1.0
    """
    storage = data.check_data(X, min_ndim=1)
    snr_db = parameters.real("snr_db", snr_db, "[-600, inf]")
    dtype = data.working_dtype(storage)
    memory.check_fits(storage.shape, dtype, "The result", "Add noise to a part at a time.")
    # A stream apart from that of the same seed elsewhere, or the noise would repeat the
    # numbers of which make_low_rank_tensor built the signal.
    rng = np.random.default_rng(parameters.generator(random_state).integers(2**63))
    clean = Tensor.open(storage, dtype).read(windows.everything(storage.shape))
    noise = rng.standard_normal(storage.shape)
    noise *= kernels.norm(clean) / kernels.norm(noise) * 10 ** (-snr_db / 20)
    noise += clean
    return noise.astype(dtype, copy=False)


def _check_shape(shape: Any) -> Shape:
    checked = parameters.shape("shape", shape)
    memory.check_fits(checked, np.dtype(float), "The result", "Choose a smaller shape.")
    return checked
