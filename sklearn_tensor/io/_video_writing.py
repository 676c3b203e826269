"""Writing an array as a video file."""

import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters
from sklearn_tensor._validation.data import check_data
from sklearn_tensor.io._files import atomic_write

# A codec, its pixel formats for RGB and for grey, and its options. 4:4:4 takes odd sizes, and the
# quality is finer than by default, which smooths away detail and would pass for denoising.
_H264 = ("libx264", "yuv444p", "yuv444p", {"crf": "10", "x264-params": "psy=0"})
_VP9 = ("libvpx-vp9", "yuv444p", "yuv444p", {"crf": "4", "b": "0", "cpu-used": "4"})
_FFV1 = ("ffv1", "bgr0", "gray", {"level": "1"})  # Later levels refuse very narrow frames.
_FORMATS: dict[str, tuple[str, str, str, str, dict[str, str]]] = {
    ".mp4": ("mp4", *_H264),
    ".m4v": ("mp4", *_H264),
    ".mov": ("mov", *_H264),
    ".webm": ("webm", *_VP9),
    ".mkv": ("matroska", *_FFV1),
    ".avi": ("avi", *_FFV1),
    ".y4m": ("yuv4mpegpipe", "rawvideo", "yuv444p", "gray", {}),
}
# FFmpeg's numbers for the ranges of samples, and for the BT.601 matrix.
_LIMITED_RANGE = 1
_FULL_RANGE = 2
_BT601 = 6
# Floats that never exceed this are on another scale, such as 0 to 1 with noise. So are frames of
# which more than this share lies further outside 0 to 255 than noise reaches.
_DARKEST_PEAK = 8
_MOST_FAR_OUTSIDE = 0.01
_OVERSHOOT = 128


def write_video(path: str | os.PathLike[str], frames: Any, *, fps: float = 25) -> None:
    """Write grey or RGB frames of any size as a video file. It needs the extra ``video``.

    An earlier file is replaced only when the new one is complete, and its mode is kept.
    :doc:`/video` compares the formats.

    Parameters
    ----------
    path : str or path-like
        Its ending picks the format: ``.mkv`` and ``.avi`` are lossless, ``.y4m`` is
        uncompressed, and ``.mp4``, ``.m4v``, ``.mov`` and ``.webm`` are lossy.
    frames : array-like of shape (n_frames, height, width[, 1 or 3])
        From 0 for black to 255 for white, as :func:`read_video` returns them. Values are
        rounded and clipped, and another scale is refused. An array on disk is read
        a few frames at a time.
    fps : float or Fraction, default=25
        Frames per second, from 0.001 to 1000.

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
    if path.suffix.lower() not in _FORMATS:
        rule = f"its ending picks the format. Use one of {', '.join(_FORMATS)}."
        raise parameters.refuse("path", str(path), rule)
    muxer, codec, of_colour, of_grey, options = _FORMATS[path.suffix.lower()]
    # Matroska counts milliseconds, and broadcast rates are like 30000/1001.
    fps = parameters.real("fps", fps, "[0.001, 1000]")
    rate = Fraction(fps).limit_denominator(round(1001 / min(fps, 1)))
    storage = check_data(frames, "frames", min_ndim=0)
    if len(storage.shape) < 3 or storage.shape[3:] not in ((), (1,), (3,)):
        raise ValueError(
            f"frames has shape {storage.shape}, but it must be (n_frames, height, width) for grey "
            "or (n_frames, height, width, 3) for RGB. Move the channels last, drop any alpha "
            "channel, and for a single frame pass frames[None]."
        )
    if len(storage.shape) == 3 and storage.shape[2] == 3 < storage.shape[1]:
        raise ValueError(
            "frames looks like one RGB image. Pass frames[None], or frames[..., None]."
        )
    is_grey = storage.shape[3:] != (3,)
    with atomic_write(path) as file, av.open(file, "w", muxer) as container:
        stream: Any = container.add_stream(codec, rate=rate, options=dict(options))
        encoder = stream.codec_context
        encoder.height, encoder.width = storage.shape[1:3]
        encoder.pix_fmt = of_grey if is_grey else of_colour
        encoder.color_range = _FULL_RANGE
        if encoder.pix_fmt == "yuv444p":
            encoder.color_range = _LIMITED_RANGE
            encoder.colorspace = _BT601
        ranges = {"src_color_range": _FULL_RANGE, "dst_color_range": encoder.color_range}
        try:
            for number, image in enumerate(_images(storage)):
                frame = av.VideoFrame.from_ndarray(image, format="gray" if is_grey else "rgb24")
                frame = frame.reformat(format=encoder.pix_fmt, dst_colorspace="ITU601", **ranges)
                frame.pts = number
                frame.time_base = 1 / rate
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
        except av.error.ExternalError as error:
            raise ValueError(f"{codec} cannot encode {storage.shape}. Write .mkv.") from error


def _images(storage: Storage) -> Iterator[Array]:
    """Yield each frame in uint8. Raise at the end if the frames were on another scale."""
    count, *shape = storage.shape
    room = storage.block_entries(storage.dtype) // int(np.prod(shape))
    peak = outside = 0.0
    for window in windows.tile(storage.shape, (max(min(storage.chunks[0], room), 1), *shape)):
        for number, image in enumerate(storage.read(window), window[0].start):
            image = np.array(image if shape[2:] != [1] else image[..., 0], float, order="C")
            if not np.isfinite(image).all():
                raise ValueError(f"frames[{number}] contains NaN or infinity. Fill those entries.")
            peak = max(peak, float(np.abs(image).max()))
            outside += np.mean((image < -_OVERSHOOT) | (image > 255 + _OVERSHOOT)) / count
            yield np.rint(image.clip(0, 255)).astype(np.uint8)
    if outside > _MOST_FAR_OUTSIDE or (storage.dtype.kind in "fb" and 0 < peak <= _DARKEST_PEAK):
        raise ValueError(
            f"frames reaches {peak:.3g}, but black is 0 and white is 255. Scale it to that range, "
            "as by 255 * frames for 0 to 1. If it is meant as it is, pass "
            "frames.clip(0, 255).astype('uint8')."
        )
