"""The default codes of each decomposition before a classifier, beside PCA with as many codes.

Accuracy in percent of logistic regression, an SVC and nearest neighbours, by three folds that
keep each group together.
"""

import warnings

import numpy as np
from common import describe_machine, grouped_folds, labelled_sets, make_parser, print_table
from sklearn import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from sklearn_tensor import TKCP, RBKITucker, TKTensorRing, TKTensorTrain

STEPS = {
    "Tucker": RBKITucker(16),
    "train": TKTensorTrain(16),
    "ring": TKTensorRing(4),
    "CP": TKCP(8),
}
CLASSIFIERS = [LogisticRegression(max_iter=300), SVC(), KNeighborsClassifier()]


def accuracies(step, X, y, train, test):
    codes, new = step.fit_transform(X[train]), step.transform(X[test])
    return [clone(c).fit(codes, y[train]).score(new, y[test]) for c in CLASSIFIERS]


def beside_pca(step, X, y, train, test, seed):
    step = clone(step).set_params(random_state=seed)
    ours = accuracies(step, X, y, train, test)
    rows = X.reshape(len(X), -1)
    pca = PCA(min(step.n_components_, rows.shape[1]), random_state=seed)
    return ours, accuracies(pca, rows, y, train, test)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    table = {}
    for name, X, y, groups in labelled_sets(args, "series", "labelled"):
        folds = grouped_folds(X, y, groups, args.seed)
        scores = [[beside_pca(s, X, y, *fold, args.seed) for s in STEPS.values()] for fold in folds]
        table[name] = 100 * np.mean(scores, axis=0).reshape(-1, 3)
    if table:
        table["mean"] = np.mean(list(table.values()), axis=0)
    header = ["", *(title for name in STEPS for title in (name, "PCA"))]
    rows = [[n, *("/".join(f"{s:.1f}" for s in each) for each in row)] for n, row in table.items()]
    print_table("Logistic regression / SVC / nearest neighbours", header, rows)


if __name__ == "__main__":
    main()
