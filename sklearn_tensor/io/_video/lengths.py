"""How many bytes a container says it has. FFmpeg takes an early end for the proper one.

Bytes are compared, not durations, which a variable frame rate, an edit list or a longer sound
track would upset. Bytes after the last part that a format knows are no fault.
"""

import itertools
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Literal

# The top-level boxes of MP4 and QuickTime without which frames are lost.
_MP4_MEDIA = {b"mdat", b"moov", b"moof"}
# A writer that cannot seek back leaves these in place of a length.
_UNKNOWN = 0xFFFFFFFF
_SWF_UNKNOWN = 100 * 2**20
_EBML_SEGMENT = 0x18538067
_EBML_CLUSTER = 0x1F43B675
# Cluster, SimpleBlock and BlockGroup, which hold the frames.
_EBML_MEDIA = {_EBML_CLUSTER, 0xA3, 0xA0}
# Sound, video and metadata.
_FLV_TAGS = {8, 9, 18}
# The identifier of the File Properties Object.
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
# The start of every key in MXF, and of those of a header partition.
_MXF_KEY = bytes.fromhex("060e2b34")
_MXF_HEADER = _MXF_KEY + bytes.fromhex("020501010d0102010102")
# FLV and ASF state the file's size among their first metadata.
_HEAD_BYTES = 2**16


def is_cut_short(path: Path, demuxer: str) -> bool:
    """Whether a file, which FFmpeg opens with `demuxer`, ends before it says it does."""
    if demuxer not in _STATED_LENGTH:
        return False
    length = path.stat().st_size
    with path.open("rb") as file:
        return _STATED_LENGTH[demuxer](file, length) > length


def _read(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _number(file: BinaryIO, start: int, count: int, order: Literal["big", "little"]) -> int:
    return int.from_bytes(_read(file, start, count), order)


def _mp4(file: BinaryIO, length: int) -> int:
    start = stated = 0
    while start + 8 <= length:
        size, kind = struct.unpack(">I4s", _read(file, start, 8))
        if size == 1:
            size = _number(file, start + 8, 8, "big")
        if size < 8:  # Zero means "to the end of the file".
            break
        if kind in _MP4_MEDIA:
            stated = max(stated, start + size)
        elif kind == b"sidx" and start + size <= length:
            stated = max(stated, start + size + _indexed_bytes(file, start))
        start += size
    return stated


def _indexed_bytes(file: BinaryIO, start: int) -> int:
    """The bytes of the fragments that an MP4 segment index lists."""
    width = 8 if _number(file, start + 8, 1, "big") else 4  # By the version of the box.
    gap = _number(file, start + 20 + width, width, "big")
    table = start + 24 + 2 * width
    entries = range(_number(file, table - 2, 2, "big"))
    return gap + sum(_number(file, table + 12 * i, 4, "big") % 2**31 for i in entries)


def _avi(file: BinaryIO, length: int) -> int:
    start = stated = 0
    while _read(file, start, 4) == b"RIFF":  # One for each gigabyte.
        size = _number(file, start + 4, 4, "little")
        if size == _UNKNOWN:
            break
        stated = start + 8 + size
        start = stated + size % 2
    return stated


def _matroska(file: BinaryIO, length: int) -> int:
    start = 0
    while start < length:
        kind, middle = _ebml_number(file, start)
        marked, content = _ebml_number(file, middle)
        marker = 1 << 7 * (content - middle)
        size = marked - marker
        if size < 0 or (size == marker - 1 and kind in (_EBML_SEGMENT, _EBML_CLUSTER)):
            start = content  # A live recording states the lengths of its parts only.
        elif kind == _EBML_SEGMENT or (content + size > length and kind in _EBML_MEDIA):
            return content + size
        else:
            start = content + size
    return 0


def _ebml_number(file: BinaryIO, start: int) -> tuple[int, int]:
    """A number whose leading zeros tell its width, and where it ends."""
    width = 9 - _number(file, start, 1, "big").bit_length()
    return _number(file, start, width, "big"), start + width


def _flv(file: BinaryIO, length: int) -> int:
    found = re.search(rb"\x00\x08filesize\x00(.{8})", _read(file, 0, _HEAD_BYTES), re.DOTALL)
    if found and length < (size := struct.unpack(">d", found[1])[0]) < 2**63:
        return int(size)
    stated = _number(file, 5, 4, "big")
    # A tag has a header of 11 bytes, and 4 bytes lie between tags.
    while _number(file, stated + 4, 1, "big") in _FLV_TAGS:
        stated += 4 + 11 + _number(file, stated + 5, 3, "big")
    return stated


def _asf(file: BinaryIO, length: int) -> int:
    start = _read(file, 0, _HEAD_BYTES).find(_ASF_PROPERTIES)
    is_broadcast = start < 0 or _number(file, start + 88, 1, "little") & 1
    return 0 if is_broadcast else _number(file, start + 40, 8, "little")


def _ivf(file: BinaryIO, length: int) -> int:
    # Some writers state the number of frames, and others the duration in ticks.
    stated = _number(file, 6, 2, "little")
    total = _number(file, 24, 4, "little")
    times: list[int] = []
    while stated + 12 <= length and not 0 < total <= len(times):
        times.append(_number(file, stated + 4, 8, "little"))
        stated += 12 + _number(file, stated, 4, "little")
    steps = [later - earlier for earlier, later in itertools.pairwise(times)]
    if steps and max(len(times), times[-1] + max(steps)) < total < _UNKNOWN:
        return stated + 12
    return stated


def _swf(file: BinaryIO, length: int) -> int:
    stated = _number(file, 4, 4, "little")
    is_compressed = _read(file, 0, 3) != b"FWS"
    return 0 if is_compressed or stated == _SWF_UNKNOWN else stated


def _mxf(file: BinaryIO, length: int) -> int:
    start = footer = 0
    while _read(file, start, 4) == _MXF_KEY:
        size = _number(file, start + 16, 1, "big")
        content = start + 17
        if size > 127:  # Then it counts the bytes of the size.
            size, content = _number(file, content, size - 128, "big"), content + size - 128
        if _read(file, start, len(_MXF_HEADER)) == _MXF_HEADER:
            footer = _number(file, content + 24, 8, "big")
        start = content + size
        if start > length:
            break
    return max(start, footer + 1)


def _apng(file: BinaryIO, length: int) -> int:
    start = 8
    # Each chunk has 12 bytes around its data, and the last is IEND.
    while start < length and _read(file, start + 4, 4) != b"IEND":
        start += 12 + _number(file, start, 4, "big")
    return start + 12


def _gif(file: BinaryIO, length: int) -> int:
    def palette(flags_at: int) -> int:
        flags = _number(file, flags_at, 1, "big")
        return 3 * 2 ** (flags % 8 + 1) if flags > 127 else 0

    stated = 13 + palette(10)
    while (kind := _read(file, stated, 1)) in (b"!", b","):  # An extension or an image.
        stated += 2 if kind == b"!" else 11 + palette(stated + 9)
        while size := _number(file, stated, 1, "big"):
            stated += 1 + size
        stated += 1
    return stated


_STATED_LENGTH: dict[str, Callable[[BinaryIO, int], int]] = {
    "mov,mp4,m4a,3gp,3g2,mj2": _mp4,
    "avi": _avi,
    "matroska,webm": _matroska,
    "flv": _flv,
    "asf": _asf,
    "ivf": _ivf,
    "swf": _swf,
    "mxf": _mxf,
    "apng": _apng,
    "gif": _gif,
}
