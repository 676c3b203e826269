"""What the benchmarks share: options, data, timing and tables."""

import argparse
import math
import os
import platform
import time
import tracemalloc
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import StratifiedGroupKFold
from threadpoolctl import threadpool_info

from sklearn_tensor.io import read_video


def make_parser(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=folder, help="folder with the videos and image sets")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for plots")
    return parser


def folder(text):
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)


def find(args, name):
    """The path of a data file, or None after saying that its part is skipped."""
    if args.data is not None and (args.data / name).is_file():
        return args.data / name
    print(f"Skipped: the part that needs {name}. Pass --data with a folder that holds it.")
    return None


def load_video(args, name, max_frames=None):
    path = find(args, f"{name}_cif.mp4")
    return None if path is None else read_video(path, max_frames=max_frames).astype(float)


def load_mri(args):
    if (path := find(args, "ch2.nii.gz")) is None:
        return None
    import nibabel

    return np.ascontiguousarray(nibabel.load(path).get_fdata())


def load_images(args, name):
    """An image set, shuffled, since the files are sorted by class."""
    path = find(args, name)
    if path is None:
        return None
    with np.load(path) as archive:
        return np.random.default_rng(0).permutation(archive["X"]).astype(float)


def labelled_sets(args, *folders):
    """The name, X, y and groups of each set in these folders of --data; with --quick, digits."""
    if args.quick:
        yield "digits", load_digits().images[:200], load_digits().target[:200], np.arange(200)
    elif args.data is None:
        print(f"Skipped: the sets in {' and '.join(folders)}. Pass --data.")
    else:
        for path in (p for name in folders for p in sorted((args.data / name).glob("*.npz"))):
            with np.load(path) as archive:
                yield path.stem, archive["X"].astype(float), archive["y"], archive["groups"]


def grouped_folds(X, y, groups, seed):
    return list(StratifiedGroupKFold(3, shuffle=True, random_state=seed).split(X, y, groups))


def describe_machine():
    libraries = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    blas = {
        f"{entry['internal_api']} ({entry.get('architecture')}, {entry['num_threads']} threads)"
        for entry in libraries
    }
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, NumPy {np.__version__}, {', '.join(blas)}"
    )
    if "OPENBLAS_CORETYPE" in os.environ:
        print("OPENBLAS_CORETYPE is set, which may select a slow kernel. Unset it for timings.")


def timed(function):
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def settle():
    """Give each contender the same start.

    SciPy's BLAS threads spin after a call, and would slow the next one, so wait for them.
    Idle cores are slow to wake, which would inflate short times, so wake them.
    """
    time.sleep(0.15)
    square, end = np.ones((300, 300)), time.perf_counter() + 0.03
    while time.perf_counter() < end:
        square @ square


def race(contenders, rounds, patience=math.inf):
    """Best time and last result of each function, run in turns.

    One that has used up `patience` seconds sits out the remaining rounds.
    """
    times, results = {name: [] for name in contenders}, {}
    for _ in range(rounds):
        for name, function in contenders.items():
            if sum(times[name]) < patience:
                settle()
                results[name], seconds = timed(function)
                times[name].append(seconds)
    return {name: min(seconds) for name, seconds in times.items()}, results


def peak_bytes(function):
    """The most memory that Python and NumPy held for a call."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def print_table(title, header, rows):
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for first, *rest in cells:
        right = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print(first.ljust(widths[0]), *right, sep="  ", flush=True)


def save_figure(figure, args, name):
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / name, dpi=110)
    print(f"Wrote {args.out / name}")
