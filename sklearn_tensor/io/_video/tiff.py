"""Whether a TIFF file is a stack, of which FFmpeg would show only the first page."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_BYTE_ORDERS = {b"II*\0": "<", b"MM\0*": ">"}
_SUBFILE_TYPE = 254
_DESCRIPTION = 270
_DEPTH = 32997
# The bits of the subfile type that mark a thumbnail and a mask.
_NO_PAGE = 0b101
_SHORT = 3
# ImageJ and tifffile may describe one page, and put the others behind it.
_HIDDEN_PAGES = re.compile(rb'\bimages=(?!1\b)\d|\[\d+, \d+, .*"truncated": true')
# Both say so at the start of the description.
_DESCRIPTION_BYTES = 256


def is_stack(path: Path) -> bool:
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(4))
        if order is None:
            return False
        for number, tags in enumerate(_directories(file, order)):
            if tags.get(_DEPTH, 1) > 1 or (number and not tags.get(_SUBFILE_TYPE, 0) & _NO_PAGE):
                return True
            if _DESCRIPTION in tags:
                file.seek(tags[_DESCRIPTION])
                if _HIDDEN_PAGES.search(file.read(_DESCRIPTION_BYTES).partition(b"\0")[0]):
                    return True
    return False


def _directories(file: BinaryIO, order: str) -> Iterator[dict[int, int]]:
    """The value or offset of each tag, page by page. A page that is cut off has no tags."""

    def unpack(layout: str) -> tuple[int, ...]:
        return struct.unpack(order + layout, file.read(struct.calcsize(order + layout)))

    seen = {0}
    try:
        (start,) = unpack("I")
        while start not in seen:
            seen.add(start)
            file.seek(start)
            tags = {}
            for _ in range(*unpack("H")):
                tag, kind, _ = unpack("HHI")
                (tags[tag],) = unpack("H2x" if kind == _SHORT else "I")
            (start,) = unpack("I")
            yield tags
    except struct.error:
        yield {}
