"""What is done with the whitened data of a region, at each effort."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.denoising import blockwise, mixing, tiles
from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.regions import Region, weights_of, window_of
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Window
from sklearn_tensor._workers import delayed, pool
from sklearn_tensor.decomposition._base import Subspace, coder_of


@dataclass(frozen=True)
class ByBlocks:
    """A model of each block: by `estimator`, or without one by the fast fit of small blocks."""

    estimator: Subspace | None
    damps: bool
    order: Sequence[int]
    offset: float

    def __call__(self, white: Array, quiet: Array | None, region: Region) -> Array:
        is_small = blockwise.is_small(tuple(len(axis[0].taper) for axis in region))
        with one_blas_thread() if is_small else nullcontext():
            centred = white - self.offset if self.offset else white
            if self.estimator is None:
                result = blockwise.blend_small(centred, region, self.order)
            else:
                result = blockwise.blend(centred, region, self._tapered)
        return np.add(result, self.offset, dtype=white.dtype) if self.offset else result

    def fitted(self, white: object) -> Callable[[Window], Array]:
        """What makes any window of the model."""
        model = clone(self.estimator).fit(white)
        if self.damps:
            return Tucker(blockwise.damped(model.core_), model.factors_).expand
        return coder_of(model).expand

    def _tapered(self, block: Array, tapers: Sequence[Array]) -> Array:
        return self.fitted(block)(windows.everything(block.shape)) * math.prod(np.ix_(*tapers))


@dataclass(frozen=True)
class ByGroups:
    """Groups alone, on a region that is one tile."""

    order: Sequence[int]
    effort: str
    #: The share of the data itself in the result.
    data_share: float = 0.0

    def __call__(self, white: Array, quiet: Array | None, region: Region) -> Array:
        result = tiles.denoised(white, self.order, self.effort)
        if self.data_share:
            return result + self.data_share * (white - result)
        return result


@dataclass(frozen=True)
class Mixed:
    """Blocks, groups and the data, mixed by their risk in each region. Workers get the tiles."""

    blocks: ByBlocks
    groups: ByGroups
    tile_entries: int
    n_jobs: int | None
    verbose: bool

    def __call__(self, white: Array, quiet: Array | None, region: Region) -> Array:
        mixture = self.mixture(white, quiet, region)
        result = mixture.data * white
        if mixture.blocks:
            from_blocks = mixture.from_blocks
            if from_blocks is None:
                from_blocks = self.blocks(white, quiet, region)
            result += mixture.blocks * from_blocks
        if mixture.groups:
            from_groups = mixture.from_groups
            if from_groups is None:
                from_groups = self._by_tiles(white, mixture)
            result += mixture.groups * from_groups
        return result

    def mixture(self, white: Array, quiet: Array | None, region: Region) -> mixing.Mixture:
        def by_blocks(data: Array, where: Region) -> Array:
            return self.blocks(data, None, where)

        groups = self.groups
        return mixing.best_mixture(white, quiet, region, by_blocks, groups.order, groups.effort)

    def _by_tiles(self, white: Array, mixture: mixing.Mixture) -> Array:
        cover = tiles.cover(white.shape, mixture.channel_axes, self.tile_entries)
        places = [window_of(tile) for tile in cover]
        pairs = zip(places, cover, strict=True)
        calls = (delayed(self.groups, white[place], None, tile) for place, tile in pairs)
        parts = pool(self.n_jobs if len(cover) > 1 else 1)(calls)
        bar = tqdm(parts, "groups", len(cover), leave=False, unit="tile", disable=not self.verbose)
        total = np.zeros_like(white)
        for part, place, tile in zip(bar, places, cover, strict=True):
            total[place] += part * math.prod(weights_of(tile, white.dtype))
        return total
