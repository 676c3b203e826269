"""Steps before a classifier, on real labelled sets with their own noise.

The score is the AUC for two classes and else the accuracy, in percent, by five-fold
cross-validation that keeps each group within one fold.
"""

import warnings
from functools import partial

import numpy as np
from common import describe_machine, find, make_parser, print_table, race
from sklearn import clone
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer, log_loss
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from sklearn_tensor import DiscriminantTucker, TensorDenoiser, TensorLDA

SETS = ["p300_s1", "fingers", "natops", "covid", "dyes", "pines", "orl"]
ROWS = FunctionTransformer(lambda X: X.reshape(len(X), -1))
STEPS = {
    "no step": make_pipeline(ROWS, StandardScaler()),
    "TensorDenoiser": make_pipeline(TensorDenoiser(flatten=True), StandardScaler()),
    "DiscriminantTucker": DiscriminantTucker(),
    "TensorLDA's scores": TensorLDA(),
}
CLASSIFIERS = [LogisticRegression(max_iter=300), SVC(), KNeighborsClassifier()]
WHOLE = {
    "shrinkage LDA": make_pipeline(ROWS, LinearDiscriminantAnalysis("lsqr", "auto")),
    "TensorLDA": TensorLDA(),
}


def data_sets(args):
    if args.quick:
        yield "digits", load_digits().images[:200], load_digits().target[:200], np.arange(200)
        return
    for name in SETS:
        if (path := find(args, f"labelled/{name}.npz")) is not None:
            with np.load(path) as archive:
                yield name, archive["X"].astype(float), archive["y"], archive["groups"]


def folds(X, y, groups, share, repeats):
    """With this share of each class's training samples, but at least two."""
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        splitter = StratifiedGroupKFold(shuffle=True, random_state=seed)
        for train, test in splitter.split(X, y, groups):
            classes = [rng.permutation(train[y[train] == c]) for c in np.unique(y[train])]
            kept = [members[: max(round(share * len(members)), 2)] for members in classes]
            yield np.sort(np.concatenate(kept)), test


def fold_scores(X, y, train, test, with_whole):
    scorer = get_scorer("roc_auc" if len(np.unique(y)) == 2 else "accuracy")
    scores = []
    for step in map(clone, STEPS.values()):
        features, new = step.fit_transform(X[train], y[train]), step.transform(X[test])
        scores += [scorer(clone(c).fit(features, y[train]), new, y[test]) for c in CLASSIFIERS]
    for model in WHOLE.values() if with_whole else []:
        scores.append(scorer(clone(model).fit(X[train], y[train]), X[test], y[test]))
    return scores


def cells(scores):
    triples = [" ".join(f"{s:.1f}" for s in scores[n : n + 3]) for n in range(0, 12, 3)]
    return triples + [f"{score:.1f}" for score in scores[12:]]


def probabilities(args):
    table = {}
    for name, X, y, groups in data_sets(args):
        losses = []
        for train, test in folds(X, y, groups, 1, 1):
            fits = [clone(m).fit(X[train], y[train]) for m in (DummyClassifier(), *WHOLE.values())]
            losses.append(
                [log_loss(y[test], f.predict_proba(X[test]), labels=np.unique(y)) for f in fits]
            )
        seconds = race({n: partial(model.fit, X, y) for n, model in WHOLE.items()}, 3, 3)[0]
        table[name] = [*np.mean(losses, axis=0), *seconds.values()]
    if table:
        table["mean"] = np.mean(list(table.values()), axis=0)
    lines = [[name, *(f"{value:.3f}" for value in values)] for name, values in table.items()]
    print_table("Log loss, then seconds", ["", "class shares", *WHOLE, *WHOLE], lines)


def main():
    args = make_parser(__doc__).parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    probabilities(args)
    for share, repeats, whole in [(1, 2, WHOLE), (0.2, 1, {})]:
        table = {}
        for name, X, y, groups in data_sets(args):
            splits = folds(X, y, groups, share, repeats)
            table[name] = 100 * np.mean([fold_scores(X, y, *s, whole) for s in splits], axis=0)
        if table:
            table["mean"] = np.mean(list(table.values()), axis=0)
        title = f"With {share:.0%} of the training data. Logistic regression, SVC and neighbours"
        print_table(title, ["", *STEPS, *whole], [[n, *cells(s)] for n, s in table.items()])


if __name__ == "__main__":
    main()
