"""Writing an array as a video file."""

import os
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._validation.data import check_data
from sklearn_tensor._warnings import warn
from sklearn_tensor.io._files import atomic_write
from sklearn_tensor.io._video.backend import FULL_RANGE, LIMITED_RANGE, import_av


class _Format(NamedTuple):
    muxer: str
    codec: str
    #: The pixel formats for RGB and for grey frames.
    colour: str
    grey: str
    options: Mapping[str, str] = {}


# 4:4:4 takes odd sizes and keeps each pixel's own colour, where 4:2:0 does neither.
_YUV = "yuv444p"
# Finer than the encoders' defaults, which smooth away detail and would pass for denoising.
_H264 = {"crf": "10", "x264-params": "psy=0"}
_VP9 = {"crf": "4", "b": "0", "cpu-used": "4", "row-mt": "1"}
# Later versions of FFV1 cut a frame into slices, and so refuse one that is a pixel wide.
_FFV1 = {"level": "1"}
_FORMATS = {
    ".mp4": _Format("mp4", "libx264", _YUV, _YUV, _H264),
    ".m4v": _Format("mp4", "libx264", _YUV, _YUV, _H264),
    ".mov": _Format("mov", "libx264", _YUV, _YUV, _H264),
    ".webm": _Format("webm", "libvpx-vp9", _YUV, _YUV, _VP9),
    ".mkv": _Format("matroska", "ffv1", "bgr0", "gray", _FFV1),
    ".avi": _Format("avi", "ffv1", "bgr0", "gray", _FFV1),
    ".y4m": _Format("yuv4mpegpipe", "rawvideo", _YUV, "gray"),
}
# FFmpeg's number for the BT.601 matrix, which is implied where a file cannot state one.
_BT601 = 6
# Matroska and WebM count time in milliseconds, so faster frames would share a time.
_FPS_RANGE = "[0.001, 1000]"
# Enough for the broadcast rates, such as 30000/1001.
_RATE_DENOMINATOR = 1001
# A grey clip 3 pixels wide is likelier one RGB image if its other axes are this long.
_LEAST_IMAGE_SIDE = 16


def write_video(path: str | os.PathLike[str], frames: Any, *, fps: float = 25) -> None:
    """Write grey or RGB frames of any size as a video file. It needs the extra ``video``.

    An earlier file is replaced only when the new one is complete, and its mode and owner
    are kept. :doc:`/video` compares the formats.

    Parameters
    ----------
    path : str or path-like
        Its ending picks the format: ``.mkv`` and ``.avi`` are lossless, ``.y4m`` is
        uncompressed, and ``.mp4``, ``.m4v``, ``.mov`` and ``.webm`` are lossy.
    frames : array-like of shape (n_frames, height, width[, 1 or 3])
        From 0 for black to 255 for white, as :func:`read_video` returns them. Values are
        rounded and clipped. An array on disk is read a few frames at a time.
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
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        rule = f"its ending picks the format. Use one of {', '.join(_FORMATS)}."
        raise parameters.refuse("path", str(path), rule)
    rate = _rate(parameters.real("fps", fps, _FPS_RANGE))
    storage = check_data(frames, "frames", min_ndim=0)
    _check_shape(storage.shape)
    av = import_av("write_video")
    form = _FORMATS[path.suffix.lower()]
    if form.codec not in av.codecs_available:
        raise ValueError(
            f"{path.name} needs the encoder {form.codec}, which this build of PyAV lacks. Use "
            "the ending .mkv, or install PyAV from PyPI."
        )
    with atomic_write(path) as file:
        try:
            _encode(av, file, form, _images(storage), storage.shape, rate)
        except av.FFmpegError as error:
            if isinstance(error, OSError | MemoryError):
                raise
            raise ValueError(
                f"{form.codec} cannot encode frames of shape {storage.shape} at fps={fps}: "
                f"{error.strerror}. Use another ending; .mkv and .y4m take the most sizes."
            ) from error


def _rate(fps: float) -> Fraction:
    if fps < 1:
        return 1 / _rate(1 / fps)
    return Fraction(fps).limit_denominator(_RATE_DENOMINATOR)


def _check_shape(shape: Shape) -> None:
    if len(shape) == 3 and shape[2] == 3 and min(shape[:2]) >= _LEAST_IMAGE_SIDE:
        warn(
            f"frames has shape {shape}, so it is written as {shape[0]} grey frames, 3 pixels "
            "wide. If it is one RGB image, pass frames[None].",
        )
    if len(shape) >= 3 and shape[3:] in ((), (1,), (3,)):
        return
    remedy = "Select or reshape the axes to one of these."
    if len(shape) == 2:
        remedy = "For a single frame, pass frames[None]."
    elif shape[3:] == (4,):
        remedy = "Drop an alpha channel with frames[..., :3]."
    elif len(shape) == 4 and shape[1] in (1, 3):
        remedy = "Move the channels last with np.moveaxis(frames, 1, -1)."
    raise ValueError(
        f"frames has shape {shape}, but it must be (n_frames, height, width) for grey or "
        f"(n_frames, height, width, 3) for RGB. {remedy}"
    )


def _images(storage: Storage) -> Iterator[Array]:
    """Each frame in uint8. A chunk's frames are read together, as far as a block holds them."""
    frame_shape = storage.shape[1:]
    room = storage.block_entries(storage.dtype) // int(np.prod(frame_shape))
    step = max(min(storage.chunks[0], room), 1)
    low = np.inf
    high = -np.inf
    for window in windows.tile(storage.shape, (step, *frame_shape)):
        for number, image in enumerate(storage.read(window), window[0].start):
            if not np.isfinite(image).all():
                raise ValueError(
                    f"frames[{number}] contains NaN or infinity, which has no colour. Fill "
                    "those entries first, for example with np.nan_to_num."
                )
            low = min(low, float(image.min()))
            high = max(high, float(image.max()))
            if image.dtype != np.uint8:
                image = np.rint(image.astype(np.float64).clip(0, 255))
            yield np.ascontiguousarray(image, np.uint8)
    _warn_of_scale(storage.dtype.kind, low, high)


def _warn_of_scale(kind: str, low: float, high: float) -> None:
    if kind in "fb" and low >= 0 and 0 < high <= 1:
        effect = "the video is black. Pass 255 * frames"
    elif kind in "iu" and high > 255:
        effect = f"all above it is clipped. Pass frames * (255 / {high:.0f})"
    else:
        return
    warn(f"frames lies within [{low:g}, {high:g}], but white is 255, so {effect}.")


def _encode(
    av: Any, file: BinaryIO, form: _Format, images: Iterable[Array], shape: Shape, rate: Fraction
) -> None:
    is_grey = shape[3:] != (3,)
    pixels = form.grey if is_grey else form.colour
    with av.open(file, "w", form.muxer) as container:
        stream = container.add_stream(form.codec, rate=rate, options=dict(form.options))
        codec = stream.codec_context
        codec.height, codec.width = shape[1:3]
        codec.pix_fmt = pixels
        codec.color_range = LIMITED_RANGE if pixels == _YUV else FULL_RANGE
        target = {"format": pixels, "dst_color_range": codec.color_range}
        if pixels == _YUV:
            codec.colorspace = _BT601
            target["dst_colorspace"] = "ITU601"
        converter = av.video.reformatter.VideoReformatter()
        for number, image in enumerate(images):
            if is_grey:
                frame = av.VideoFrame.from_ndarray(image.reshape(shape[1:3]), format="gray")
            else:
                frame = av.VideoFrame.from_ndarray(image, format="rgb24")
            frame = converter.reformat(frame, src_color_range=FULL_RANGE, **target)
            frame.pts = number
            frame.time_base = 1 / rate
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
