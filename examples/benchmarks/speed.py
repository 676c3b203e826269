"""Time RBKITucker against its peers: interleaved in one run, best of several.

A floor is one product of an R x I matrix with the first unfolding, the least that any core
can cost. Fit is against the clean tensor where there is one. A contender that takes longer
than --patience is timed once, and its memory is not measured.

pyttb pins an old SciPy, so install it with: pip install --no-deps pyttb
"""

import importlib.util
import itertools
import statistics
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import peers
from common import (
    describe_machine,
    load_images,
    load_mri,
    load_video,
    make_parser,
    peak_bytes,
    print_table,
    race,
    save_figure,
)
from sklearn.model_selection import GridSearchCV
from tensorly.datasets import load_indian_pines

from sklearn_tensor import HOSVD, RBKITucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from sklearn_tensor.metrics import fit_score

CASES = {
    "200": "200³",
    "500": "500³",
    "2000": "2000x2000x30",
    "news": "Video",
    "cifar": "CIFAR-10",
    "matrix": "Matrix",
}
EXTRAS = ["shapes", "defaults", "layouts", "overheads", "growth"]
HOLLOW_SQUARE = {"marker": "s", "fillstyle": "none", "markersize": 9, "markeredgewidth": 1.5}


def planted(shape, rank):
    clean = make_low_rank_tensor(shape, rank, random_state=0)
    return clean, add_noise(clean, -10, random_state=0), rank


def load_case(args, name):
    """The clean tensor, the one to fit and the rank; None if the data is missing."""
    shrink = 4 if args.quick else 1
    if name in ("200", "500"):
        return planted((int(name) // shrink,) * 3, (10 if name == "200" else 20,) * 3)
    if name == "2000":
        return planted((2000 // shrink**2, 2000 // shrink**2, 30), (20, 20, 10))
    if name == "news":
        clean = load_video(args, "news", 30 if args.quick else None)
        if clean is None:
            return None
        return clean, add_noise(clean, 5, random_state=0), (30 // shrink, 85, 90, 3)
    if name == "cifar":
        X = load_images(args, "cifar10_test.npz")
        return None if X is None else (X[: 10000 // shrink**2],) * 2 + ((45, 16, 16, 3),)
    rng = np.random.default_rng(0)
    left = rng.standard_normal((20000 // shrink, 1000)) / np.sqrt(np.arange(1, 1001))
    X = left @ rng.standard_normal((1000, 4000 // shrink))
    return X, X, (50, 50)


def ours(X, rank, **options):
    return lambda: RBKITucker(rank, random_state=0, **options).fit(X)


def contenders_for(X, rank, skip):
    contenders = {
        "RBKITucker": ours(X, rank),
        "RBKITucker, rate 0.1": ours(X, rank, sampling_rate=0.1),
        "RBKITucker, float32": ours(X.astype(np.float32), rank),
    }
    if X.ndim == 2:
        return contenders | {"randomized_svd": lambda: peers.sklearn_randomized_svd(X, rank)}
    contenders["plain Gram HOSVD"] = lambda: peers.plain_gram_hosvd(X, rank)
    contenders["PCA"] = lambda: peers.sklearn_pca(X, rank)
    if "pyttb" not in skip:
        contenders["pyttb"] = peers.pyttb_hosvd(X, rank)
    contenders["TensorLy, randomized"] = lambda: peers.tensorly_randomized(X, rank)
    if "tensorly" not in skip:
        contenders["TensorLy"] = lambda: peers.tensorly_default(X, rank)
    return contenders


def run_case(args, name, clean, X, rank):
    """Prints the table, and returns the seconds and Fit of each contender."""
    contenders = contenders_for(X, rank, args.skip)
    rows, unfolding = np.ones((rank[0], len(X))), X.reshape(len(X), -1)
    rounds = args.rounds * (5 if X.size < 2e7 and not args.quick else 1)
    seconds, results = race(
        {"floor": lambda: rows @ unfolding, **contenders}, rounds, args.patience
    )
    table, summary = [], {}
    for who, function in contenders.items():
        time, fit = seconds[who], 100 * fit_score(clean, peers.expand(results[who]))
        memory = f"{peak_bytes(function) / X.nbytes:.2f}" if time < args.patience else "-"
        ratios = [f"{time / seconds[unit]:.2f}" for unit in ("floor", "RBKITucker")]
        table.append([who, f"{time:.3f}", *ratios, f"{fit:.2f}", memory])
        summary[who] = time, fit
    title = f"{name}: shape {X.shape}, rank {rank}, floor {1000 * seconds['floor']:.1f} ms"
    print_table(title, ["", "seconds", "floors", "over ours", "Fit", "peak memory / X"], table)
    return summary


def plot_time_against_fit(args, summaries):
    columns = min(3, len(summaries))
    rows = -(-len(summaries) // columns)
    figure = plt.figure(figsize=(3.1 * columns + 1, 2.6 * rows + 0.8), layout="constrained")
    names = list(dict.fromkeys(who for summary in summaries.values() for who in summary))
    handles = {}
    for number, (name, summary) in enumerate(summaries.items(), start=1):
        ax = figure.add_subplot(rows, columns, number, title=CASES[name], xscale="log")
        for who, point in summary.items():
            style = {"marker": "o"} if who.startswith("RBKI") else HOLLOW_SQUARE
            (handles[who],) = ax.plot(*point, ls="", color=f"C{names.index(who)}", **style)
        ax.set(xlabel="seconds", ylabel="Fit (%)")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, fontsize="small")
    save_figure(figure, args, "speed_time_fit.png")


def more_shapes(args):
    """The name, the clean tensor, the decibels of its noise, and the rank."""
    for shape, rank, snr_db in [
        ((50, 50, 50), 5, -5),
        ((100, 100, 100), 10, -5),
        ((64, 75, 85, 70), 8, -10),
        ((340, 300, 380), 12, -10),
        ((5000, 40, 30), 10, -10),
    ][: 2 if args.quick else None]:
        clean = make_low_rank_tensor(shape, rank, random_state=0)
        yield "x".join(map(str, shape)), clean, snr_db, (rank,) * len(shape)
    yield "Indian Pines", load_indian_pines().tensor, 15, (30, 30, 10)
    yield "MRI", load_mri(args), 5, (40, 40, 40)


def shapes(args):
    """Against the plain Gram HOSVD and PCA alone."""
    table = []
    for name, clean, snr_db, rank in more_shapes(args):
        if clean is None:
            continue
        X = np.ascontiguousarray(add_noise(clean.astype(float), snr_db, random_state=0))
        rows, unfolding = np.ones((rank[0], len(X))), X.reshape(len(X), -1)
        contenders = {
            "floor": partial(np.matmul, rows, unfolding),
            "ours": ours(X, rank),
            "Gram": partial(peers.plain_gram_hosvd, X, rank),
            "PCA": partial(peers.sklearn_pca, X, rank),
        }
        seconds, results = race(contenders, args.rounds * (1 if args.quick else 3))
        row = [name, f"{1000 * seconds['floor']:.2f}"]
        for who in ("ours", "Gram", "PCA"):
            fit = 100 * fit_score(clean, peers.expand(results[who]))
            row.append(f"{seconds[who] / seconds['floor']:.1f} ({fit:.2f})")
        table.append([*row, f"{seconds['ours'] / seconds['Gram']:.2f}"])
    header = ["", "floor in ms", "RBKITucker", "plain Gram HOSVD", "PCA", "ours over Gram"]
    print_table("Floors (Fit)", header, table)


def default_cases(args):
    """The name, the clean tensor, the decibels of its noise, and a max_error."""
    frames = 10 if args.quick else 100
    yield "news", load_video(args, "news", frames), 5, 0.05
    yield "flower", load_video(args, "flower", frames), 10, None
    yield "Indian Pines", np.ascontiguousarray(load_indian_pines().tensor, float), 15, 0.01
    yield "200³", load_case(args, "200")[0], -10, None
    images = load_images(args, "cifar10_test.npz")
    yield "CIFAR-10", None if images is None else images[: 50 * frames], 10, 0.1


def defaults(args):
    """The calls that choose a rank, against a fit at the rank that they end with."""
    rows = []
    for name, clean, snr_db, max_error in default_cases(args):
        if clean is None:
            continue
        for bound in [None, max_error] if max_error else [None]:
            X = clean if bound else add_noise(clean, snr_db, random_state=0)
            chosen = ours(X, "auto", max_error=bound)
            contenders = {"chosen": chosen, "given": ours(X, (model := chosen()).rank_)}
            if bound and "pyttb" not in args.skip:
                contenders["pyttb"] = peers.pyttb_hosvd(X, None, bound)
            seconds, results = race(contenders, args.rounds, args.patience)
            row = [f"{name}, {bound or 'auto'}", f"{seconds['chosen']:.2f}"]
            row.append(f"{seconds['chosen'] / seconds['given']:.2f}")
            if "pyttb" in results:
                core, factors = results["pyttb"]
                size = (core.size + sum(f.size for f in factors)) / model.n_parameters_
                row += [f"{seconds['pyttb'] / seconds['chosen']:.1f}", f"{size:.2f}"]
            rows.append([*row, "-", "-"][:5])
    header = ["", "seconds", "over a given rank", "pyttb's time over ours", "its size over ours"]
    print_table("rank='auto' on noisy data, and max_error on clean data", header, rows)


def layouts(args):
    rows = []
    for name in ("200", "2000", "news"):
        if (case := load_case(args, name)) is None:
            continue
        _, X, rank = case
        orders = {X.transpose(o).shape: o for o in itertools.permutations(range(X.ndim))}
        orders = list(orders.values())[:: 5 if X.ndim > 3 else 1]
        arranged = {"C order": ours(X, rank), "Fortran order": ours(np.asfortranarray(X), rank)}
        for order in orders if len(orders) > 1 else []:
            copy = np.ascontiguousarray(X.transpose(order))
            arranged[f"as {copy.shape}"] = ours(copy, [rank[axis] for axis in order])
        seconds, _ = race(arranged, args.rounds * (5 if name == "200" else 1))
        best = min(seconds.values())
        rows += [[f"{name}, {how}", f"{t:.3f}", f"{t / best:.2f}"] for how, t in seconds.items()]
    print_table("Layouts", ["", "seconds", "over the best"], rows)


def overheads(args):
    _, X, rank = load_case(args, "200")
    model, tiny = RBKITucker((None, *rank[1:])).fit(X), planted((8, 8, 8), 3)[1]
    _, middle, last = model.factors_

    def search(n_jobs):
        grid = {"rank": [4, 8, 16], "q": [1, 2]}
        return lambda: GridSearchCV(RBKITucker(random_state=0), grid, n_jobs=n_jobs).fit(X)

    def repeated(function):
        return lambda: [function() for _ in range(100)]

    transforms = {
        "transform": lambda: model.transform(X),
        "bare products": lambda: (middle.T @ X @ last).reshape(len(X), -1),
    }
    fits = {f"100 fits of 8x8x8, rank {r}": repeated(ours(tiny, r)) for r in (3, "auto")}
    searches = {f"GridSearchCV, n_jobs={n_jobs}": search(n_jobs) for n_jobs in (1, 2)}
    seconds = race(transforms, 5 * args.rounds)[0] | race(fits | searches, args.rounds)[0]
    rows = [[name, f"{1000 * time:.1f}"] for name, time in seconds.items()]
    print_table("Overheads", ["", "milliseconds"], rows)
    if not args.quick:
        X = planted((400, 400, 400), 10)[1]
        print(f"Peak memory of a fit on 400x400x400: {peak_bytes(ours(X, 10)) / X.nbytes:.2f} of X")


def growth(args):
    lengths, times = [40, 60] if args.quick else [50, 100, 200, 400, 600], []
    for length in lengths:
        _, X, rank = planted((length,) * 3, (10,) * 3)
        contenders = {
            "RBKITucker": ours(X, rank),
            "plain Gram HOSVD": lambda X=X, rank=rank: peers.plain_gram_hosvd(X, rank),
            "HOSVD": lambda X=X, rank=rank: HOSVD(rank).fit(X),
        }
        times.append(race(contenders, args.rounds, patience=3)[0])
    figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
    for name in times[0]:
        ax.loglog(np.array(lengths) ** 3, [seconds[name] for seconds in times], "o-", label=name)
    ax.set(xlabel="entries of a cube, at rank 10", ylabel="seconds")
    ax.legend()
    rows = [[n, *(f"{t:.4f}" for t in s.values())] for n, s in zip(lengths, times, strict=True)]
    print_table("Seconds by the length of the cube", ["", *times[0]], rows)
    save_figure(figure, args, "speed_growth.png")


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*CASES, *EXTRAS], default=[*CASES, *EXTRAS])
    parser.add_argument("--skip", nargs="+", choices=["pyttb", "tensorly"], default=[])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--patience", type=float, default=8, help="seconds for each contender")
    args = parser.parse_args()
    describe_machine()
    if importlib.util.find_spec("pyttb") is None:
        print("Skipped: pyttb. Install it with: pip install --no-deps pyttb")
        args.skip.append("pyttb")
    summaries = {}
    for name in CASES:
        if name in args.only and (case := load_case(args, name)):
            summaries[name] = run_case(args, name, *case)
    if ratios := [s["pyttb"][0] / s["RBKITucker"][0] for s in summaries.values() if "pyttb" in s]:
        print(f"\npyttb over ours, geometric mean: {statistics.geometric_mean(ratios):.1f}")
    if summaries:
        plot_time_against_fit(args, summaries)
    for name, extra in zip(EXTRAS, [shapes, defaults, layouts, overheads, growth], strict=True):
        if name in args.only:
            extra(args)


if __name__ == "__main__":
    main()
