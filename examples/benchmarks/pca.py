"""The default calls beside PCA on the flattened samples: their time, and the size of the model."""

import pickle
import warnings
from functools import partial

import numpy as np
from common import describe_machine, find, load_images, load_video, make_parser, print_table, race
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

from sklearn_tensor import RBKITucker, RobustTucker, TensorDenoiser


def stored(args, name):
    if args.quick or (path := find(args, name)) is None:
        return None
    with np.load(path) as archive:
        return archive["X"].astype(float)


def shifted_copies(images, count):
    """More pictures than the file has: each is moved by up to two pixels, and dimmed."""
    rng = np.random.default_rng(0)
    chosen = np.resize(images, (count, *images.shape[1:]))
    moved = [np.roll(image, rng.integers(-2, 3, 2), (0, 1)) for image in chosen]
    return np.round(moved * rng.uniform(0.7, 1, (count, 1, 1)))


def cases(args):
    """The name, the samples and a rank."""
    yield "digits", load_digits().images, (20, 6, 6)
    if (clothes := stored(args, "series/fashion.npz")) is not None:
        yield "clothes", shifted_copies(clothes, 10000), (30, 14, 14)
    yield "P300", stored(args, "labelled/p300_s1.npz"), (30, 6, 20)
    if not args.quick:
        yield "faces", load_images(args, "orl_faces.npz"), (30, 24, 24)
        yield "news", load_video(args, "news", 100), (30, 85, 90, 3)


def main():
    args = make_parser(__doc__).parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    defaults, given = [], []
    for name, X, rank in cases(args):
        if X is None:
            continue
        name = f"{name}, {'x'.join(map(str, X.shape))}"
        X = np.ascontiguousarray(X, float)
        rows = X.reshape(len(X), -1)
        fits = {"PCA": partial(PCA().fit, rows)}
        fits["Tucker"] = partial(RBKITucker(random_state=0).fit, X)
        fits["denoiser"] = partial(TensorDenoiser().fit, X)
        seconds, _ = race(fits, 5, patience=5)
        ratios = [f"{seconds[who] / seconds['PCA']:.2f}" for who in ("Tucker", "denoiser")]
        defaults.append([name, f"{1000 * seconds['PCA']:.0f}", *ratios])

        pca = PCA(rank[0], random_state=0)
        tucker = RBKITucker(rank, center=True, random_state=0)
        calls = {"PCA": partial(pca.fit, rows), "ours": partial(tucker.fit, X)}
        calls["PCA's codes"] = partial(pca.transform, rows)
        calls["our codes"] = partial(tucker.transform, X)
        seconds, _ = race(calls, 5, patience=5)
        size = len(pickle.dumps(tucker.without_samples())) / len(pickle.dumps(pca))
        kept = [f"{100 * model.explained_variance_ratio_.sum():.1f}" for model in (tucker, pca)]
        fit = seconds["ours"] / seconds["PCA"]
        transform = seconds["our codes"] / seconds["PCA's codes"]
        given.append(
            [name, rank, f"{fit:.2f}", f"{transform:.2f}", f"{size:.2f}", " / ".join(kept)]
        )
    header = ["", "PCA() in ms", "RBKITucker()", "TensorDenoiser()"]
    print_table("Default fits, time over PCA's", header, defaults)
    header = ["", "rank", "fit", "transform", "size", "variance kept / PCA's"]
    print_table("At a given rank, over PCA with as many components", header, given)
    robust_transform()


def robust_transform():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 4)) @ rng.normal(size=(4, 256)) + rng.normal(0, 0.3, (3000, 256))
    model, pca = RobustTucker(4, random_state=0).fit(rows), PCA(4).fit(rows)
    for name, share in [("no", 0), ("1% of", 0.01)]:
        X = rows + 50 * (rng.random(rows.shape) < share)
        seconds, _ = race({0: partial(model.transform, X), 1: partial(pca.transform, X)}, 5)
        print(
            f"RobustTucker.transform with {name} spikes: {seconds[0] / seconds[1]:.0f} times PCA's"
        )


if __name__ == "__main__":
    main()
