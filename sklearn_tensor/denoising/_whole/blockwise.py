"""Divide and conquer: overlapping blocks, each at its own rank, blended without seams."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from sklearn_tensor._linalg import noise_edge, singular_values
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._tensor.regions import Region, weights_of
from sklearn_tensor._typing import Array, DType, Shape, Window

# The spectrum of noise ends 2 of these units above its centre. Directions a little below that
# can still hold signal that the other axes concentrate.
_BULK = 1.4
# The factors of a small block adapt to its noise, which raises the noise in its core so much.
_FITTED_NOISE = 3.0
_ORDER_ENTRIES = 1 << 16

#: Denoises a block, and multiplies it by the outer product of one taper per axis.
BlockDenoiser = Callable[[Array, Sequence[Array]], Array]


@dataclass(frozen=True)
class BlockFit:
    """A Tucker model of a block whose noise has variance 1."""

    core: Array
    factors: list[Array]
    #: The squared distance to the noisy block.
    residual: float
    dof: float


def blend(data: Array, region: Region, denoise_block: BlockDenoiser) -> Array:
    """The weighted mean of the region's blocks, from the `data` in its window."""
    total = np.zeros(data.shape, data.dtype)
    placed = []
    for axis, weight in zip(region, weights_of(region, np.dtype(float)), strict=True):
        parts = [slice(span.start - axis[0].start, span.stop - axis[0].start) for span in axis]
        placed.append([(p, s.taper / weight.ravel()[p]) for p, s in zip(parts, axis, strict=True)])
    for block in itertools.product(*placed):
        place, tapers = zip(*block, strict=True)
        total[place] += denoise_block(data[place], tapers)
    return total


def middle_of(shape: Shape, read: Callable[[Window], Array]) -> Array:
    """The part of the data on which the order of the axes and the offset are chosen."""
    window = windows.middle(shape, windows.cube(shape, _ORDER_ENTRIES))
    return np.ascontiguousarray(read(window), float)


def fixed_order(shape: Shape, middle: Array) -> list[int]:
    """The axes by their rank in the middle of the data, whatever their order there.

    Shrinking the axis of least rank first removes most noise before the others are fitted. The two
    axes of a picture have equal ranks, and rounding must not choose: the shorter goes first, or
    else the smoother.
    """

    def rank(axis: int) -> tuple[float, int, float]:
        matrix = kernels.unfold(middle, axis)
        energies = np.square(singular_values(matrix) / noise_edge(*matrix.shape))
        soft_rank = float(np.sum(energies**2 / (energies**2 + 4)))
        roughness = kernels.sum_of_squares(np.diff(matrix, axis=0))
        return round(soft_rank, 6), shape[axis], roughness

    return sorted(range(len(shape)), key=rank)


def damped(core: Array, bias: float = 1.0) -> Array:
    """A Wiener filter: even within the rank, entries near the noise level are mostly noise."""
    squares = np.square(core)
    return core * (squares / (squares + bias))


def is_small(block: Shape) -> bool:
    """Whether exact eigenvectors of every axis are cheap, as `fit_small_block` needs them."""
    size = math.prod(block)
    return size <= 1 << 22 and all(min(length, size // length) <= 1024 for length in block)


def blend_small(white: Array, region: Region, order: Sequence[int]) -> Array:
    """`blend`, with `fit_small_block` on each block, whose axes it takes in this order."""
    region = tuple(region[axis] for axis in order)
    data = in_least_precision(white.transpose(order), tuple(len(a[0].taper) for a in region))
    return blend(data, region, _fit_and_expand).transpose(np.argsort(order))


def offset_of(block: Array) -> float:
    """The mean, unless it is part of the low rank. Otherwise it would take a rank of its own."""

    def risk(offset: float) -> float:
        fit = fit_small_block(block - offset)
        return fit.residual + 2 * fit.dof

    return min(0.0, float(block.mean()), key=risk) if abs(block.mean()) > 1 else 0.0


def in_least_precision(white: Array, block: Shape) -> Array:
    """In float32, which is faster, if a block's Gram matrix can bear it."""
    peak = float(max(white.max(), -white.min()))
    single = peak * peak * math.sqrt(math.prod(block)) * np.finfo(np.float32).eps < 0.05
    return np.ascontiguousarray(white, np.float32 if single else np.float64)


def fit_small_block(block: Array) -> BlockFit:
    """Sequential HOSVD of a block with noise of variance 1, at the rank of least risk.

    It is what the estimators do for ``rank="auto"``, without their fixed costs, which
    would dominate among thousands of blocks.
    """
    core = np.ascontiguousarray(block)
    total = kernels.sum_of_squares(core)
    factors = []
    for length in block.shape:
        matrix = core.reshape(length, -1)
        factors.append(_candidates(matrix))
        core = matrix.T @ factors[-1]
    core = core.reshape([factor.shape[1] for factor in factors])
    kept = np.square(core)
    for length in core.shape:  # Cumulative sums along every axis score all ranks at once.
        kept = kept.reshape(length, -1).T @ _triangle(length, core.dtype)
    kept = kept.reshape(core.shape)
    dof = _dof_table(block.shape)[windows.everything(core.shape)]
    best = np.unravel_index(np.argmin(2 * dof - kept), core.shape)
    factors = [factor[:, : last + 1] for factor, last in zip(factors, best, strict=True)]
    core = core[tuple(slice(last + 1) for last in best)]
    return BlockFit(core, factors, total - float(kept[best]), float(dof[best]))


def _fit_and_expand(block: Array, tapers: Sequence[Array]) -> Array:
    fit = fit_small_block(block)
    result = damped(fit.core, _FITTED_NOISE)
    for factor, taper in zip(fit.factors, tapers, strict=True):
        # Each product moves its axis to the end, so all are plain matrix products.
        result = result.reshape(factor.shape[1], -1).T @ (factor.T * taper.astype(factor.dtype))
    return result.reshape(block.shape)


@lru_cache(maxsize=128)
def _triangle(length: int, dtype: DType) -> Array:
    return np.triu(np.ones((length, length), dtype))


@lru_cache(maxsize=4)
def _dof_table(shape: Shape) -> Array:
    """The effective number of parameters at every rank.

    A factor counts a little more than its entries, as it adapts to the noise. It needs no
    further margin as in a single fit: averaging the blocks removes stray components.
    """
    most = [min(length, math.prod(shape) // length) for length in shape]
    ranks = np.ix_(*(np.arange(1, count + 1, dtype=np.float32) for count in most))
    in_factors = sum(rank * (length - rank) for rank, length in zip(ranks, shape, strict=True))
    return np.asarray(1.1 * math.prod(ranks) + 1.35 * in_factors)


def _candidates(matrix: Array) -> Array:
    """Left singular vectors, without those deep in the bulk of unit noise."""
    short, long = sorted(matrix.shape)
    wide = len(matrix) == short
    # NumPy would solve float32 in float64. On one thread, SciPy's BLAS is no rival to its.
    solve = lapack.ssyevd if matrix.dtype == np.float32 else lapack.dsyevd
    rows = matrix if wide else matrix.T
    # The copy keeps NumPy from its symmetric product, which is slow for so few rows.
    energies, vectors, failed = solve((rows.copy() if short <= 24 else rows) @ rows.T)
    if failed:
        energies, vectors = np.linalg.eigh(rows @ rows.T)
    count = np.count_nonzero(energies > long + _BULK * math.sqrt(short * long)) + 1
    vectors = np.ascontiguousarray(vectors[:, : -count - 1 : -1])
    return vectors if wide else np.linalg.qr(matrix @ vectors)[0]
