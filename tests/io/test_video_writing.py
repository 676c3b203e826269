from fractions import Fraction

import av
import numpy as np
import pytest

from sklearn_tensor.io import read_video, write_video
from tests.io.video import COLOURS, bt601, noise


@pytest.mark.parametrize("ending", ["mp4", "m4v", "MOV", "webm", "mkv", "avi", "y4m"])
@pytest.mark.parametrize("shape", [(3, 16, 32), (3, 17, 31), (1, 1, 1), (2, 7, 1)], ids=str)
@pytest.mark.parametrize("channels", [slice(None), slice(1), 0], ids=["RGB", "one", "grey"])
def test_round_trip(ending, shape, channels, tmp_path):
    frames = noise(*shape)[..., channels]
    write_video(tmp_path / f"a.{ending}", frames)
    video = read_video(tmp_path / f"a.{ending}")
    assert video.shape == (*shape, 3)
    error = np.abs(video - frames.reshape(*shape, -1).astype(int)).mean()
    assert error <= {"mkv": 0, "avi": 0, "y4m": 1}.get(ending, 5)


def test_written_colours_follow_the_standard(tmp_path):
    write_video(tmp_path / "a.y4m", bt601(COLOURS)[:, None, None])
    header, *frames = (tmp_path / "a.y4m").read_bytes().split(b"FRAME\n")
    assert b"C444" in header and b"LIMITED" in header
    assert np.abs([list(frame) for frame in frames] - COLOURS).max() <= 1


@pytest.mark.parametrize("ending", ["mp4", "mov", "webm", "mkv", "avi", "y4m"])
@pytest.mark.parametrize("fps", [0.5, 12.5, 30000 / 1001, Fraction(24000, 1001)])
def test_frame_rate(ending, fps, tmp_path):
    write_video(tmp_path / f"a.{ending}", noise(5), fps=fps)
    with av.open(tmp_path / f"a.{ending}") as container:
        times = [frame.time for frame in container.decode(video=0)]
    np.testing.assert_allclose(times, np.arange(5) / float(fps), atol=1e-3)


def test_floats_are_rounded_and_clipped(tmp_path):
    write_video(tmp_path / "a.mkv", [[[-100, 0.4, 0.6, 99.7, 255.4, 300]]])
    assert read_video(tmp_path / "a.mkv")[0, 0, :, 0].tolist() == [0, 0, 1, 100, 255, 255]


@pytest.mark.parametrize(
    "frames",
    [
        noise(2) / 255,
        noise(2) / 200 - 0.1,
        noise(2).astype(np.uint16) * 16,
        noise(2) * 4.0,
        noise(2) > 9,
    ],
)
def test_frames_on_another_scale_are_refused(frames, tmp_path):
    with pytest.raises(ValueError, match="white is 255"):
        write_video(tmp_path / "a.mkv", frames)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
def test_a_fade_from_black_gets_no_warning(tmp_path):
    write_video(tmp_path / "a.mkv", noise(3) * np.array([0, 0.001, 1])[:, None, None, None])


def test_stored_frames_are_read_one_at_a_time(tmp_path):
    frames, reads = noise(9), []

    class Stored:
        shape, dtype, ndim = frames.shape, frames.dtype, frames.ndim

        def __getitem__(self, window):
            reads.append(frames[window].size)
            return frames[window]

    write_video(tmp_path / "a.mkv", Stored())
    assert max(reads) == frames[0].size
    np.testing.assert_array_equal(read_video(tmp_path / "a.mkv"), frames)


@pytest.mark.parametrize(
    ("name", "frames", "fps", "message"),
    [
        ("a.mp4", np.concatenate([noise(3), noise(1) * np.nan]), 25, r"frames\[3\] contains NaN"),
        ("a.mp4", np.full((1, 4, 4), np.inf), 25, "infinity"),
        ("a.mp4", np.ma.masked_less(noise(2), 9), 25, "masked"),
        ("a.mp4", np.zeros((4, 4)), 25, r"frames\[None\]"),
        ("a.mp4", np.zeros((2, 8, 8, 4)), 25, "alpha"),
        ("a.mp4", np.zeros((2, 3, 8, 8)), 25, "channels last"),
        ("a.mp4", np.zeros((0, 8, 8)), 25, "empty"),
        ("a.mp4", np.zeros((1, 2, 20000)), 25, "cannot encode"),
        ("a.mp4", noise(1), 0, "fps=0"),
        ("a.mp4", noise(1), "25", "fps='25'"),
        ("a.txt", noise(1), 25, r"Use one of \.mp4"),
    ],
)
def test_a_refusal_leaves_the_earlier_file(name, frames, fps, message, tmp_path):
    (tmp_path / name).write_bytes(b"earlier")
    with pytest.raises(ValueError, match=message):
        write_video(tmp_path / name, frames, fps=fps)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_nothing_deprecated_is_used(tmp_path):
    write_video(tmp_path / "a.mp4", noise(3, 16, 16))
    assert read_video(tmp_path / "a.mp4").shape == (3, 16, 16, 3)
