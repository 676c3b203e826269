"""`denoise` and `impute` on a whole clip, from a memmap to a memmap.

Memory is the most that Python and NumPy held, without the page cache.
"""

import tempfile

import numpy as np
from common import describe_machine, find, make_parser, peak_bytes, timed

from sklearn_tensor import denoise, impute
from sklearn_tensor.io import read_video


def stored(folder, name, shape):
    return np.lib.format.open_memmap(f"{folder}/{name}.npy", "w+", np.float32, shape)


def measured(name, function):
    peak, seconds = timed(lambda: peak_bytes(function))
    print(f"{name}: {seconds:.1f} s, {peak / 1e9:.2f} GB", flush=True)


def gap_error(clean, X, filled):
    return np.sqrt(np.mean((filled - clean)[np.isnan(X)] ** 2))


def run(clean, folder):
    rng = np.random.default_rng(0)
    X, out, other = (stored(folder, name, clean.shape) for name in ("X", "out", "other"))
    for frame, picture in zip(X, clean, strict=True):
        frame[...] = picture + rng.normal(0, 25, picture.shape)
    tenth = slice(len(X) // 10)
    measured("denoise, a tenth", lambda: denoise(X[tenth], effort="medium", out=out[tenth]))
    measured("denoise", lambda: denoise(X, out=out))
    print(f"With n_jobs=2: {timed(lambda: denoise(X, n_jobs=2, out=other))[1]:.1f} s,", end=" ")
    print("equal" if all(map(np.array_equal, out, other)) else "different")
    for frame, picture in zip(X, clean, strict=True):
        frame[...] = np.where(rng.random(picture.shape) < 0.5, np.nan, picture)
    measured("impute", lambda: impute(X, out=out))
    crop = np.s_[len(X) // 3 : len(X) // 3 + 40, 64:192, 112:240]
    errors = [gap_error(clean[crop], X[crop], Z) for Z in (out[crop], impute(np.array(X[crop])))]
    print(f"Its error on a crop, over that of the crop alone: {errors[0] / errors[1]:.2f}")


if __name__ == "__main__":
    args = make_parser(__doc__).parse_args()
    describe_machine()
    if (path := find(args, "news_cif.mp4")) is not None:
        with tempfile.TemporaryDirectory() as folder:
            run(read_video(path, max_frames=10 if args.quick else None), folder)
