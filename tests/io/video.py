"""What the tests of reading and of writing video share."""

import av
import numpy as np

WIDTH, HEIGHT = 32, 16
# Y, Cb and Cr of three plain frames.
COLOURS = np.array([[81, 90, 240], [145, 54, 34], [120, 170, 110]])


def bt601(colours):
    """The standard's own formula, from limited-range YCbCr to RGB."""
    luma, blue, red = ((colours - [16, 128, 128]) / [219, 224, 224]).T
    r, b = luma + 1.402 * red, luma + 1.772 * blue
    return 255 * np.stack([r, (luma - 0.299 * r - 0.114 * b) / 0.587, b], axis=1).clip(0, 1)


def noise(count, height=HEIGHT, width=WIDTH):
    return np.random.default_rng(0).integers(0, 256, (count, height, width, 3), dtype=np.uint8)


def decode(path):
    with av.open(path) as container:
        return np.stack([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])
