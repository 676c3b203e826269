"""Reading a video file into an array, as FFmpeg reads it."""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor._tensor import memory
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters

# FFmpeg shows a text file as a film of a terminal, and only the first page of a TIFF stack.
_NO_VIDEO = {"tty": "it is text", "tiff_pipe": "it is a TIFF file, for tifffile.imread"}


def read_video(
    path: str | os.PathLike[str],
    *,
    size: Any = None,
    max_frames: int | None = None,
    return_fps: bool = False,
) -> Any:
    """Read a local video file as RGB frames. It needs the extra ``video``.

    It reads what FFmpeg reads, and raw I420 ``.yuv``. Samples of more than 8 bits are scaled to 8.
    Frames are turned and mirrored as a player shows them. See :doc:`/video`.

    Parameters
    ----------
    path : str or path-like
        A file on this machine. URLs are not opened, nor files to which this one refers.
    size : (width, height), optional
        Required for ``.yuv``, which has no header. For another file it must be the
        file's own size: frames are never resized.
    max_frames : int, optional
        Stop after this many frames.
    return_fps : bool, default=False
        Also return the frame rate, for :func:`write_video`.

    Returns
    -------
    video : ndarray of shape (n_frames, height, width, 3)
        In uint8.
    fps : float
        Only with `return_fps`. It is 25 for ``.yuv``, which states none.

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
    import av

    path = Path(path)
    size = None if size is None else parameters.shape("size", size)
    if max_frames is not None:
        max_frames = parameters.integer("max_frames", max_frames, 1, "None reads all frames.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file at {path}. read_video opens local files only.")
    # Python opens the file, and FFmpeg may open nothing: a playlist could name any URL.
    options = {"protocol_whitelist": "none"}
    demuxer = "rawvideo" if path.suffix.lower() == ".yuv" else None
    if demuxer:
        options |= {"video_size": _raw_size(path, size), "pixel_format": "yuv420p"}
    try:
        with (
            path.open("rb") as file,
            av.open(file, "r", demuxer, container_options=options) as clip,
        ):
            if clip.format.name in _NO_VIDEO or not clip.streams.video:
                raise _unreadable(path, _NO_VIDEO.get(clip.format.name, "it has no video stream"))
            stream = clip.streams.best("video")
            video = _decode(stream, path, size, max_frames)
            return (video, float(stream.guessed_rate or 25)) if return_fps else video
    except PermissionError:
        raise
    except (av.FFmpegError, OSError) as error:
        raise _unreadable(path, str(error.strerror)) from error


def _decode(stream: Any, path: Path, size: Any, max_frames: int | None) -> Array:
    listed = stream.index_entries[:max_frames] if stream.frames else []
    if any(entry.pos + entry.size > path.stat().st_size for entry in listed):
        raise _unreadable(path, "it is cut short")
    frames = itertools.islice(stream.container.decode(stream), max_frames)
    if (first := next(frames, None)) is None:
        raise _unreadable(path, "it has no frames")
    matrix = first.side_data.get("DISPLAYMATRIX")
    shape = _as_shown(first, matrix).shape
    if size not in (None, (first.width, first.height), shape[1::-1]):
        raise parameters.refuse("size", size, "frames are never resized. Leave size as None.")

    def image(count: int, frame: Any) -> Array:
        count = max(count, min(stream.frames, max_frames or stream.frames))
        memory.check_fits((count, *shape), np.dtype(np.uint8), "The video", "Pass max_frames.")
        if (frame.width, frame.height) != (first.width, first.height):
            raise _unreadable(path, "its frames differ in size")
        return _as_shown(frame, matrix)

    images = map(image, itertools.count(1), itertools.chain([first], frames))
    return np.fromiter(images, (np.uint8, shape))


def _as_shown(frame: Any, display_matrix: Any) -> Array:
    """The pixel in column x and row y is shown in column a x + c y and row b x + d y."""
    image = frame.to_ndarray(format="rgb24")
    if display_matrix is None:
        return image
    a, b, _, c, d = np.frombuffer(bytes(display_matrix), np.int32)[:5]
    if abs(b) > abs(a):
        return image.swapaxes(0, 1)[:: np.sign(b) or 1, :: np.sign(c) or 1]
    return image[:: np.sign(d) or 1, :: np.sign(a) or 1]


def _raw_size(path: Path, size: Any) -> str:
    if size is None or len(size) != 2:
        raise _unreadable(path, "raw video does not state its size. Pass size=(width, height)")
    width, height = size
    if path.stat().st_size % (width * height + 2 * ((width + 1) // 2) * ((height + 1) // 2)):
        raise _unreadable(path, f"it holds no whole number of 8-bit I420 frames of size={size}")
    return f"{width}x{height}"


def _unreadable(path: Path, cause: str) -> ValueError:
    return ValueError(f"{path.name} cannot be read as a video: {cause}. Check that it plays.")
