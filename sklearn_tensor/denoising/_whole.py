"""Denoising by one decomposition of a tensor that is too large to copy."""

from collections.abc import Callable

from sklearn_tensor._algorithms.denoising import check
from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, windows, writing
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.waiting import WaitingRoom
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor.denoising._regions import write_changed
from sklearn_tensor.denoising._work import Trouble, Work


class Whitened:
    """The tensor in units of its noise, as an array behind slicing."""

    def __init__(self, tensor: Tensor, noise: NoiseModel, chunks: Shape) -> None:
        self._tensor = tensor
        self._noise = noise
        self.shape = tensor.shape
        self.dtype = tensor.dtype
        self.chunks = chunks

    def __getitem__(self, window: Window) -> Array:
        wide = self._noise.spanning(window)
        white = self._noise.cut(wide).in_units(self._tensor.read(wide))
        return white[windows.relative(window, wide)]


def write_from(
    out: Storage, tensor: Tensor, noise: NoiseModel, expand: Callable[[Window], Array], work: Work
) -> Trouble:
    """Write the denoised tensor. `expand` makes any window of it, in units of the noise."""
    whole = [] if noise.rotation is None else [noise.rotation.axis]
    troubles = Trouble.NONE
    with WaitingRoom() as room:
        writer = writing.Writer(out, room)
        for window in out.blocks(tensor.dtype, whole):
            block = tensor.read(window)
            part = noise.cut(window)
            white = part.in_units(block)
            cleaned = expand(window)
            if work.puts_back:
                cleaned = check.put_back(white, cleaned)
            change = part.change(block, white, cleaned)
            change, trouble = work.checked(block, change, part.quiet(block), part)
            troubles |= trouble
            write_changed(writer, window, block, change)
    return troubles
