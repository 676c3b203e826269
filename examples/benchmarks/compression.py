"""Bytes at an equal error: io.compress beside SZ3, SPERR and ZFP.

Each peer's setting is bisected until its relative error is just within the bound.
"""

import subprocess
import sys
import tempfile

import imagecodecs
import matplotlib.pyplot as plt
import numpy as np
import pysz
from common import (
    describe_machine,
    find,
    load_mri,
    load_video,
    make_parser,
    print_table,
    race,
    save_figure,
)
from tensorly.datasets import load_indian_pines

from sklearn_tensor import io

ERRORS = (0.1, 0.01, 0.001)
ROUND_TRIP = """
import resource, sys, time, numpy as np, zarr
from sklearn_tensor.io import TuckerCodec
folder, count = sys.argv[1], int(sys.argv[2])
shape, rng = (count * 64, 512, 512), np.random.default_rng(0)
raw = zarr.create_array(f"{folder}/raw", shape=shape, chunks=(64, 128, 128), dtype="f4",
                        compressors=None)
waves = np.sin(np.arange(512)[:, None] / 30 + np.arange(512) ** 2 / 9000).astype("f4")
slabs = [slice(start, start + 64) for start in range(0, shape[0], 64)]
for slab in slabs:
    drift = np.cos(np.arange(slab.start, slab.stop, dtype="f4") / 20)[:, None, None]
    raw[slab] = drift * waves + 0.01 * rng.standard_normal((64, 512, 512), "f4")
codec = TuckerCodec(max_abs_error=0.02)
coded = zarr.create_array(f"{folder}/coded", shape=shape, chunks=raw.chunks, dtype="f4",
                          serializer=codec, compressors=None)
start = time.perf_counter()
for slab in slabs:
    coded[slab] = raw[slab]
middle = time.perf_counter()
worst = max(np.abs(coded[slab] - raw[slab]).max() for slab in slabs)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{raw.nbytes / 1e9:.1f} GB to Zarr in {middle - start:.0f} s and back in "
      f"{time.perf_counter() - middle:.0f} s, at a ratio of "
      f"{raw.nbytes / coded.nbytes_stored():.1f}, within {worst:.4f}, in {peak:.2f} GB of memory")
"""


def tensors(args):
    yield "Indian Pines", load_indian_pines().tensor[: 40 if args.quick else None]
    if args.quick:
        return
    if (scan := load_mri(args)) is not None:
        yield "MRI", scan[15:165, 18:198, 10:160]
    if (news := load_video(args, "news", 30)) is not None:
        yield "news, luma", news @ [0.299, 0.587, 0.114]
    if (path := find(args, "cifar10_test.npz")) is not None:
        yield "CIFAR-10", np.load(path)["X"][:1500]
    z, y, x = np.ogrid[-1:1:128j, -1:1:128j, -1:1:128j]
    radius = np.sqrt(x**2 + 1.3 * y**2 + 0.8 * z**2) + 0.05 * np.sin(9 * x + 7 * y * z)
    yield "a sharp front", np.where(radius < 0.7, 1 + 0.3 * x * y, 0.0)


def three_axes(X):
    """SPERR takes no more. Colour planes are stacked, which suits it better than interleaving."""
    return (
        np.ascontiguousarray(np.moveaxis(X, 3, 0)).reshape(-1, *X.shape[1:3]) if X.ndim > 3 else X
    )


def sz3_encode(X, bound):
    config = pysz.szConfig()
    config.errorBoundMode, config.absErrorBound = pysz.szErrorBoundMode.ABS, bound
    return pysz.sz.compress(X, config)[0]


#: Encoders of a tensor at about this error in each entry, and decoders.
PEERS = {
    "SZ3": (sz3_encode, lambda data, X: pysz.sz.decompress(data, X.dtype, X.shape)[0]),
    "SPERR": (
        lambda X, size: imagecodecs.sperr_encode(X, 20 * np.log10(np.ptp(X) / size), "psnr"),
        lambda data, X: imagecodecs.sperr_decode(data),
    ),
    "ZFP": (
        lambda X, size: imagecodecs.zfp_encode(X, size, mode=imagecodecs.ZFP.MODE.FIXED_ACCURACY),
        lambda data, X: imagecodecs.zfp_decode(data),
    ),
}


def error_of(X, other):
    return np.linalg.norm(X.astype(float) - other.reshape(X.shape)) / np.linalg.norm(
        X.astype(float)
    )


def bisected(peer, X, error):
    """The loosest setting within the error."""
    (encode, decode), rms = PEERS[peer], np.sqrt(np.mean(np.square(X, dtype=float)))
    low, high = (
        0.5 * error * rms,
        min(300 * error * rms, np.ptp(X) * (0.9 if peer == "SPERR" else 64)),
    )
    for _ in range(10):
        middle = float(np.sqrt(low * high))
        is_within = error_of(X, decode(encode(X, middle), X)) <= error
        low, high = (middle, high) if is_within else (low, middle)
    return float(low)


def compare(X, error):
    """The ratio of each, and our times over SPERR's."""
    flat = three_axes(X)
    settings = {peer: bisected(peer, flat, error) for peer in PEERS}
    sizes = {peer: len(PEERS[peer][0](flat, setting)) for peer, setting in settings.items()}
    encode, decode = PEERS["SPERR"]
    there, data = race(
        {
            "ours": lambda: io.compress(X, max_error=error),
            "SPERR": lambda: encode(flat, settings["SPERR"]),
        },
        rounds=3,
    )
    back, results = race(
        {"ours": lambda: io.decompress(data["ours"]), "SPERR": lambda: decode(data["SPERR"], flat)},
        rounds=3,
    )
    assert error_of(X, results["ours"]) <= error
    ratios = {
        name: X.nbytes / size for name, size in ({"compress": len(data["ours"])} | sizes).items()
    }
    return ratios, [times["ours"] / times["SPERR"] for times in (there, back)]


def relative_bounds(args, cases):
    figure, axes = plt.subplots(
        1, len(cases), figsize=(11, 2.8), squeeze=False, layout="constrained"
    )
    rows = []
    for ax, (name, X) in zip(axes[0], cases.items(), strict=True):
        found = [compare(X, error) for error in ERRORS]
        for error, (ratios, times) in zip(ERRORS, found, strict=True):
            ours, *others = ratios.values()
            figures = [f"{x:.2f}" for x in (ours / max(others), *times)]
            rows.append([f"{name}, {error}", *(f"{r:.1f}" for r in ratios.values()), *figures])
        for method in ratios:
            ax.loglog(ERRORS, [X.nbytes / each[method] for each, _ in found], "o-", label=method)
        ax.set(title=name, xlabel="relative error")
    axes[0, 0].set_ylabel("bytes")
    axes[0, 0].legend()
    header = ["Data, error", *ratios, "lead", "encoding over SPERR's", "decoding"]
    print_table("Ratio to float32", header, rows)
    save_figure(figure, args, "compression.png")


def absolute_bounds(cases):
    rows = []
    for name, X in cases.items():
        bounds = [float(share * np.ptp(X)) for share in (0.03, 0.01, 0.001)]
        ours = [len(io.compress(X, max_abs_error=bound)) for bound in bounds]
        theirs = [min(len(sz3_encode(Y, bound)) for Y in (X, three_axes(X))) for bound in bounds]
        rows.append([name, *(f"{a / b:.2f}" for a, b in zip(theirs, ours, strict=True))])
    title = "SZ3's bytes over ours, at a bound on every entry of this share of the range"
    print_table(title, ["Data", 0.03, 0.01, 0.001], rows)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parts = ["relative", "absolute", "zarr"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    describe_machine()
    if "zarr" in arguments.only:  # First, and in a process of its own, for its peak memory.
        with tempfile.TemporaryDirectory() as folder:
            slabs = "1" if arguments.quick else "32"
            subprocess.run([sys.executable, "-c", ROUND_TRIP, folder, slabs], check=True)
    data_sets = {name: np.ascontiguousarray(X, np.float32) for name, X in tensors(arguments)}
    if "relative" in arguments.only:
        relative_bounds(arguments, data_sets)
    if "absolute" in arguments.only:
        absolute_bounds(data_sets)
