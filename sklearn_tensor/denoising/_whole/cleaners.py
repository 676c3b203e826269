"""What is done with the whitened data of a region, at each effort."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import delayed
from sklearn.base import clone

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.assembly import write_blended
from sklearn_tensor._tensor.regions import Region
from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.decomposition._base import BaseDecomposition, coder_of
from sklearn_tensor.denoising._whole import blockwise, tiles
from sklearn_tensor.denoising._whole.job import Settings
from sklearn_tensor.denoising._whole.mixing import Mixture
from sklearn_tensor.denoising._whole.plan import Findings


@dataclass(frozen=True)
class ByBlocks:
    """A model of each block: by `estimator`, or without one by the fast fit of small blocks."""

    estimator: BaseDecomposition | None
    damps: bool
    order: Sequence[int]
    offset: float

    @classmethod
    def of(cls, shape: Shape, found: Findings, settings: Settings) -> "ByBlocks":
        is_default = settings.uses_default_estimator
        if is_default and blockwise.is_small(found.block) and found.block != shape:
            return cls(None, True, found.order, found.offset)
        estimator = clone(settings.estimator).set_params(whiten=False)
        if estimator.center == "codes":  # No codes are made.
            estimator.set_params(center=False)
        if "noise_std" in estimator.get_params():
            estimator.set_params(noise_std=found.noise.level if found.is_clean else 1.0)
        return cls(estimator, is_default, found.order, found.offset)

    def __call__(self, white: Array, region: Region) -> Array:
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
class Mixed:
    """Blocks, groups and the data, each by its share. Workers get the tiles of the groups."""

    blocks: ByBlocks
    mixture: Mixture
    effort: str
    tile_entries: int
    n_jobs: int | None

    def __call__(self, white: Array, region: Region) -> Array:
        mixture = self.mixture
        result = mixture.data * white
        if mixture.blocks:
            from_blocks = mixture.from_blocks
            if from_blocks is None:
                from_blocks = self.blocks(white, region)
            result += mixture.blocks * from_blocks
        if mixture.groups:
            from_groups = mixture.from_groups
            if from_groups is None:
                from_groups = self._by_groups(white)
            result += mixture.groups * from_groups
        return result

    def _by_groups(self, white: Array) -> Array:
        def call_for(tile: Array, region: Region) -> Any:
            return delayed(_by_groups)(tile, self.blocks.order, self.effort)

        cover = tiles.cover(white.shape, self.mixture.channel_axes, self.tile_entries)
        result = np.empty_like(white)
        write_blended(InMemory(result), white.__getitem__, cover, call_for, n_jobs=self.n_jobs)
        return result


def _by_groups(white: Array, order: Sequence[int], effort: str) -> tuple[Array, None]:
    return tiles.denoised(white, order, effort), None
