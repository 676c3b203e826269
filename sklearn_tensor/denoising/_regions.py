"""Working through a tensor region by region, in workers that never touch its storage."""

from collections.abc import Callable
from functools import partial

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.denoising.blockwise import Region, window_of
from sklearn_tensor._tensor import Tensor, writing
from sklearn_tensor._tensor.assembly import Assembly, in_writing_order
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array


def fill_by_regions(
    out: Storage,
    tensor: Tensor,
    regions: list[Region],
    share_of: Callable[[Array, Region], Array],
    n_jobs: int | None,
    label: str | None,
) -> None:
    """Write the sum of the regions' shares; with a `label`, under a progress bar.

    Each entry is written once, after the last read of it, so `out` may be the tensor itself.
    Reads and writes stay in this thread, between waves of one region for each worker.
    """
    grid = [window_of(region) for region in regions]
    order, width = in_writing_order(grid), effective_n_jobs(n_jobs)
    with (
        Assembly(grid, partial(writing.write, out)) as assembly,
        Parallel(n_jobs, max_nbytes=None) as parallel,
        tqdm(total=len(regions), desc=label, unit="region", disable=label is None) as bar,
    ):
        for first in range(0, len(order), width):
            wave = order[first : first + width]
            shares = parallel([delayed(share_of)(tensor.read(grid[n]), regions[n]) for n in wave])
            for number in wave:
                assembly.add(grid[number], shares.pop(0))
            bar.update(len(wave))
