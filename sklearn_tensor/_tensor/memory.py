"""How much memory a block may take, and whether a request is within reach at all."""

import math
from collections.abc import Sequence

import psutil
from sklearn import get_config

from sklearn_tensor._typing import DType

#: This much may be held in memory, however low `working_memory` is.
SMALL_BYTES = 2**26


def working_bytes() -> int:
    return int(get_config()["working_memory"] * 2**20)


def block_bytes() -> int:
    """The size of a block read from storage. Decoding and converting it need room too."""
    return working_bytes() // 16


def resident_bytes() -> int:
    """The size up to which a shrunken tensor is held in memory."""
    return 4 * block_bytes()


def check_fits(shape: Sequence[int], dtype: DType, what: str, remedy: str) -> None:
    """Refuse an array beyond the memory limit, which the system might grant and then kill."""
    needed = math.prod(shape) * dtype.itemsize
    if needed > SMALL_BYTES and needed > (limit := limit_bytes()):
        raise MemoryError(
            f"{what} would have shape {tuple(shape)} and take {needed / 1e9:,.1f} GB, but this "
            f"machine has {limit / 1e9:,.1f} GB of memory. {remedy}"
        )


def check_result_fits(shape: Sequence[int], dtype: DType) -> None:
    remedy = "Pass out= (a memmap, Zarr array or h5py dataset), or ask for fewer samples."
    check_fits(shape, dtype, "The result", remedy)


def limit_bytes() -> int:
    return psutil.virtual_memory().total
