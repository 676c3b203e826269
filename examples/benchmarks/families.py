"""NonNegativeTucker and Parafac2 beside TensorLy, under the same constraints and its defaults."""

import warnings

import numpy as np
import tensorly
from common import describe_machine, find, make_parser, peak_bytes, print_table, race
from sklearn.datasets import load_digits
from tensorly.datasets import load_indian_pines
from tensorly.decomposition import non_negative_tucker_hals, parafac2
from tensorly.parafac2_tensor import parafac2_to_slices

from sklearn_tensor import TKCP, NonNegativeTucker, Parafac2


def planted_parts(count, rng):
    rank = (5, 4, 6)
    factors = [rng.random(shape) ** 3 for shape in zip((count, 60, 50), rank, strict=True)]
    X = tensorly.tucker_to_tensor((rng.random(rank) ** 2, factors))
    return X + 0.2 * X.std() * rng.normal(size=X.shape)


def planted_runs(count, rng):
    """Four peaks that shift from run to run, together and a little each, and their amounts."""
    spectra = np.random.default_rng(0).random((40, 4)) ** 3
    amounts = rng.uniform(0.2, 2, (count, 4))
    runs = []
    for row in amounts:
        centres = np.array([30, 40, 52, 62]) + rng.uniform(-10, 10) + rng.normal(0, 0.5, 4)
        peaks = np.exp(-(((np.arange(rng.integers(90, 130))[:, None] - centres) / 6) ** 2))
        runs.append(peaks * row @ spectra.T + 0.03 * rng.normal(size=(len(peaks), 40)))
    return runs, amounts


def stored(args, name):
    if args.quick or (path := find(args, name)) is None:
        return None
    with np.load(path) as archive:
        return archive["X"].astype(float)


def tensors(args, rng):
    yield "planted", planted_parts(100, rng), (5, 4, 6)
    if not args.quick:
        yield "Indian Pines", np.asarray(load_indian_pines().tensor, float), (10, 10, 5)
        yield "digits", load_digits().images, (10, 5, 5)
    if (X := stored(args, "factors/hangzhou.npz")) is not None:
        yield "metro", X, (6, 4, 8)


def sample_lists(args, rng):
    """Recordings have time last. Each is cut to a random length."""
    yield "planted", planted_runs(60, rng)[0], 4
    for name, file, rank in [
        ("gestures", "labelled/natops.npz", 4),
        ("speech", "series/vowels.npz", 3),
        ("smartwatch", "series/watch.npz", 3),
    ]:
        if (X := stored(args, file)) is not None:
            lengths = rng.integers(X.shape[2] * 2 // 3, X.shape[2] + 1, len(X))
            yield name, [x.T[:length] for x, length in zip(X, lengths, strict=True)][::4], rank


def compared(name, X, ours, theirs):
    seconds, results = race({"ours": ours, "theirs": theirs}, 3, patience=2)
    errors = [np.linalg.norm(X - result) / np.linalg.norm(X) for result in results.values()]
    ratio = seconds["ours"] / seconds["theirs"]
    return [
        name,
        f"{errors[0]:.4f}",
        f"{errors[0] / errors[1]:.3f}",
        f"{seconds['ours']:.2f}",
        f"{ratio:.3f}",
    ]


def least_correlation(codes, amounts):
    return np.corrcoef(codes.T, amounts.T)[:4, 4:].max(axis=0).min()


def new_runs(rng):
    runs, amounts = planted_runs(120, rng)
    padded = np.array([np.pad(run, [(0, 130 - len(run)), (0, 0)]) for run in runs])
    for model, X in [(Parafac2(4), runs), (TKCP(4, positive=True), padded)]:
        codes = model.set_params(random_state=0).fit(X[:60]).transform(X[60:])
        least = least_correlation(codes, amounts[60:])
        print(
            f"{type(model).__name__}: new codes correlate with the amounts at {least:.3f} or more"
        )


def growth(name, model, make):
    costs = []
    for X in map(make, (100, 1000, 10000)):
        costs.append(
            [race({0: lambda X=X: model.fit(X)}, 2)[0][0], peak_bytes(lambda X=X: model.fit(X))]
        )
    for count, (time, memory) in zip((100, 1000), np.divide(costs[1:], costs[:-1]), strict=True):
        print(f"{name}, ten times {count} samples: {time:.1f} the time, {memory:.1f} the memory")


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    seed = args.seed
    rng = np.random.default_rng(seed)
    header = ["", "error", "over TensorLy's", "seconds", "over TensorLy's"]
    rows = [
        compared(
            name,
            X,
            lambda X=X, rank=rank: NonNegativeTucker(rank, random_state=seed).fit(X).reconstruct(),
            lambda X=X, rank=rank: non_negative_tucker_hals(X, rank, random_state=seed).to_tensor(),
        )
        for name, X, rank in tensors(args, rng)
    ]
    print_table("NonNegativeTucker", header, rows)
    rows = [
        compared(
            name,
            np.vstack(X),
            lambda X=X, rank=rank: np.vstack(
                Parafac2(rank, random_state=seed).fit(X).reconstruct()
            ),
            lambda X=X, rank=rank: np.vstack(
                parafac2_to_slices(parafac2(X, rank, nn_modes=[0], random_state=seed))
            ),
        )
        for name, X, rank in sample_lists(args, rng)
    ]
    print_table("Parafac2", header, rows)
    new_runs(rng)
    if not args.quick:
        growth(
            "NonNegativeTucker",
            NonNegativeTucker((5, 4, 6), random_state=seed),
            lambda n: planted_parts(n, rng),
        )
        growth("Parafac2", Parafac2(4, random_state=seed), lambda n: planted_runs(n, rng)[0])


if __name__ == "__main__":
    main()
