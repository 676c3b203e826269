"""The video stream of a local file: how many frames it has, and all of them or an error."""

import errno
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor._tensor import memory
from sklearn_tensor._typing import Shape
from sklearn_tensor.io._video import lengths
from sklearn_tensor.io._video.backend import import_av

# FFmpeg can show a text file as a film of a terminal.
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}
# Their frames are all of one length, so the file's length gives the count.
_UNCOMPRESSED = {"rawvideo", "yuv4mpegpipe"}
# Their header lists every frame.
_INDEXED = {"mov,mp4,m4a,3gp,3g2,mj2", "avi"}
# FFmpeg does not mark their last packet as corrupt when only a part of it is there.
_HIDE_PARTIAL_FRAMES = {"asf", "gif"}
# Memory is checked once in this many packets, as a check costs more than a packet.
_PACKETS_PER_CHECK = 256


@contextmanager
def opened(path: Path, raw_size: tuple[int, int] | None) -> Iterator["Source"]:
    av = import_av("read_video")
    # Python opens the file, and FFmpeg may open nothing: a playlist could name any URL.
    options = {"protocol_whitelist": "none"}
    if raw_size:
        options |= {"video_size": "{}x{}".format(*raw_size), "pixel_format": "yuv420p"}
    demuxer = "rawvideo" if raw_size else None
    try:
        with (
            path.open("rb") as file,
            av.open(file, "r", demuxer, container_options=options) as container,
        ):
            yield Source(av, container, path)
    except (av.FFmpegError, OSError) as error:
        # FFmpeg also probes a very short file by seeking to before its start.
        if not isinstance(error, av.FFmpegError) and error.errno != errno.EINVAL:
            raise
        raise not_a_video(path, str(error.strerror)) from error


def not_a_video(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"{path.name} cannot be read as a video: {cause}. Check that it is complete and plays; "
        "raw I420 video needs the ending .yuv and size=(width, height)."
    )


def checked(shape: Shape) -> Shape:
    memory.check_fits(shape, np.dtype(np.uint8), "The video", "Pass max_frames.")
    return shape


class Source:
    """It can be read once, by `count` or by `frames`."""

    def __init__(self, av: Any, container: Any, path: Path) -> None:
        self._av = av
        self._container = container
        self._path = path
        self._format = container.format.name
        cover = av.stream.Disposition.attached_pic
        streams = [stream for stream in container.streams.video if not stream.disposition & cover]
        if not streams or self._format in _TEXT_FORMATS:
            raise not_a_video(path, "it has no video stream")
        # An animated image may put a still before its frames.
        self._stream = next((stream for stream in streams if stream.frames != 1), streams[0])
        if self._stream.codec_context is None:
            raise not_a_video(path, "PyAV has no decoder for its codec")
        self.size = (self._stream.codec_context.width, self._stream.codec_context.height)

    def count(self, most: int) -> int:
        """The number of frames up to `most`, without decoding. A decoder may differ a little."""
        stream = self._stream
        if self._format in _UNCOMPRESSED and stream.duration:
            return min(stream.duration, most)
        if self._format in _INDEXED and stream.frames and len(stream.index_entries) > 1:
            return min(sum(not entry.is_discard for entry in stream.index_entries), most)
        # A duration overstates the count if the rate varies or the sound goes on. So it is
        # believed only once the packets have shown that the clip is too long.
        seconds = (self._container.duration or 0) / self._av.time_base
        estimate = round(seconds * (stream.average_rate or 0))
        count = 0
        try:
            for packet in self._container.demux(stream):
                count += bool(packet.size) and not packet.is_discard
                if count >= most:
                    break
                if count % _PACKETS_PER_CHECK == 0 and count < estimate:
                    checked((count, *self.size[::-1], 3))
        except self._av.FFmpegError:
            pass  # Decoding reports it, if it gets that far.
        except MemoryError:
            return min(estimate, most)
        return count

    def frames(self) -> Iterator[Any]:
        length = self._path.stat().st_size
        listed = self._stream.index_entries if self._format in _INDEXED else ()
        lists_more = any(entry.pos + entry.size > length for entry in listed)
        cut = lists_more or lengths.is_cut_short(self._path, self._format)
        packets = self._container.demux(self._stream)
        if cut and self._format in _HIDE_PARTIAL_FRAMES:
            packets = (packet for packet, later in itertools.pairwise(packets) if later.size)
        count = end = 0
        try:
            for packet in packets:
                # A decoder would patch up a partial frame, and skip those that are lost.
                if cut and (packet.is_corrupt or not packet.size):
                    break
                if packet.pos is not None:
                    end = packet.pos + packet.size
                for frame in packet.decode():
                    count += 1
                    yield frame
        except self._av.FFmpegError as error:
            if not cut:
                raise
            raise self._cut_short(count) from error
        if self._format == "yuv4mpegpipe" and 0 < end < length:
            raise self._cut_short(count, "it ends in the middle of a frame")
        if cut:
            raise self._cut_short(count)

    def _cut_short(self, count: int, cause: str = "it is shorter than it states") -> ValueError:
        partly = f", or pass max_frames={count} to read the frames before that" if count else ""
        return ValueError(
            f"{self._path.name} is cut short: {cause}. Get the complete file{partly}."
        )
