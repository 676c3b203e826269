"""Rerun the paper's experiments, and print its figures beside ours.

Each cell is Fit in percent, as mean +- standard deviation over the seeds, then the seconds
of a fit, then the paper's Fit in brackets. With more than one job, the seeds compete for the
cores and the times of the Tucker tables are rough. The ring tables always run alone.
"""

import matplotlib.pyplot as plt
import numpy as np
import paper_figures
from common import (
    describe_machine,
    find,
    load_images,
    make_parser,
    print_table,
    save_figure,
    timed,
)
from joblib import Parallel, delayed
from sklearn.base import clone
from tensorly import decomposition
from tqdm import tqdm

import sklearn_tensor as st
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor, make_power_tensor
from sklearn_tensor.metrics import fit_score

PARTS = ["gaussian", "power", "sweeps", "video", "ring", "train-cp"]
PUBLISHED = {"sequential": False, "n_refine": 0}


def tucker_methods(rank):
    return {
        "GR": st.GRTucker(rank),
        "CS": st.CountSketchTucker(rank),
        "LS": st.LeverageScoreTucker(rank),
        "IS": st.ImportanceSamplingTucker(rank),
        "SRHT": st.SRHTTucker(rank),
        "GRpi": st.GRPowerTucker(rank),
        "GR3i": st.GR3iTucker(rank),
        "GR2i": st.GR2iTucker(rank, sketch_size=rank, q=10),
        "GRrr": st.GRRankRevealingTucker(rank),
        "rBKI": st.RBKITucker(rank, **PUBLISHED),
        "rBKI, rate 0.1": st.RBKITucker(rank, sampling_rate=0.1, **PUBLISHED),
        "T-SVD": st.HOSVD(rank),
        "defaults": st.RBKITucker(rank),
        "defaults, rate 0.1": st.RBKITucker(rank, sampling_rate=0.1),
    }


def seeded(model, seed):
    return clone(model).set_params(**{k: seed for k in model.get_params() if k == "random_state"})


def one_seed(make_clean, snr_db, methods, seed, parts):
    clean = make_clean(seed)
    noisy, results = add_noise(clean, snr_db, random_state=seed), {}
    for name, model in methods.items():
        runs = [timed(lambda x=x, m=model: seeded(m, seed).fit(x)) for x in np.split(noisy, parts)]
        denoised = np.concatenate([fitted.reconstruct() for fitted, _ in runs])
        results[name] = 100 * fit_score(clean, denoised), sum(seconds for _, seconds in runs)
    return results


def experiment(args, label, make_clean, snr_db, methods, parts=1):
    """For each method, an array with the Fit and the seconds of each seed."""
    jobs = (delayed(one_seed)(make_clean, snr_db, methods, s, parts) for s in range(args.seeds))
    runs = Parallel(args.jobs, return_as="generator")(jobs)
    runs = list(tqdm(runs, label, total=args.seeds, unit="seed", leave=False))
    return {name: np.array([run[name] for run in runs]) for name in methods}


def report(title, columns, published):
    def cell(runs, paper):
        if runs is None:
            return "-"
        fits, seconds = np.transpose(runs)
        brackets = "" if paper is None else f"[{paper:.2f}]"
        return f"{fits.mean():.2f} +- {fits.std():.2f} {seconds.mean():6.2f} s {brackets:>7}"

    names = dict.fromkeys(name for _, results in columns.values() for name in results)
    rows = [
        [name]
        + [
            cell(results.get(name), published[name][position] if name in published else None)
            for position, results in columns.values()
        ]
        for name in names
    ]
    if columns:
        print_table(title, ["", *columns], rows)


def plot_seeds(args, results, title, name):
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    for position, (method, runs) in enumerate(results.items()):
        ax.plot(runs[:, 0], "o-" if position < 10 else "s--", label=method)
    ax.set(xlabel="seed", ylabel="Fit (%)", title=title, xticks=range(len(runs)))
    figure.legend(loc="outside right center", fontsize="small")
    save_figure(figure, args, name)


def cube(args):
    length = 60 if args.quick else 200
    return lambda seed: make_low_rank_tensor((length,) * 3, 10, random_state=seed)


def gaussian(args):
    columns = {
        f"{snr} dB": (position, experiment(args, f"{snr} dB", cube(args), snr, tucker_methods(10)))
        for position, snr in enumerate((-10, -5, 5))
    }
    report("Gaussian tensor, rank 10", columns, paper_figures.GAUSSIAN)
    plot_seeds(args, columns["-5 dB"][1], "Gaussian tensor, -5 dB", "paper_gaussian.png")


def power(args):
    cases = [((200,) * 3, 10), ((500,) * 3, 25), ((30,) * 4, 3)]
    if args.quick:
        cases[:2] = [((60,) * 3, 10), ((80,) * 3, 25)]
    columns = {}
    for position, (shape, rank) in enumerate(cases):
        if args.skip_large and shape[0] == 500:
            print("Skipped: the 500x500x500 tensor.")
            continue
        label, methods = f"{shape[0]}^{len(shape)}, rank {rank}", tucker_methods(rank)
        results = experiment(args, label, lambda _, s=shape: make_power_tensor(s), 5, methods)
        columns[label] = position, results
    report("Power function tensor, 5 dB", columns, paper_figures.POWER)
    label = list(columns)[-2]
    plot_seeds(args, columns[label][1], f"Power function tensor, {label}", "paper_power.png")


def sweeps(args):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    methods = {
        n: tucker_methods(10)[n] for n in ("GR", "GRpi", "GRrr", "rBKI", "T-SVD", "defaults")
    }
    levels = range(-15, 11, 5)
    by_noise = [experiment(args, f"{snr} dB", cube(args), snr, methods) for snr in levels]
    for name in methods:
        left.plot(levels, [results[name][:, 0].mean() for results in by_noise], "o-", label=name)
    left.set(xlabel="SNR (dB)", ylabel="Fit (%)")
    left.legend()
    columns = {f"{snr} dB": (0, results) for snr, results in zip(levels, by_noise, strict=True)}
    report("Sweep over the noise", columns, {})

    rates, names = np.arange(1, 11) / 10, ("rBKI", "T-SVD", "defaults")
    sampled = {
        f"{name}, rate {rate}": clone(methods[name]).set_params(sampling_rate=rate)
        for name in ("rBKI", "defaults")
        for rate in rates
    }
    results = experiment(args, "rates", cube(args), -5, {**sampled, "T-SVD": methods["T-SVD"]})
    for name in names:
        fits = [
            results.get(f"{name}, rate {rate}", results["T-SVD"])[:, 0].mean() for rate in rates
        ]
        right.plot(rates, fits, "o-", color=f"C{list(methods).index(name)}", label=name)
    right.set(xlabel="sampling rate, at -5 dB", ylabel="Fit (%)")
    right.legend()
    report("Sweep over the sampling rate", {"-5 dB": (0, results)}, {"rBKI, rate 0.1": [85.0]})
    save_figure(figure, args, "paper_sweeps.png")


def video(args):
    cases = [("news", 5, 30, 1), ("hall", 5, 30, 1), ("flower", 10, 50, 1), ("flower", 10, 10, 5)]
    columns = {}
    for position, (name, snr_db, kept, parts) in enumerate(cases):
        if path := find(args, f"{name}_cif.mp4"):
            frames = st.io.read_video(path, max_frames=10 if args.quick else None)
            methods = tucker_methods((kept, 85, 90, 3))
            methods = {key: methods[key] for key in [*paper_figures.VIDEO, "defaults"]}
            label = name if parts == 1 else f"{name} in {parts} parts"
            results = experiment(args, label, lambda _, x=frames: x, snr_db, methods, parts)
            columns[label] = position, results
    report("Videos (the paper's hall has a sampling rate of 0.5)", columns, paper_figures.VIDEO)


def ours(args, model, X):
    runs = [timed(lambda s=s: seeded(model, s).fit(X)) for s in range(min(args.seeds, 3))]
    return [(100 * fit_score(X, fitted.reconstruct()), seconds) for fitted, seconds in runs]


def peer(function, X, *arguments, **options):
    """One run only: these take minutes."""
    result, seconds = timed(lambda: function(X, *arguments, **options))
    return [(100 * fit_score(X, result.to_tensor()), seconds)]


def ring_column(args, X, rank, with_peers):
    results = {
        name: ours(args, st.TKTensorRing(rank, compressor=compressor, refine=refine), X)
        for name, compressor, refine in [
            ("GR-TK-TR", "gaussian", False),
            ("RR-TK-TR", "rank_revealing", False),
            ("rBKI-TK-TR", "rbki", False),
            ("defaults", "rbki", True),
        ]
    }
    results["TR-ALS"] = ours(args, st.TKTensorRing(rank, compressor=None, max_iter=20), X)
    if with_peers:
        closed, options = [*rank, rank[0]], {"n_iter_max": 2 if args.quick else 20, "tol": 0}
        for name, function, extra in [
            ("tensor_ring_als", decomposition.tensor_ring_als, []),
            ("tensor_ring_als_sampled", decomposition.tensor_ring_als_sampled, [2000]),
        ]:
            results[name] = peer(function, X, closed, *extra, random_state=0, **options)
    return results


def ring(args):
    ranks = [(3, 3, 3, 3), (6, 6, 6, 3), (9, 9, 9, 3)]
    for title, file, published in [
        ("CIFAR-10", "cifar10_test.npz", paper_figures.CIFAR),
        ("17 objects of COIL-100", "coil100_17_objects.npz", {}),
    ]:
        if (X := load_images(args, file)) is None:
            continue
        X = X[:100] if args.quick else X
        columns = {
            str(rank): (position, ring_column(args, X, rank, args.peers == "all" or position == 2))
            for position, rank in enumerate(tqdm(ranks, title, leave=False))
        }
        report(f"Tensor ring, {title}", columns, published)
        figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
        for name in columns[str(ranks[-1])][1]:
            means = {c: np.mean(r[name], axis=0) for c, (_, r) in columns.items() if name in r}
            for ax, values in zip(axes, np.transpose(list(means.values())), strict=True):
                ax.plot(list(means), values, "o-", label=name)
        axes[0].set(title=title, xlabel="ring rank", ylabel="Fit (%)")
        axes[1].set(xlabel="ring rank", ylabel="seconds", yscale="log")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
        save_figure(figure, args, f"paper_ring_{file[:5]}.png")


def train_cp(args):
    """Not in the paper: the train and CP, and how the three models do on new images."""
    if (X := load_images(args, "cifar10_test.npz")) is None:
        return
    X = X[:200] if args.quick else X
    few, cut = X[: len(X) // 5], len(X) * 4 // 5
    results = {
        "TKTensorTrain": ours(args, st.TKTensorTrain((40, 20, 3)), X),
        "tensor_train": peer(decomposition.tensor_train, X, [1, 40, 20, 3, 1]),
        f"TKCP, {len(few)} images": ours(args, st.TKCP(20), few),
        f"parafac, {len(few)} images": peer(decomposition.parafac, few, 20, random_state=0),
    }
    report("Train (40, 20, 3) and CP (20), CIFAR-10", {"": (0, results)}, {})
    rows = []
    for model in st.TKTensorRing((9, 9, 9, 3)), st.TKTensorTrain((40, 20, 3)), st.TKCP(20):
        fitted = seeded(model, 0).fit(X[:cut])
        scores = 1 - fitted.relative_error_, fitted.score(X[cut:])
        rows.append([type(model).__name__, *(f"{100 * score:.2f}" for score in scores)])
    print_table(f"Fitted on {cut} images", ["", "training Fit", "Fit on the others"], rows)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--seeds", type=int, help="default: 5, or 2 with --quick")
    parser.add_argument("--jobs", type=int, default=2, help="seeds to run at once")
    parser.add_argument("--skip-large", action="store_true", help="leave out 500x500x500")
    parser.add_argument(
        "--peers", choices=["all", "largest"], default="all", help="ring ranks to run TensorLy at"
    )
    args = parser.parse_args()
    args.seeds = args.seeds or (2 if args.quick else 5)
    describe_machine()
    if args.quick:
        print("--quick uses small tensors, so the paper's figures do not apply.")
    for name, part in zip(PARTS, [gaussian, power, sweeps, video, ring, train_cp], strict=True):
        if name in args.only:
            part(args)


if __name__ == "__main__":
    main()
