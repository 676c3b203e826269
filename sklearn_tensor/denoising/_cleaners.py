"""What is done with the whitened data of a region, at each effort."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from joblib import Parallel
from sklearn.base import clone
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.denoising import blockwise, mixing
from sklearn_tensor._algorithms.denoising.blockwise import Region
from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._tensor import windows
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Window
from sklearn_tensor._workers import delayed
from sklearn_tensor.decomposition._base import Subspace, coder_of


@dataclass(frozen=True)
class ByBlocks:
    """A model of each block: by `estimator`, or without one by the fast fit of small blocks."""

    estimator: Subspace | None
    damps: bool
    order: Sequence[int]

    def __call__(self, white: Array, quiet: Array | None, region: Region) -> Array:
        is_small = blockwise.is_small(tuple(len(axis[0].taper) for axis in region))
        with one_blas_thread() if is_small else nullcontext():
            if self.estimator is None:
                return blockwise.blend_small(white, region, self.order)
            return blockwise.blend(white, region, self._tapered)

    def fitted(self, white: object) -> Callable[[Window], Array]:
        """What makes any window of the model."""
        model = clone(self.estimator).fit(white)
        if self.damps:
            return Tucker(blockwise.damped(model.core_), model.factors_).expand
        return coder_of(model).expand

    def _tapered(self, block: Array, tapers: Sequence[Array]) -> Array:
        return self.fitted(block)(windows.everything(block.shape)) * math.prod(np.ix_(*tapers))


@dataclass(frozen=True)
class WithGroups:
    """The blocks' estimate mixed with those from groups, whose tiles go to the workers."""

    blocks: ByBlocks
    effort: mixing.Effort
    tile_entries: int
    n_jobs: int | None
    verbose: bool

    def __call__(self, white: Array, quiet: Array | None, region: Region) -> Array:
        return mixing.mixed(
            white,
            quiet,
            region,
            by_blocks=lambda data, where: self.blocks(data, None, where),
            effort=self.effort,
            room=self.tile_entries,
            run=self._run,
        )

    def _run(self, calls: list[Callable[[], Array]]) -> Iterator[Array]:
        parallel = Parallel(self.n_jobs if len(calls) > 1 else 1, return_as="generator")
        results = parallel(delayed(call) for call in calls)
        yield from tqdm(
            results, "groups", len(calls), leave=False, unit="tile", disable=not self.verbose
        )
