"""How much the blocks, the groups and the data itself should count, by Stein's estimate of risk.

That estimate needs to know how closely each method follows the noise. A probe shows it: a box is
denoised again with a little more noise, of which the results then keep a share.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.regions import Region, window_of
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.denoising._whole import patches, tiles
from sklearn_tensor.denoising._whole.channels import channel_bases

# The risks are measured on a box of about this size. Fewer than the least cannot show them.
_PROBE_ENTRIES = 1 << 16
_LEAST_ENTRIES = 4096
# The deviation of the noise that the probe adds.
_PROBE_STD = 0.25
# Shares are multiples of one over this.
_STEPS = 20
# A method that would get less than this share is not worth its time.
_LEAST_SHARE = 0.125
# The estimate of a gain varies by a few times the norm of the change. Less than this is chance.
_CHANCE = 8

#: Denoises the data in a region's window by its blocks.
Blocks = Callable[[Array, Region], Array]


@dataclass(frozen=True)
class Mixture:
    """The shares add up to 1."""

    blocks: float = 1.0
    groups: float = 0.0
    data: float = 0.0
    #: The axes that the groups take as channels.
    channel_axes: tuple[int, ...] = ()
    #: The estimates of the whole region, where the probe has made them anyway.
    from_blocks: Array | None = None
    from_groups: Array | None = None


def best_mixture(
    white: Array,
    quiet: Array | None,
    region: Region,
    by_blocks: Blocks,
    order: Sequence[int],
    effort: str,
) -> Mixture:
    """For the data in a region's window, which has a noise of 1 except where it is `quiet`."""
    centred, level = tiles.centred(white)
    if centred is None or white.size < _LEAST_ENTRIES:
        return Mixture()
    with one_blas_thread():
        bases = channel_bases(centred)
    box = _probe_box(white.shape, bases, quiet)
    around, inner = _around(region, box)
    near = windows.relative(window_of(around), window_of(region))

    def estimates(noisy: Array, offset: float) -> tuple[Array, Array]:
        """That of the blocks; and in the box the data, and that of the groups."""
        from_blocks = by_blocks(np.add(noisy, offset, dtype=white.dtype), around)
        with one_blas_thread():
            others = [noisy[inner], tiles.in_channels(noisy[inner], bases, order, effort)]
        return from_blocks, np.add(others, offset, dtype=white.dtype)

    from_blocks, others = estimates(centred[near], level)
    differences = others - from_blocks[inner]

    probe = _probe(windows.extent(near), order).astype(centred.dtype)
    scale = math.hypot(1, _PROBE_STD)
    probed = (centred[near] + _PROBE_STD * probe) / scale
    probed_blocks, probed_others = estimates(probed, level / scale)
    responses = ((probed_others - probed_blocks[inner]) * scale - differences) / _PROBE_STD

    counted = np.ones(differences.shape[1:], bool) if quiet is None else ~quiet[box]
    divergences = responses[:, counted] @ probe[inner][counted]
    # The probe keeps the bases fixed, so add their degrees of freedom.
    freedom = sum(basis.size - basis.shape[1] ** 2 for basis in bases.values())
    divergences[1:] += freedom * counted.sum() / white.size
    data, groups = _shares(differences[:, counted], divergences)
    if groups < _LEAST_SHARE:
        groups = 0.0
    elif 1 - data - groups < _LEAST_SHARE:
        groups = 1 - data
    mixture = Mixture(round(1 - data - groups, 6), groups, data, tuple(bases))
    if from_blocks.size == white.size:
        mixture = replace(mixture, from_blocks=from_blocks)
    if others[0].size == white.size:
        mixture = replace(mixture, from_groups=others[1])
    return mixture


def _shares(differences: Array, divergences: Array) -> list[float]:
    """The convex weights of least risk.

    Each row of `differences` is an estimate less that of the blocks; the first is the data.
    """
    count = len(differences)
    gram = differences @ differences.T
    grid = np.indices((_STEPS + 1,) * count).reshape(count, -1).T
    grid = grid[grid.sum(axis=1) <= _STEPS] / _STEPS
    risks = np.vecdot(grid @ gram, grid) - 2 * grid @ (gram[0] - divergences)
    best = grid[np.argmin(risks)]
    is_clear = -risks.min() > _CHANCE * math.sqrt(best @ gram @ best)
    return list(map(float, best * is_clear))


def _probe(shape: Shape, order: Sequence[int]) -> Array:
    """The same noise, however the axes of the data are ordered."""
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
    return min(boxes, key=lambda box: round(4 * quiet[box].mean()))


def _around(region: Region, box: Window) -> tuple[Region, Window]:
    """The blocks that reach into the box, and the box's place among them."""
    box = windows.shifted(box, window_of(region))
    around = tuple(
        [span for span in spans if span.start < part.stop and span.stop > part.start]
        for spans, part in zip(region, box, strict=True)
    )
    return around, windows.relative(box, window_of(around))
