"""Reading a video file into an array."""

import itertools
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor._typing import Array, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.io._video import source, tiff
from sklearn_tensor.io._video.backend import FULL_RANGE, LIMITED_RANGE

# The share by which the array grows when a file has more frames than it lists.
_GROWTH = 1.25
# Black and white in limited range, at 8 bits.
_BLACK = 16
_WHITE = 235
# Display matrices are rounded, so a smaller tilt, in degrees, is none.
_LEAST_TILT = 0.5


def read_video(
    path: str | os.PathLike[str], *, size: Any = None, max_frames: int | None = None
) -> Array:
    """Read a local video file as RGB frames. It needs the extra ``video``.

    It reads compressed video, ``.y4m``, and raw I420 ``.yuv``. Samples of more than 8
    bits are scaled to 8, with no tone mapping. Colours follow the file's own matrix and
    range; a file that states none is taken as BT.601 of limited range, or as full range
    if it is grey. Frames are turned and mirrored as a player shows them.

    A file that is cut short, a TIFF stack and a clip too large for memory are refused; see
    :doc:`/video`.

    Parameters
    ----------
    path : str or path-like
        A file on this machine. URLs are not opened, nor files to which this one refers.
    size : (width, height), optional
        Required for ``.yuv``, which has no header. For another file it must be the
        file's own size: frames are never resized.
    max_frames : int, optional
        Stop after this many frames.

    Returns
    -------
    video : ndarray of shape (n_frames, height, width, 3)
        In uint8.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from sklearn_tensor import io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write_video(f"{folder}/clip.mp4", np.zeros((5, 32, 48, 3), "uint8"))
    ...     io.read_video(f"{folder}/clip.mp4").shape
    (5, 32, 48, 3)
    """
    path = Path(path)
    if size is not None:
        size = parameters.shape("size", size)
        if len(size) != 2:
            raise parameters.refuse("size", size, "it must be (width, height).")
    if max_frames is not None:
        max_frames = parameters.integer("max_frames", max_frames, 1, "None reads all frames.")
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no file at {str(path)!r}. Check the path; read_video opens local files "
            "only, so download a URL first."
        )
    raw_size = None
    if path.suffix.lower() == ".yuv":
        _check_raw_length(path, size)
        raw_size = size
    if max_frames != 1 and tiff.is_stack(path):
        raise ValueError(
            f"{path.name} is a TIFF stack, of which only the first page would be read. Use "
            "tifffile.imread or tifffile.memmap, which also keep its bit depth."
        )

    with source.opened(path, raw_size) as clip:
        count = clip.count(max_frames or sys.maxsize)
    with source.opened(path, raw_size) as clip:
        images = itertools.islice(_as_shown(clip.frames(), path.name), max_frames)
        return _gather(images, count, path, size, clip.size)


def _gather(images: Iterator[Array], count: int, path: Path, size: Any, stored: Shape) -> Array:
    first = next(images, None)
    if first is None:
        raise source.not_a_video(path, "it has no frames")
    height, width = first.shape[:2]
    if size not in (None, stored, (width, height)):
        rule = f"{path.name} is {width}x{height}. Leave size as None."
        raise parameters.refuse("size", size, rule)
    video = np.empty(source.checked((count, *first.shape)), np.uint8)
    filled = 0
    for image in itertools.chain([first], images):
        if image.shape != first.shape:
            raise ValueError(
                f"{path.name} changes its frame size after {filled} frames. Pass "
                "max_frames, or re-encode it at one size."
            )
        if filled == len(video):
            longer = int(filled * _GROWTH) + 1
            video.resize(source.checked((longer, *first.shape)), refcheck=False)
        video[filled] = image
        filled += 1
    video.resize((filled, *first.shape), refcheck=False)  # In place; no view of it exists.
    return video


def _check_raw_length(path: Path, size: tuple[int, int] | None) -> None:
    if size is None:
        raise ValueError(
            f"{path.name} is raw video, which does not state its size. Pass size=(width, "
            "height); CIF is (352, 288) and QCIF (176, 144)."
        )
    width, height = size
    frame_bytes = width * height + 2 * ((width + 1) // 2) * ((height + 1) // 2)
    length = path.stat().st_size
    if length == 0 or length % frame_bytes:
        raise ValueError(
            f"{path.name} has {length} bytes, which is no whole number of 8-bit I420 frames of "
            f"size={size} ({frame_bytes} bytes each). Check size=(width, height), and that the "
            "file is complete."
        )


def _as_shown(frames: Iterable[Any], name: str) -> Iterator[Array]:
    """Decoded frames, as the RGB pictures that a player shows."""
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
