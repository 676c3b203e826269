"""All that `denoise` must know of the values before it plans: the noise, and the best blocks."""

import math
from dataclasses import replace

from sklearn_tensor._algorithms.denoising import block_search, blockwise
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._threads import one_blas_thread
from sklearn_tensor._typing import Array, Window
from sklearn_tensor.denoising._plan import Findings, choose_effort
from sklearn_tensor.denoising._settings import Settings

# Noise below this share of the data is lost in the rounding of the Gram matrices.
_FAINTEST = 1e-9
# Groups serve fine detail better and faster than blocks of fewer entries would.
_LEAST_BESIDE_GROUPS = 4000


def measure(tensor: Tensor, noise: NoiseModel, settings: Settings, is_series: bool) -> Findings:
    shape = tensor.shape
    size = math.sqrt(tensor.squared_norm() / tensor.size)
    rounding = max(tensor.eps, _FAINTEST) * size / tensor.scale
    is_clean = noise.is_one_level and noise.level <= rounding
    found = Findings(noise, is_clean, settings.block or shape, is_series=is_series)
    if is_clean:
        return found

    def read_whitened(window: Window) -> Array:
        wide = noise.spanning(window)
        white, _ = noise.cut(wide).whiten(tensor.read(wide))
        return white[windows.relative(window, wide)]

    with one_blas_thread():
        order = blockwise.fixed_order(shape, read_whitened)
        block = settings.block
        if block is None:
            effort, _ = choose_effort(shape, found, settings)
            least = 1 if effort == "low" else _LEAST_BESIDE_GROUPS
            block = block_search.choose_block(shape, read_whitened, settings.overlap, order, least)
    block = windows.extent(noise.spanning(windows.everything(block)))
    return replace(found, block=block, order=tuple(order))
