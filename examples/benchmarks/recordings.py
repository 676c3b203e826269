"""TensorClassifier beside TensorLDA, and beside MiniRocket and a tangent-space classifier.

The peers run if aeon and pyRiemann are installed. Three folds keep each group together. "Swapped"
is TensorClassifier with the axes of the samples reversed.
"""

import warnings
from importlib.util import find_spec

import numpy as np
from common import (
    describe_machine,
    grouped_folds,
    labelled_sets,
    make_parser,
    peak_bytes,
    print_table,
    race,
    timed,
)
from sklearn import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_tensor import TensorClassifier, TensorLDA

SIGNALS = FunctionTransformer(lambda X: X.reshape(len(X), -1, X.shape[-1]))
SWAPPED = FunctionTransformer(lambda X: X.transpose(0, *range(X.ndim - 1, 0, -1)))


def contenders():
    models = {"TensorClassifier": TensorClassifier(), "TensorLDA": TensorLDA()}
    models["swapped"] = make_pipeline(SWAPPED, TensorClassifier())
    if find_spec("aeon"):
        from aeon.classification.convolution_based import MiniRocketClassifier

        # It needs nine steps at least.
        padded = FunctionTransformer(
            lambda X: np.pad(X, [(0, 0), (0, 0), (0, max(9 - X.shape[2], 0))])
        )
        models["MiniRocket"] = make_pipeline(SIGNALS, padded, MiniRocketClassifier(random_state=0))
    if find_spec("pyriemann"):
        from pyriemann.estimation import Covariances
        from pyriemann.tangentspace import TangentSpace

        steps = [SIGNALS, Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=300)]
        models["tangent space"] = make_pipeline(*steps)
    return models


def measured(model, X, y, train, test):
    """The accuracy, the log loss and the seconds of the fit."""
    model, seconds = timed(lambda: clone(model).fit(X[train], y[train]))
    probabilities = model.predict_proba(X[test])
    accuracy = np.mean(np.unique(y[train])[probabilities.argmax(axis=1)] == y[test])
    return 100 * accuracy, log_loss(y[test], probabilities, labels=np.unique(y)), seconds


def growth():
    rng = np.random.default_rng(0)
    costs = {}
    for count, length in [(200, 200), (2000, 200), (200, 2000)]:
        X, y = rng.normal(size=(count, 8, length)).cumsum(axis=2), np.arange(count) % 4

        def fit(X=X, y=y):
            return TensorClassifier().fit(X, y)

        costs[f"{count} x 8 x {length}"] = np.array([race({0: fit}, 2)[0][0], peak_bytes(fit)])
    first = next(iter(costs.values()))
    rows = [[name, *(f"{ratio:.1f}" for ratio in cost / first)] for name, cost in costs.items()]
    print_table("Growth", ["", "time", "memory"], rows)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    models = contenders()
    ratios = []
    for folder in ("series", "labelled"):
        table = {}
        for name, X, y, groups in labelled_sets(args, folder):
            folds = grouped_folds(X, y, groups, args.seed)
            scores = [[measured(model, X, y, *fold) for model in models.values()] for fold in folds]
            table[name] = np.mean(scores, axis=0)
            ratios.append(table[name][0, 2] / table[name][1, 2])
        if table:
            table["mean"] = np.mean(list(table.values()), axis=0)
        rows = [
            [
                name,
                *(f"{value:.1f}" for value in row[:, 0]),
                "{:.2f} / {:.2f}".format(*row[:2, 1]),
                f"{row[0, 2] / row[1, 2]:.1f}",
            ]
            for name, row in table.items()
        ]
        print_table(
            f"Accuracy on {folder}", ["", *models, "log loss / TensorLDA's", "time over its"], rows
        )
    if ratios:
        print(f"\nThe median time over TensorLDA's is {np.median(ratios):.1f}.")
    if not args.quick:
        growth()


if __name__ == "__main__":
    main()
