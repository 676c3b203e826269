"""Decoded frames, as the RGB pictures that a player shows."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sklearn_tensor._typing import Array
from sklearn_tensor._warnings import warn

#: FFmpeg's numbers for the ranges of samples.
LIMITED_RANGE = 1
FULL_RANGE = 2
# Black and white in limited range, at 8 bits.
_BLACK = 16
_WHITE = 235
# Display matrices are rounded, so a smaller tilt, in degrees, is none.
_LEAST_TILT = 0.5


def as_shown(frames: Iterable[Any], name: str) -> Iterator[Array]:
    matrix = None
    for frame in frames:
        if matrix is None:  # Some codecs state it with the first frame only.
            matrix = _display_matrix(frame, name)
        yield _turned(_rgb(frame), *matrix)


def _rgb(frame: Any) -> Array:
    if frame.color_range != LIMITED_RANGE or not frame.format.name.startswith(("gray", "ya")):
        return frame.to_ndarray(format="rgb24")
    # FFmpeg takes all grey for full range, whatever the file says.
    wide = frame.reformat(format="gray16le", src_color_range=FULL_RANGE, dst_color_range=FULL_RANGE)
    bits = min(frame.format.components[0].bits, 16)
    levels = wide.to_ndarray() * np.float32((2**bits - 1) / (2**16 - 1) / 2 ** (bits - 8))
    grey = np.rint((levels - _BLACK) * (255 / (_WHITE - _BLACK))).clip(0, 255).astype(np.uint8)
    return np.broadcast_to(grey[..., None], (*grey.shape, 3))


def _display_matrix(frame: Any, name: str) -> tuple[int, int, int, int]:
    """The pixel in column x and row y is shown in column a x + c y and row b x + d y."""
    stated = frame.side_data.get("DISPLAYMATRIX")
    if stated is None:
        return 1, 0, 0, 1
    a, b, _, c, d = np.frombuffer(bytes(stated), np.int32)[:5].tolist()
    angle = -math.degrees(math.atan2(b, a))
    if abs(math.remainder(angle, 90)) > _LEAST_TILT:
        warn(
            f"{name} asks to be turned by {angle:.0f} degrees, but frames are not resampled, so "
            "they get the nearest quarter turn. scipy.ndimage.rotate can do the rest.",
        )
    return a, b, c, d


def _turned(image: Array, a: int, b: int, c: int, d: int) -> Array:
    down = d
    across = a
    if abs(b) > abs(a):
        image = image.swapaxes(0, 1)
        down = b
        across = c
    return image[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
