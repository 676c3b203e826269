"""The arguments of `denoise`, checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._typing import Array, Seed, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition import BaseDecomposition
from sklearn_tensor.decomposition._base import Subspace
from sklearn_tensor.denoising._denoiser import fresh_decomposition


@dataclass(frozen=True)
class Settings:
    """The defaults are those of a call with no argument."""

    estimator: Subspace
    uses_default_estimator: bool = True
    #: None is "auto".
    block: Shape | None = None
    overlap: float = 0.5
    effort: str = "auto"
    #: The kind of noise to measure, unless its model is stated.
    noise: str = "auto"
    stated_noise: NoiseModel | None = None
    removes_outliers: bool = False
    #: The axis along which stripes run, if they are to be removed.
    stripes: int | None = None
    n_jobs: int | None = None
    verbose: bool = False
    #: Values that have no noise, wherever they stand.
    lumps: Array | None = None

    def rearranged(self, shape: Shape, change: Callable[[Array], Array]) -> "Settings":
        """For data that a screen has brought to `shape`. `change` does that to a map of levels."""
        noise = self.stated_noise
        if noise is not None:
            noise = replace(noise, factors=tuple(map(change, noise.factors)))
        block = self.block
        if block is not None:
            block = tuple(map(min, block, shape)) + shape[len(block) :]
        return replace(self, stated_noise=noise, block=block)


def checked_stripes(stripes: Any, shape: Shape) -> int | None:
    if stripes is None:
        return None
    if not parameters.is_integer(stripes) or len(shape) < 2:
        rule = "pass the one axis along which the stripes run. X needs another beside it."
        raise parameters.refuse("stripes", stripes, rule)
    return parameters.axes("stripes", stripes, len(shape))[0]


def checked_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not parameters.is_integer(n_jobs) or n_jobs == 0):
        raise parameters.refuse("n_jobs", n_jobs, "pass a number of workers, or -1 for all cores.")
    return n_jobs


def checked_block(block_shape: Any, shape: Shape) -> Shape | None:
    if parameters.is_auto(block_shape):
        return None
    if isinstance(block_shape, str):
        raise parameters.refuse("block_shape", block_shape, "pass 'auto', None or the sizes.")
    if parameters.is_sequence(block_shape) and len(block_shape) != len(shape):
        rule = f"X has {len(shape)} axes. Pass a size for each, with None for a whole axis."
        raise parameters.refuse("block_shape", block_shape, rule)
    sizes = parameters.sizes("block_shape", block_shape, len(shape))
    return tuple(min(size or length, length) for size, length in zip(sizes, shape, strict=True))


def seeded(estimator: Any, random_state: Seed) -> Subspace:
    """A clone with a fixed seed, so that a block's result is the same in any worker."""
    model = fresh_decomposition(estimator)
    rng = parameters.generator(random_state)
    if not isinstance(model, BaseDecomposition):
        raise parameters.refuse("estimator", estimator, "it keeps no samples. Pass an RBKITucker.")
    if model.sample_shape is not None:
        rule = "denoise takes the tensor in its own shape. Reshape X, and drop sample_shape."
        raise parameters.refuse("estimator", estimator, rule)
    own = model.get_params()
    if "random_state" in own and (random_state is not None or own["random_state"] is None):
        seed = random_state if parameters.is_integer(random_state) else int(rng.integers(2**63))
        model.set_params(random_state=seed)
    return model
