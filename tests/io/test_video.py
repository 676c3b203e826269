import os
import struct
import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pytest

from sklearn_tensor._tensor import memory
from sklearn_tensor.io import read_video, write_video
from tests.io.video import COLOURS, HEIGHT, WIDTH, bt601, decode, noise


def planes(colour, chroma_share, dtype=np.uint8):
    counts = [WIDTH * HEIGHT, *[int(WIDTH * HEIGHT * chroma_share)] * 2]
    return np.repeat(colour, counts).astype(dtype).tobytes()


def assert_colours(video, tolerance=3):
    assert (video.shape, video.dtype) == ((3, HEIGHT, WIDTH, 3), np.uint8)
    assert np.abs(video - bt601(COLOURS)[:, None, None]).max() <= tolerance


@pytest.fixture
def raw(tmp_path):
    path = tmp_path / "clip.yuv"
    path.write_bytes(b"".join(planes(colour, 1 / 4) for colour in COLOURS))
    return path


def test_raw_i420(raw):
    assert_colours(read_video(raw, size=(WIDTH, HEIGHT)))
    assert len(read_video(str(raw), size=[WIDTH, HEIGHT], max_frames=2)) == 2


@pytest.mark.parametrize(
    ("layout", "share", "gain", "dtype"),
    [("420jpeg", 1 / 4, 1, "u1"), ("444", 1, 1, "u1"), ("444p10", 1, 4, "<u2")],
)
def test_y4m(layout, share, gain, dtype, tmp_path):
    path = tmp_path / "odd: name%d.y4m"
    header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1 Ip A1:1 C{layout}\n".encode()
    path.write_bytes(
        header + b"".join(b"FRAME\n" + planes(gain * c, share, dtype) for c in COLOURS)
    )
    assert_colours(read_video(path))
    with pytest.raises(ValueError, match="Leave size as None"):
        read_video(path, size=(8, 8))
    assert len(read_video(path, max_frames=2)) == 2


def test_compressed_video(tmp_path):
    with av.open(tmp_path / "clip.mp4", "w") as container:
        stream = container.add_stream("mpeg4", rate=25, width=WIDTH, height=HEIGHT)
        for colour in bt601(COLOURS).round().astype(np.uint8):
            image = np.tile(colour, (HEIGHT, WIDTH, 1))
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="rgb24")))
        container.mux(stream.encode())
    assert_colours(read_video(tmp_path / "clip.mp4"), tolerance=6)


def test_raw_video_needs_the_right_size(raw):
    with pytest.raises(ValueError, match=r"Pass size=\(width, height\)"):
        read_video(raw)
    with pytest.raises(ValueError, match="no whole number"):
        read_video(raw, size=(30, 16))
    with pytest.raises(ValueError, match="max_frames"):
        read_video(raw, size=(WIDTH, HEIGHT), max_frames=0)


@pytest.mark.parametrize("name", ["notes.txt", "notes.mp4", "notes.y4m"])
@pytest.mark.parametrize("content", [b"", b"no video here\n" * 500])
def test_files_that_are_no_video(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match="cannot be read as a video"):
        read_video(tmp_path / name)


def test_only_the_named_local_file_is_opened(tmp_path):
    header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1\nFRAME\n".encode()
    (tmp_path / "clip.y4m").write_bytes(header + planes(COLOURS[0], 1 / 4))
    for missing in (tmp_path / "missing.mp4", f"file:{tmp_path / 'clip.y4m'}"):
        with pytest.raises(FileNotFoundError, match="local files"):
            read_video(missing)
    (tmp_path / "list.ffconcat").write_text("ffconcat version 1.0\nfile clip.y4m\n")
    with pytest.raises(ValueError, match="cannot be read as a video"):
        read_video(tmp_path / "list.ffconcat")


def encode(path, codec, images, options=None, times=None, sound=0):
    """Frames at `times`, in 25ths of a second, beside `sound` seconds of silence."""
    with av.open(path, "w", options=options) as container:
        height, width = images.shape[1:3]
        stream = container.add_stream(codec, rate=25)
        encoder = stream.codec_context
        encoder.width, encoder.height = width, height
        pixels = {"gif": "rgb8", "apng": "rgb24", "png": "rgb24", "mjpeg": "yuvj420p"}
        encoder.pix_fmt, encoder.gop_size = pixels.get(codec, "yuv420p"), 10
        if sound:
            audio = container.add_stream("aac" if path.suffix == ".mp4" else "mp3", rate=44100)
        for time, image in zip(times or range(len(images)), images, strict=True):
            frame = av.VideoFrame.from_ndarray(image, format="rgb24")
            frame.pts, frame.time_base = time, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
        if sound:
            samples = np.zeros((1, 44100 * sound), np.float32)
            silence = av.AudioFrame.from_ndarray(samples, format="fltp", layout="mono")
            silence.sample_rate, silence.pts = 44100, 0
            container.mux(audio.encode(silence) + audio.encode())
    return path


@pytest.fixture
def room_for(monkeypatch):
    def limit(frames):
        def check_fits(shape, dtype, what, remedy):
            if shape[0] > frames:
                raise MemoryError(f"{shape} {remedy}")

        monkeypatch.setattr(memory, "check_fits", check_fits)

    return limit


@pytest.mark.parametrize("name", ["a.mov", "a.avi", "a.mkv", "a.ts", "a.y4m"])
def test_a_long_clip_is_refused(name, tmp_path, room_for):
    path = encode(tmp_path / name, "rawvideo" if name == "a.y4m" else "mpeg4", noise(600))
    room_for(100)
    with pytest.raises(MemoryError, match="Pass max_frames"):
        read_video(path)
    assert len(read_video(path, max_frames=100)) == 100


PEAK_OVER_SIZE = """
import pathlib, sys
from sklearn_tensor.io import read_video

def peak():
    status = pathlib.Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])

read_video(sys.argv[1], max_frames=1)
before = peak()
size = read_video(sys.argv[1]).nbytes
print((peak() - before) / size)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak of memory from /proc.")
def test_frames_are_held_once(tmp_path):
    """By resident memory: tracemalloc counts an array twice while NumPy 2.5 enlarges it."""
    path = encode(tmp_path / "a.mkv", "mpeg4", np.full((100, 480, 640, 3), 99, np.uint8))
    printed = subprocess.check_output([sys.executable, "-c", PEAK_OVER_SIZE, path])
    assert 0.9 < float(printed) < 1.6  # It grows by halves.


def with_matrix(path, a, b, c, d):
    content = bytearray(path.read_bytes())
    entries = [round(2**16 * entry) for entry in (a, b, 0, c, d, 0, 0, 0)]
    struct.pack_into(">9i", content, content.rindex(b"tkhd") + 44, *entries, 2**30)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    "matrix",
    [m for s in (1, -1) for t in (1, -1) for m in [(s, 0, 0, t), (0, s, t, 0)]],
    ids=str,
)
def test_rotations_and_mirrors(matrix, tmp_path):
    images = noise(2)
    path = with_matrix(encode(tmp_path / "a.mov", "png", images), *matrix)
    # QuickTime's definition: a point (x, y) goes to (x, y) @ matrix.
    y, x = np.indices((HEIGHT, WIDTH))
    to = np.stack([x, y], axis=-1) @ np.reshape(matrix, (2, 2))
    to -= to.min(axis=(0, 1))
    video = read_video(path)
    assert video.size == images.size and video.flags.c_contiguous
    np.testing.assert_array_equal(video[:, to[..., 1], to[..., 0]], images)
    for size in [(WIDTH, HEIGHT), video.shape[2:0:-1]]:
        assert read_video(path, size=size).shape == video.shape


def tiff(order, kinds, description=b"a plain picture"):
    """Grey pages of 4 by 4 pixels, each with its subfile type."""
    content = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 88)
    content += bytes(range(16)) + description.ljust(64, b"\0")
    for number, kind in enumerate(kinds, 1):
        tags = {254: kind, 256: 4, 257: 4, 258: 8, 262: 1, 270: 24, 273: 8, 278: 4, 279: 16}
        content += struct.pack(order + "H", len(tags))
        for tag, value in tags.items():
            content += struct.pack(order + "HHII", tag, *((2, 64) if tag == 270 else (4, 1)), value)
        content += struct.pack(order + "I", len(content) + 4 if number < len(kinds) else 0)
    return content


def test_a_tiff_stack_is_refused(tmp_path):
    (tmp_path / "a.tif").write_bytes(tiff("<", [0, 0]))
    with pytest.raises(ValueError, match="tifffile"):
        read_video(tmp_path / "a.tif")


def test_a_file_that_lacks_frames_of_its_index_is_refused(tmp_path):
    path = encode(tmp_path / "a.mp4", "libx264", noise(40, 32, 64), {"movflags": "faststart"})
    whole = decode(path)
    os.truncate(path, path.stat().st_size * 3 // 4)
    with pytest.raises(ValueError, match="cut short"):
        read_video(path)
    np.testing.assert_array_equal(read_video(path, max_frames=5), whole[:5])


@pytest.mark.parametrize("ending", ["mp4", "mov", "mkv", "avi", "flv"])
@pytest.mark.parametrize(("times", "sound"), [([0, 1, 2, 30, 31, 200], 0), (range(6), 2)])
def test_whole_files_raise_no_alarm(ending, times, sound, tmp_path):
    codec = "flv" if ending == "flv" else "mpeg4"
    path = encode(tmp_path / f"a.{ending}", codec, noise(6), times=times, sound=sound)
    assert len(read_video(path)) == 6


@pytest.mark.parametrize("ending", ["mp4", "mkv", "y4m"])
@pytest.mark.parametrize("fps", [12, 30000 / 1001])
def test_the_frame_rate_comes_back(ending, fps, tmp_path):
    write_video(tmp_path / f"a.{ending}", noise(8), fps=fps)
    assert read_video(tmp_path / f"a.{ending}", return_fps=True)[1] == pytest.approx(fps, rel=1e-3)
