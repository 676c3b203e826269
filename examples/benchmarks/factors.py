"""CP on fluorescence data with known components, and Tucker under outliers, against TensorLy."""

import warnings
from functools import partial

import numpy as np
import tensorly
from common import describe_machine, find, make_parser, print_table, timed
from sklearn.datasets import load_digits
from tensorly.decomposition import non_negative_parafac_hals, parafac, robust_pca

from sklearn_tensor import TKCP, RBKITucker, RobustTucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from sklearn_tensor.metrics import factor_congruence, fit_score
from sklearn_tensor.model_selection import rank_curve


def error_of(truth, estimate):
    return 1 - fit_score(truth, estimate)


def masked_scatter(amino):
    X = amino["X"].astype(float)
    spectra = [np.linalg.svd(sample) for sample in X[:3]]  # These samples are pure.
    pure = [
        np.transpose([u[:, 0] for u, _, _ in spectra]),
        np.transpose([v[0] for *_, v in spectra]),
    ]
    rows = []
    for margin in (10, 15, 20, 25):
        seen = np.broadcast_to(amino["emission"][:, None] >= amino["excitation"] + margin, X.shape)
        model = TKCP(3, nan_policy="omit", random_state=0)
        _, ours = timed(lambda m=model, s=seen: m.fit(np.where(s, X, np.nan)))
        peer, theirs = timed(lambda s=seen: parafac(X * s, 3, mask=s * 1.0))
        # Nothing is known of a spectrum where it was never seen.
        shown = [seen.any(axis=(0, 2))[:, None], seen.any(axis=(0, 1))[:, None]]
        both = ([f * s for f, s in zip(m, shown, strict=True)] for m in (model.factors_[1:], pure))
        peer_error = error_of(X * seen, peer.to_tensor() * seen)
        fits = [f"{100 * (1 - error):.2f}" for error in (model.relative_error_, peer_error)]
        rows.append([margin, *fits, f"{factor_congruence(*both):.4f}", f"{ours / theirs:.2f}"])
    header = ["Margin (nm)", "Fit", "parafac's", "Congruence", "Time over its"]
    print_table("Amino acids without the triangle of scatter", header, rows)


def known_spectra(amino):
    X = amino["X"].astype(float)
    spectra = [np.linalg.svd(sample) for sample in X[:3]]
    emission = np.abs([u[:, 0] for u, _, _ in spectra]).T
    excitation = np.abs([v[0] for *_, v in spectra]).T
    substances = amino["y"][:3].argmax(axis=1)
    for fixed in ({1: emission}, {1: emission, 2: excitation}):
        model = TKCP(3, positive_code=True, fixed_factors=fixed, random_state=0)
        found = np.corrcoef(model.fit_transform(X).T, amino["y"][:, substances].T).diagonal(3)
        print(f"Amino acids, axes {list(fixed)} fixed: codes correlate at {found.round(4)}")


def planted_ranks(count):
    hits = 0
    for seed in range(1000, 1000 + count):
        rng = np.random.default_rng(seed)
        rank = rng.integers(2, 7)
        draw = rng.random if seed % 2 else rng.standard_normal
        factors = [draw((length, rank)) for length in rng.integers(15, 50, 3)]
        X = add_noise(np.einsum("ir,jr,kr->ijk", *factors), rng.uniform(10, 30), random_state=seed)
        curve = rank_curve(TKCP(), X, range(1, 9), random_state=seed)
        hits += curve["rank"][curve["held_out_error"].argmin()] == rank
    print(f"The least held-out error is at the planted rank in {hits} of {count} tensors.")


def curves(tensors, ranks):
    rows = []
    for name, X in tensors.items():
        _, ours = timed(lambda X=X: rank_curve(TKCP(), X, ranks, random_state=0))
        orders = [np.random.default_rng(seed).permutation(len(X)) for seed in range(3)]
        parts = [X, *(X[half] for order in orders for half in np.array_split(order, 2))]
        _, theirs = timed(lambda p=parts: [parafac(part, rank) for rank in ranks for part in p])
        rows.append([name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"])
    header = ["", "rank_curve (s)", "parafac (s)", "Ratio"]
    print_table(f"{len(ranks)} ranks, each fitted to the whole and to six halves", header, rows)


def partly_positive(tensors):
    rows = []
    for name, (X, rank) in tensors.items():
        for axes in ({0}, {1, 2}):
            model = TKCP(rank, positive=[axis in axes for axis in range(3)], random_state=0)
            _, ours = timed(partial(model.fit, X))
            peer = partial(non_negative_parafac_hals, X, rank, nn_modes=axes, random_state=0)
            try:
                fit, theirs = timed(peer)
            except np.linalg.LinAlgError:  # Its default start can lose a component.
                fit, theirs = timed(partial(peer, init="random"))
            ratio = model.relative_error_ / error_of(X, fit.to_tensor())
            rows.append([name, rank, axes, f"{ratio:.3f}", f"{ours / theirs:.2f}"])
    header = ["", "Rank", "Positive axes", "Error over its", "Time over its"]
    print_table("Against non_negative_parafac_hals", header, rows)


def choosing_and_constraining(args):
    planted_ranks(1 if args.quick else 20)
    tensors = {"digits": (load_digits().images[:100], 3)}
    if not args.quick:
        tensors = {"Pines": (np.asarray(tensorly.datasets.load_indian_pines().tensor, float), 10)}
        for name, rank in [("hangzhou", 6), ("amino", 3), ("dorrit", 4)]:
            if (path := find(args, f"factors/{name}.npz")) is not None:
                tensors[name] = np.load(path)["X"].astype(float), rank
                if name == "amino":
                    known_spectra(np.load(path))
    partly_positive(tensors)
    large = {name: X for name, (X, _) in tensors.items() if name not in ("amino", "dorrit")}
    curves(large, range(1, 3 if args.quick else 11))


def agreement(X):
    errors = [TKCP(4, positive=True, random_state=s).fit(X).relative_error_ for s in range(10)]
    print(f"Dorrit: {np.less(errors, 1.001 * min(errors)).sum()} of 10 seeds reach the best fit.")


def cancelling(tensors):
    counts = {"sound": 0, "warned": 0, "silent": 0}
    for X in tensors:
        for rank in range(2, 11):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                factors = TKCP(rank, random_state=0).fit(X).factors_
            is_sound = np.prod([f.T @ f for f in factors], axis=0).min() >= -0.8
            has_warned = any("cancel" in str(each.message) for each in caught)
            counts["sound" if is_sound else "warned" if has_warned else "silent"] += 1
    print(f"Components that cancel, at ranks 2 to 10: {counts}")


def spoiled(quick):
    rng = np.random.default_rng(0)
    clean = make_low_rank_tensor((20 if quick else 60,) * 3, 5, random_state=0)
    spikes = (rng.random(clean.shape) < 0.1) * rng.uniform(-10, 10, clean.shape) * clean.std()
    yield "planted, 10% spikes", clean, add_noise(clean, 20, random_state=1) + spikes
    if not quick:
        cube = np.asarray(tensorly.datasets.load_indian_pines().tensor, float)[:96, :96, ::2]
        impulses = rng.choice([cube.min(), cube.max()], cube.shape)
        yield "Pines, 10% impulses", cube, np.where(rng.random(cube.shape) < 0.1, impulses, cube)
        yield "Pines, dead lines", cube, np.where(rng.random(cube.shape[1:]) < 0.03, 0, cube)


def outliers(quick):
    rows = []
    for name, clean, X in spoiled(quick):
        plain = RBKITucker(random_state=0).fit(X).reconstruct()
        robust, seconds = timed(lambda X=X: RobustTucker(random_state=0).fit(X).reconstruct())
        unit = X.std()
        tries = []
        for weight in (0.05,) if quick else (0.025, 0.05, 0.1):
            result, took = timed(lambda w=weight, Z=X / unit: robust_pca(Z, reg_E=w, verbose=0)[0])
            tries.append((error_of(clean, result * unit), took))
        error, took = min(tries)
        errors = [f"{e:.4f}" for e in (error_of(clean, plain), error_of(clean, robust), error)]
        rows.append([name, *errors, f"{took / seconds:.1f}"])
    header = ["", "RBKITucker", "RobustTucker", "robust_pca, tuned", "Its time over ours"]
    print_table("Relative error under outliers", header, rows)


def without_outliers(tensors):
    ratios = []
    for X in tensors:
        plain, robust = (
            cls(random_state=0).fit(X).reconstruct() for cls in (RBKITucker, RobustTucker)
        )
        ratios.append(error_of(plain, robust))
    print("Without outliers, RobustTucker departs from RBKITucker by", np.round(ratios, 4))


def main():
    args = make_parser(__doc__).parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    tensors = [load_digits().images[: 100 if args.quick else None]]
    for name, check in [("amino", masked_scatter), ("dorrit", lambda d: agreement(d["X"]))]:
        if not args.quick and (path := find(args, f"factors/{name}.npz")) is not None:
            check(np.load(path))
            tensors.append(np.load(path)["X"].astype(float))
    choosing_and_constraining(args)
    cancelling(tensors)
    outliers(args.quick)
    for name in (
        [] if args.quick else ["p300_s1", "fingers", "natops", "covid", "dyes", "pines", "orl"]
    ):
        if (path := find(args, f"labelled/{name}.npz")) is not None:
            tensors.append(np.load(path)["X"].astype(float))
    without_outliers(tensors)


if __name__ == "__main__":
    main()
