"""A Gaussian test matrix that is drawn piece by piece."""

import itertools

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, Shape, Window


class GaussianTensor:
    """Standard normal entries that depend on the seed and their position only.

    Each tile has its own stream, so that every way of cutting the data into blocks
    meets the same sketch, and no one has to hold or ship all of it.
    """

    def __init__(self, shape: Shape, axis: int, rng: np.random.Generator) -> None:
        self.seed = int(rng.integers(2**63))
        self.tile = windows.block_shape(shape, 1 << 15, whole=[axis])

    def __call__(self, window: Window) -> Array:
        spans = [
            range(part.start // step, (part.stop - 1) // step + 1)
            for part, step in zip(window, self.tile, strict=True)
        ]
        padded = np.empty([len(span) * step for span, step in zip(spans, self.tile, strict=True)])
        places = windows.tile(padded.shape, self.tile)
        for position, place in zip(itertools.product(*spans), places, strict=True):
            padded[place] = np.random.default_rng([self.seed, *position]).standard_normal(self.tile)
        return padded[
            tuple(
                slice(part.start % step, part.start % step + part.stop - part.start)
                for part, step in zip(window, self.tile, strict=True)
            )
        ]
