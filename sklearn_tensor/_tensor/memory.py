"""How much memory a block may take, and whether a result fits at all."""

import math
import os
from collections.abc import Sequence
from functools import cache

from sklearn import get_config

from sklearn_tensor._typing import DType


def block_bytes() -> int:
    """The size of a block read from storage. Decoding and converting it need room too."""
    return int(get_config()["working_memory"] * 2**20) // 16


def resident_bytes() -> int:
    """The size up to which a shrunken tensor is held in memory."""
    return 4 * block_bytes()


def check_fits(shape: Sequence[int], dtype: DType, what: str, remedy: str) -> None:
    """Refuse an array larger than the machine, which the system might grant and then kill."""
    needed = math.prod(shape) * dtype.itemsize
    if needed > _installed_bytes():
        raise MemoryError(
            f"{what} would have shape {tuple(shape)} and take {needed / 1e9:,.1f} GB, but this "
            f"machine has {_installed_bytes() / 1e9:,.1f} GB of memory. {remedy}"
        )


def check_result_fits(shape: Sequence[int], dtype: DType) -> None:
    remedy = "Pass out= (a memmap, Zarr array or h5py dataset), or ask for fewer samples."
    check_fits(shape, dtype, "The result", remedy)


@cache
def _installed_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows, which refuses the allocation itself.
        return math.inf
