"""Working through a tensor region by region, in workers that never touch its storage."""

import math

import numpy as np
from joblib import effective_n_jobs
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.noise.model import NoiseModel
from sklearn_tensor._tensor import Tensor, memory, windows, writing
from sklearn_tensor._tensor.assembly import Assembly, in_writing_order
from sklearn_tensor._tensor.regions import Region, weights_of, window_of
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.waiting import WaitingRoom
from sklearn_tensor._typing import Array, Window
from sklearn_tensor._workers import delayed, pool
from sklearn_tensor.denoising._work import Trouble, Work


def write_by_regions(
    out: Storage,
    tensor: Tensor,
    noise: NoiseModel,
    regions: list[Region],
    work: Work,
    n_jobs: int | None,
    label: str | None,
) -> Trouble:
    """Write the data plus the regions' shares of the change; with a `label`, under a progress bar.

    Each entry is written once, after the last read of it, so `out` may be the tensor itself.
    Reads and writes stay in this thread. It reads a wave of regions, and writes as they come back.
    """
    grid = [window_of(region) for region in regions]
    order = in_writing_order(grid)
    width = effective_n_jobs(n_jobs)
    if width > 1:  # A worker gets a block's worth of small regions, so that it seldom waits.
        region_bytes = math.prod(windows.extent(grid[0])) * tensor.dtype.itemsize
        width *= max(memory.block_bytes() // region_bytes, 1)
    troubles = Trouble.NONE
    with (
        WaitingRoom() as room,
        pool(n_jobs) as parallel,
        tqdm(total=len(regions), desc=label, unit="region", disable=label is None) as bar,
    ):
        assembly = Assembly(grid, room)
        writer = writing.Writer(out, room)
        for first in range(0, len(order), width):
            wave = {n: tensor.read(grid[n]) for n in order[first : first + width]}
            shares = parallel(
                [delayed(_share, wave[n], noise.cut(grid[n]), regions[n], work) for n in wave]
            )
            for number, (share, trouble) in zip(list(wave), shares, strict=True):
                troubles |= trouble
                own, change = assembly.add(grid[number], share)
                write_changed(
                    writer, own, wave.pop(number)[windows.relative(own, grid[number])], change
                )
                bar.update()
    return troubles


def write_changed(writer: writing.Writer, window: Window, block: Array, change: Array) -> None:
    """Where the change is NaN, the entry stays exactly as it was."""
    untouched = np.isnan(change)
    change += block
    np.copyto(change, block, where=untouched)
    writer.write(window, change)


def _share(block: Array, noise: NoiseModel, region: Region, work: Work) -> tuple[Array, Trouble]:
    change, trouble = work.change(block, noise, region)
    for weight in weights_of(region, change.dtype):
        if weight.min() < 1 - 1e-6:
            change *= weight
    return change, trouble
