"""Reading a video file into an array."""

import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor._tensor import memory
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor.io._video import pictures, source, tiff

# The share by which the array grows when a file has more frames than it lists.
_GROWTH = 1.25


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
        frame_shape = (*clip.size[::-1], 3)
        count = clip.count(max_frames or sys.maxsize, lambda n: _fits((n, *frame_shape)))
    with source.opened(path, raw_size) as clip:
        images = itertools.islice(pictures.as_shown(clip.frames(), path.name), max_frames)
        return _gather(images, count, path, size, clip.size)


def _gather(images: Iterator[Array], count: int, path: Path, size: Any, stored: Shape) -> Array:
    first = next(images, None)
    if first is None:
        raise source.not_a_video(path, "it has no frames")
    height, width = first.shape[:2]
    if size not in (None, stored, (width, height)):
        rule = f"{path.name} is {width}x{height}. Leave size as None."
        raise parameters.refuse("size", size, rule)
    video = np.empty(_checked((count, *first.shape)), np.uint8)
    filled = 0
    for image in itertools.chain([first], images):
        if image.shape != first.shape:
            raise ValueError(
                f"{path.name} changes its frame size after {filled} frames. Pass "
                "max_frames, or re-encode it at one size."
            )
        if filled == len(video):
            video.resize(_checked((int(filled * _GROWTH) + 1, *first.shape)), refcheck=False)
        video[filled] = image
        filled += 1
    video.resize((filled, *first.shape), refcheck=False)  # In place; no view of it exists.
    return video


def _checked(shape: Shape) -> Shape:
    memory.check_fits(shape, np.dtype(np.uint8), "The video", "Pass max_frames.")
    return shape


def _fits(shape: Shape) -> bool:
    try:
        _checked(shape)
    except MemoryError:
        return False
    return True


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
