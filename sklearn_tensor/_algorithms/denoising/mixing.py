"""Mixing the estimates of a region, by their risk as the data itself shows it."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sklearn_tensor._algorithms.denoising import blockwise, patches, wiener
from sklearn_tensor._algorithms.denoising.blockwise import Region, Span
from sklearn_tensor._algorithms.denoising.channels import channel_bases
from sklearn_tensor._algorithms.denoising.groups import Pass, denoise_by_groups
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape, Window

# The risks are measured on a box of about this size. Fewer than the least cannot show them.
_PROBE_ENTRIES = 1 << 16
LEAST_ENTRIES = 4096
# The deviation of the noise that is added, to see how closely an estimate follows noise.
_SHAKE = 0.25
# Shares are multiples of one over this. Groups that would get less than the least are skipped.
_STEPS = 20
_LEAST_SHARE = 0.125
# The estimate of a gain varies by a few times the norm of the change. Less than this is chance.
_CHANCE = 8
# Larger tiles only take more memory, and longer ones make the cosine transforms slow.
_TILE_ENTRIES = 600_000
_TILE_SIDE = 400
_TILE_OVERLAP = 8
_REFIT_ENTRIES = 512
# The ratio of signal to noise up to which float32, and float64, can hold a group's Gram matrix.
_SINGLE_PEAK = 200
_DOUBLE_PEAK = 4e6


@dataclass(frozen=True)
class Effort:
    passes: tuple[Pass, ...]
    refits: bool


EFFORTS = {
    "medium": Effort((Pass(343, 32, 1, 1), Pass(100, 24, 0.3, 0.35)), refits=False),
    "high": Effort(
        (Pass(343, 32, 1, 1), Pass(216, 48, 0.4, 0.42), Pass(64, 32, 0.3, 0.33)), refits=True
    ),
}

#: Runs calls, perhaps in workers, and gives their results in order.
Runner = Callable[[list[Callable[[], Array]]], Iterable[Array]]
Blocks = Callable[[Array, Region], Array]


def mixed(
    white: Array,
    quiet: Array | None,
    region: Region,
    *,
    by_blocks: Blocks,
    effort: Effort,
    room: int,
    run: Runner,
) -> Array:
    """The best mean of the block estimate, the data itself, and the estimates from groups.

    `room` bounds the entries of a tile.
    """
    result = by_blocks(white, region)
    level = white.mean(dtype=float)
    peak = max(white.max() - level, level - white.min())
    if white.size < LEAST_ENTRIES or peak > _DOUBLE_PEAK:
        return result
    centred = (white - level).astype(np.float32 if peak < _SINGLE_PEAK else np.float64)
    with one_blas_thread():
        bases = channel_bases(centred)
        order = blockwise.fixed_order(centred.shape, centred.__getitem__)
        order.sort(key=lambda axis: axis not in bases)
        estimate = partial(_estimates, order=order, effort=effort)
        box = _probe_box(white.shape, bases, quiet)
        found = np.stack([centred[box], *estimate(centred[box], bases)])
        gaps = found + (level - result[box])

        around, inner = _around(region, box)
        near = windows.relative(blockwise.window_of(around), blockwise.window_of(region))
        shake = _probe(windows.extent(near), order).astype(centred.dtype)
        scale = math.hypot(1, _SHAKE)
        shaken = (centred[near] + _SHAKE * shake) / scale
        blocks = by_blocks((shaken + level / scale).astype(white.dtype), around)[inner]
        moved = np.stack([shaken[inner], *estimate(shaken[inner], bases)])
        response = ((moved + (level / scale - blocks)) * scale - gaps) / _SHAKE
        counted = np.ones(gaps.shape[1:], bool) if quiet is None else ~quiet[box]
        divergences = response[:, counted] @ shake[inner][counted]
        # The bases followed the noise too, though the shake leaves them as they are.
        freedom = sum(basis.size - basis.shape[1] ** 2 for basis in bases.values())
        divergences[1:] += freedom * counted.sum() / white.size
        own, *shares = _shares(gaps[:, counted], divergences)

    if sum(shares) < _LEAST_SHARE:
        shares = []
    result = result * (1 - own - sum(shares)) + own * white + sum(shares) * level
    if shares and found[0].size == white.size:
        result += np.tensordot(shares, found[1:], 1)
    elif shares:
        tiles = _tiles(white.shape, bases, min(room, _TILE_ENTRIES))
        places = [tuple(slice(span.start, span.stop) for span in tile) for tile in tiles]
        calls = [partial(_mean, estimate, centred[place], bases, shares) for place in places]
        for part, tile, place in zip(run(list(calls)), tiles, places, strict=True):
            result[place] += part * math.prod(np.ix_(*(span.taper for span in tile)))
    return result


def _estimates(noisy: Array, bases: dict[int, Array], order: list[int], effort: Effort) -> Array:
    """That from groups and, with more effort, its refit."""
    reduced = kernels.mode_products(noisy, {axis: basis.T for axis, basis in bases.items()})
    reduced = np.ascontiguousarray(reduced.transpose(order))
    means = reduced.mean(axis=tuple(range(len(bases), noisy.ndim)), keepdims=True)
    cleaned = denoise_by_groups(reduced - means, range(len(bases)), effort.passes) + means
    found = [kernels.mode_products(cleaned.transpose(np.argsort(order)), bases)]
    if effort.refits:
        block = patches.box(noisy.shape, _REFIT_ENTRIES)
        found.append(wiener.refit(np.ascontiguousarray(noisy), found[0].copy(), block))
    return np.stack(found)


def _mean(
    estimate: Callable[..., Array], noisy: Array, bases: dict[int, Array], shares: list[float]
) -> Array:
    with one_blas_thread():
        return np.tensordot(np.array(shares, noisy.dtype), estimate(noisy, bases), 1)


def _shares(gaps: Array, divergences: Array) -> list[float]:
    """The convex weights of least risk, by Stein's estimate.

    Each row of `gaps` is an estimate less that of the blocks; the first is the data.
    """
    gram = gaps @ gaps.T
    grid = np.indices((_STEPS + 1,) * len(gaps)).reshape(len(gaps), -1).T
    grid = grid[grid.sum(axis=1) <= _STEPS] / _STEPS
    risks = np.vecdot(grid @ gram, grid) - 2 * grid @ (gram[0] - divergences)
    best = grid[np.argmin(risks)]
    is_clear = -risks.min() > _CHANCE * math.sqrt(best @ gram @ best)
    return list(map(float, best * is_clear))


def _probe(shape: Shape, order: list[int]) -> Array:
    noise = np.random.default_rng(1 << 40).standard_normal([shape[a] for a in order], np.float32)
    return noise.transpose(np.argsort(order))


def _probe_box(shape: Shape, bases: dict[int, Array], quiet: Array | None) -> Window:
    """In the middle, unless a box elsewhere has clearly more entries with noise."""
    kept = math.prod(basis.shape[1] / len(basis) for basis in bases.values())
    entries = min(_PROBE_ENTRIES / kept, 4 * _PROBE_ENTRIES)
    size = shape if math.prod(shape) < 2 * entries else patches.box(shape, entries, bases)
    options = (
        [slice(start, start + side) for start in dict.fromkeys([(n - side) // 2, 0, n - side])]
        for n, side in zip(shape, size, strict=True)
    )
    boxes: Iterator[Window] = itertools.product(*options)
    if quiet is None:
        return next(boxes)
    return min(boxes, key=lambda b: round(4 * quiet[b].mean()))


def _around(region: Region, box: Window) -> tuple[Region, Window]:
    """The blocks that reach into the box, and the box's place among them."""
    box = windows.shifted(box, blockwise.window_of(region))
    around = tuple(
        [span for span in spans if span.start < part.stop and span.stop > part.start]
        for spans, part in zip(region, box, strict=True)
    )
    return around, windows.relative(box, blockwise.window_of(around))


def _tiles(shape: Shape, whole: dict[int, Array], entries: int) -> list[tuple[Span, ...]]:
    counts = [1] * len(shape)
    sides = list(shape)
    while True:
        axis = max(range(len(shape)), key=lambda axis: sides[axis] * (axis not in whole))
        fits = math.prod(sides) <= entries and sides[axis] <= _TILE_SIDE
        if fits or axis in whole or sides[axis] <= 4 * _TILE_OVERLAP:
            break
        counts[axis] += 1
        sides[axis] = math.ceil((shape[axis] - _TILE_OVERLAP) / counts[axis]) + _TILE_OVERLAP
    pairs = zip(shape, sides, strict=True)
    spans = (blockwise.spans(n, side, _TILE_OVERLAP / side * (side < n)) for n, side in pairs)
    return list(itertools.product(*spans))
