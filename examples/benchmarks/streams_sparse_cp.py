"""IncrementalTucker, sparse input and non-negative CP, each beside its usual peer."""

from functools import partial

import numpy as np
from common import (
    describe_machine,
    find,
    load_video,
    make_parser,
    peak_bytes,
    print_table,
    race,
    timed,
)
from scipy import sparse
from sklearn.decomposition import IncrementalPCA
from tensorly.datasets import load_indian_pines
from tensorly.decomposition import non_negative_parafac_hals

from sklearn_tensor import TKCP, IncrementalTucker, RBKITucker
from sklearn_tensor.metrics import fit_score


def streamed(model, X, size):
    for start in range(0, len(X), size):
        model.partial_fit(X[start : start + size])
    model.transform(X[:1])
    return model


def stream_data(args):
    if (path := find(args, "cifar10_test.npz")) is not None:
        with np.load(path) as archive:
            images = archive["X"][np.argsort(archive["y"], kind="stable")].astype(float)
        yield "CIFAR-10 by class", images[:: 10 if args.quick else 1], (45, 16, 16, 3), 200
    clips = [
        load_video(args, name, 20 if args.quick else 100) for name in ("news", "hall", "flower")
    ]
    if all(clip is not None for clip in clips):
        yield "three videos", np.concatenate(clips)[:, ::2, ::2].copy(), (20, 50, 60, 3), 20


def streams(args):
    rows = []
    for name, X, rank, size in stream_data(args):
        flat = X.reshape(len(X), -1)
        pca, peer = timed(partial(streamed, IncrementalPCA(rank[0]), flat, size))
        peer_fit = fit_score(flat, pca.inverse_transform(pca.transform(flat)))
        for center in (False, True):
            ours, seconds = timed(
                partial(streamed, IncrementalTucker(rank, center=center), X, size)
            )
            whole = RBKITucker(rank, center=center, random_state=0).fit(X)
            fits = [f"{100 * fit:.2f}" for fit in (ours.score(X), whole.score(X), peer_fit)]
            rows.append([name, center, *fits, f"{seconds:.2f}", f"{peer / seconds:.1f}"])
    header = ["Data", "center", "Fit", "whole fit", "IncrementalPCA", "s", "its time over ours"]
    print_table("Streams", header, rows)


def topics(shape, draws):
    """Counts of draws from 20 topics, each a product of Zipf distributions."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(20):
        chances = [1 / np.arange(1, n + 1) for n in shape]
        parts.append(
            [rng.choice(rng.permutation(len(p)), draws // 20, p=p / p.sum()) for p in chances]
        )
    X = sparse.coo_array((np.ones(draws), tuple(np.hstack(parts))), shape=shape)
    X.sum_duplicates()
    return X


def sparse_data(args):
    shape, rows = (300, 300, 100) if args.quick else (10_000, 10_000, 1000), []
    cases = [topics(shape, draws // (50 if args.quick else 1)) for draws in (900_000, 13_000_000)]
    for X in cases:
        fit = partial(RBKITucker(10, random_state=0).fit, X)
        times, models = race({"ours": fit}, rounds=3, patience=5)
        figures = [f"{100 - 100 * models['ours'].relative_error_:.2f}", f"{times['ours']:.2f}"]
        rows.append(["RBKITucker", f"{X.nnz:,}", *figures, f"{peak_bytes(fit) / 1e6:.0f}"])
    try:
        import pyttb
    except ImportError:
        print("Skipped: pyttb, which is not installed.")
    else:
        X = cases[0]
        theirs = pyttb.sptensor(np.transpose(X.coords), X.data[:, None], shape)
        result, seconds = timed(lambda: pyttb.tucker_als(theirs, 10, maxiters=1, printitn=0))
        figures = [f"{100 * result[2]['fit']:.2f}", f"{seconds:.2f}", "-"]
        rows.append(["pyttb.tucker_als, one sweep", f"{X.nnz:,}", *figures])
    print_table(f"Sparse, {shape} at rank 10", ["Method", "entries", "Fit", "s", "MB"], rows)


def positive_cp(args):
    X = np.array(load_indian_pines().tensor[: 30 if args.quick else None], float, order="C")
    times, results = race(
        {
            "TKCP(positive=True)": lambda: TKCP(10, positive=True, random_state=0).fit(X),
            "non_negative_parafac_hals": lambda: non_negative_parafac_hals(X, 10, random_state=0),
        },
        rounds=2,
    )
    ours, theirs = results.values()
    errors = [1 - fit_score(X, each) for each in (ours.reconstruct(), theirs.to_tensor())]
    rows = [
        [n, f"{100 * e:.2f}", f"{t:.2f}"] for (n, t), e in zip(times.items(), errors, strict=True)
    ]
    print_table("Non-negative CP of Indian Pines at rank 10", ["Method", "error, %", "s"], rows)


if __name__ == "__main__":
    parts = {"streams": streams, "sparse": sparse_data, "cp": positive_cp}
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    describe_machine()
    for part in arguments.only:
        parts[part](arguments)
