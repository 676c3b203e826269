"""Accuracy behind no step, PCA and TensorDenoiser, on noisy images.

It is the mean of nearest neighbours, logistic regression and an SVM over two splits. Noise is
in units of the centred data's root mean square.
"""

import warnings

import numpy as np
from common import describe_machine, find, load_images, make_parser, print_table, race, timed
from sklearn import clone
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from sklearn_tensor import RBKITucker, TensorDenoiser
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.model_selection import rank_grid

ROWS = FunctionTransformer(lambda X: X.reshape(len(X), -1))
STEPS = {
    "no step": ROWS,
    "PCA(30)": make_pipeline(ROWS, PCA(30, random_state=0)),
    "TensorDenoiser": TensorDenoiser(flatten=True, random_state=0),
}
SETTINGS = {"noisy": (1, 1), "clean, tested on noisy": (0, 1), "clean throughout": (0, 0)}


def data_sets(args):
    """The name, images, labels, number of training samples, noise and neighbours."""
    yield "digits", load_digits().images / 16, load_digits().target, 800, 1.5, 5
    files = [("faces", "orl_faces.npz", 280, 3), ("COIL", "coil100_17_objects.npz", 400, 5)]
    for name, file, count, noise in [] if args.quick else files:
        if (path := find(args, file)) is not None:
            with np.load(path) as archive:
                yield name, archive["X"] / 255, archive["y"], count, noise, 1


def splits(X, y, count, stds):
    for seed in (0, 1):
        sizes = {"train_size": count, "test_size": min(500, len(X) - count)}
        *parts, y_train, y_test = train_test_split(X, y, **sizes, stratify=y, random_state=seed)
        rng = np.random.default_rng(seed)
        noisy = (p + s * rng.standard_normal(p.shape) for p, s in zip(parts, stds, strict=True))
        yield *noisy, y_train, y_test


def accuracy(step, neighbours, train, test, y_train, y_test):
    train, test = step.transform(train), step.transform(test)
    classifiers = KNeighborsClassifier(neighbours), LogisticRegression(max_iter=200), SVC(C=10)
    return 100 * np.mean([c.fit(train, y_train).score(test, y_test) for c in classifiers])


def searched(neighbours, train, y_train):
    sides = [max(train.shape[1] // share, 3) for share in (8, 4, 1)]
    ranks = [r for n in sides for r in rank_grid([8, 16, 32, 64], n, n, *train.shape[3:])]
    step = TensorDenoiser(RBKITucker(center=True, random_state=0), flatten=True)
    pipe = make_pipeline(step, KNeighborsClassifier(neighbours))
    search = GridSearchCV(pipe, {"tensordenoiser__estimator__rank": ranks})
    return search.fit(train, y_train).best_estimator_[0]


def main():
    args = make_parser(__doc__).parse_args()
    describe_machine()
    warnings.simplefilter("ignore", ConvergenceWarning)
    rows = []
    for name, X, y, count, noise, neighbours in data_sets(args):
        std = noise * np.sqrt(np.mean((X - X.mean(axis=0)) ** 2))
        for setting, shares in SETTINGS.items():
            scores, ratio = [], "-"
            for split in splits(X, y, count, std * np.array(shares)):
                fits = [timed(lambda s=s, X=split[0]: clone(s).fit(X)) for s in STEPS.values()]
                if setting == "noisy":
                    fits.append(timed(lambda s=split, n=neighbours: searched(n, s[0], s[2])))
                    ratio = f"{fits[-2][1] / fits[-1][1]:.3f}"
                scores.append([accuracy(step, neighbours, *split) for step, _ in fits])
            cells = [f"{score:.1f}" for score in np.mean(scores, axis=0)]
            rows.append([f"{name}, {setting}", *[*cells, "-"][:4], ratio])
    print_table("Accuracy in percent", ["Trained on", *STEPS, "a search", "time over its"], rows)
    if not args.quick and (images := load_images(args, "cifar10_test.npz")) is not None:
        for name, X in {"clean": images[:5000], "noisy": add_noise(images[:5000], 10)}.items():
            ours, theirs = TensorDenoiser(), make_pipeline(ROWS, PCA(0.95))
            seconds = race({s: lambda s=s, X=X: s.fit(X) for s in (ours, theirs)}, 1)[0]
            share = seconds[ours] / seconds[theirs]
            print(f"Fit of 5,000 {name} images over PCA(0.95)'s: {share:.2f}")


if __name__ == "__main__":
    main()
