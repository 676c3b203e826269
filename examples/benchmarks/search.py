"""Time RankSearchCV against GridSearchCV and a loop over TensorLy, on grids of 64 ranks.

Each search has three folds, and its time includes the refit. "Loses" is how far the choice of
RankSearchCV is below the best, by GridSearchCV's own scores. "Apart" is the median and the largest
difference between the two searches' scores. Both are in percent for GCV, and else in points.
TensorLy makes the fits alone, and is timed on every --every-th rank of one fold.
"""

import tempfile
from pathlib import Path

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
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from tensorly.datasets import load_indian_pines
from tensorly.decomposition import tucker

from sklearn_tensor import RankSearchCV, RBKITucker, TensorDenoiser
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from sklearn_tensor.metrics import fit_scorer, gcv_scorer
from sklearn_tensor.model_selection import rank_grid


def labelled(args, name, count):
    if (path := find(args, name)) is None:
        return None, None
    with np.load(path) as archive:
        chosen = np.random.default_rng(args.seed).permutation(len(archive["y"]))[:count]
        return archive["X"][chosen].astype(float), archive["y"][chosen]


def cases(args):
    """The name, X, y, the ranks, the step, and a scorer or a classifier."""
    step = RBKITucker(random_state=args.seed)

    def noisy(clean, snr_db):
        return add_noise(clean, snr_db, random_state=args.seed + 1)

    clean = make_low_rank_tensor((200, 150, 150), (12, 10, 8), random_state=args.seed)
    ranks = rank_grid(*[[4, 8, 12, 16]] * 3)
    yield "Planted, Fit", noisy(clean, -5), clean, ranks, step, fit_scorer
    clean = np.ascontiguousarray(load_indian_pines().tensor, float)
    ranks = rank_grid([10, 20, 40, 80], [20, 40, 80, 120], [4, 8, 16, 32])
    yield "Indian Pines, GCV", noisy(clean, 15), None, ranks, step, gcv_scorer
    if (clean := load_video(args, "hall", 90)) is not None:
        clean = np.ascontiguousarray(clean[:, ::2, ::2])
        ranks = rank_grid([5, 10, 20, 40], *[[20, 40, 60, 90]] * 2, 3)
        yield "hall, Fit", noisy(clean, 10), clean, ranks, step, fit_scorer
    faces, people = labelled(args, "orl_faces.npz", 400)
    if faces is not None:
        X = noisy(faces, 10)
        ranks = rank_grid([10, 20, 40, 80], *[[8, 16, 24, 32]] * 2)
        yield "ORL faces, GCV", X, None, ranks, step, gcv_scorer
        yield "ORL faces, neighbours", X, people, ranks, step, KNeighborsClassifier(1)
        denoiser = TensorDenoiser(flatten=True, random_state=args.seed)
        yield "ORL faces, denoiser, neighbours", X, people, ranks, denoiser, KNeighborsClassifier(1)
    X, y = labelled(args, "cifar10_test.npz", 3000)
    if X is not None:
        ranks = rank_grid([10, 20, 40, 80], *[[6, 8, 12, 16]] * 2, 3)
        yield "CIFAR-10, ridge", X, y, ranks, step, RidgeClassifier()


def compare(args, name, X, y, ranks, step, judge):
    ranks = ranks[:: 8 if args.quick else 1]
    key = "estimator__rank" if isinstance(step, TensorDenoiser) else "rank"
    options = {"scoring": judge, "cv": KFold(3, shuffle=True, random_state=args.seed)}
    if hasattr(judge, "fit"):
        step = Pipeline([("step", step), ("classifier", judge)])
        key = f"step__{key}"
        options = {"cv": StratifiedKFold(3, shuffle=True, random_state=args.seed)}
    contenders = {
        search: lambda search=search: search(step, {key: ranks}, **options).fit(X, y)
        for search in (RankSearchCV, GridSearchCV)
    }
    seconds, searches = race(contenders, args.rounds, patience=3)
    shared, true = (search.cv_results_["mean_test_score"] for search in searches.values())
    unit = np.abs(true) / 100 if judge is gcv_scorer else 0.01
    loses = ((true.max() - true) / unit)[searches[RankSearchCV].best_index_]
    apart = np.abs(shared - true) / unit
    tried = ranks[args.every // 2 :: args.every] or ranks[:1]
    _, loop = timed(lambda: [tucker(X[: 2 * len(X) // 3], rank) for rank in tried])
    loop *= 3 * len(ranks) / len(tried)
    ours, theirs = seconds.values()
    times = [f"{ours:.2f}", f"{theirs / ours:.1f}", f"{loop / ours:.0f}"]
    return [name, len(ranks), *times, f"{loses:.2f}", f"{np.median(apart):.2f} / {apart.max():.2f}"]


def on_disk(args):
    shape = (100 if args.quick else 1000, 500, 500)
    basis = make_low_rank_tensor((12, *shape[1:]), (12, 10, 10), random_state=0).reshape(12, -1)
    rng = np.random.default_rng(args.seed)
    with tempfile.TemporaryDirectory() as folder:
        X = np.lib.format.open_memmap(Path(folder) / "X.npy", "w+", float, shape)
        for sample in X:
            clean = (rng.standard_normal(12) @ basis).reshape(shape[1:])
            sample[:] = clean + rng.normal(0, 3 * basis.std(), shape[1:])
        grid = {"rank": rank_grid(*[[5, 10, 15, 20]] * 3)}
        search = RankSearchCV(RBKITucker(random_state=0), grid, cv=3)
        peak, seconds = timed(lambda: peak_bytes(lambda: search.fit(X)))
        print(
            f"\nA memmap of {X.nbytes / 1e9:.1f} GB: {seconds:.0f} s, {peak / X.nbytes:.0%} of it "
            f"in memory, {search.best_params_}"
        )


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--every", type=int, default=13, help="1 times TensorLy on every rank")
    args = parser.parse_args()
    describe_machine()
    header = ["", "ranks", "seconds", "GridSearchCV over ours", "TensorLy", "loses", "apart"]
    print_table("Searches", header, [compare(args, *case) for case in cases(args)])
    on_disk(args)


if __name__ == "__main__":
    main()
