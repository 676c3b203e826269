"""How much memory a block may take, and whether a request is within reach at all."""

import math
import os
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from sklearn import get_config

from sklearn_tensor._typing import DType
from sklearn_tensor._warnings import warn

#: This much may be held in memory, however low `working_memory` is.
SMALL_BYTES = 2**26
# Work that is expected to take longer than this is announced.
_PATIENCE_SECONDS = 600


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
            f"process may use {limit / 1e9:,.1f} GB of memory. {remedy}"
        )


def check_result_fits(shape: Sequence[int], dtype: DType) -> None:
    remedy = "Pass out= (a memmap, Zarr array or h5py dataset), or ask for fewer samples."
    check_fits(shape, dtype, "The result", remedy)


def warn_if_slow(seconds: float, what: str, remedy: str) -> None:
    if seconds > _PATIENCE_SECONDS:
        time = f"{seconds / 3600:,.0f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        warn(f"{what}, which may take about {time}. {remedy}")


def limit_bytes() -> float:
    """The least of the machine's memory, the container's limit and the process's."""
    if sys.platform == "win32":  # It refuses the allocation itself.
        return math.inf
    import resource

    own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([_system_bytes(), *(limit for limit in own if limit > 0)])


@cache
def _system_bytes() -> float:
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(installed, cgroup_bytes(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")))


def cgroup_bytes(membership: Path, root: Path) -> float:
    """The tightest limit on this process's control groups or their parents, in version 1 or 2."""
    files = []
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            if not controllers:
                files.append(root / folder / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(root / "memory" / folder / "memory.limit_in_bytes")
    return min((int(text) for text in map(_text, files) if text.isdigit()), default=math.inf)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
