"""TensorRidge against other regressors, on real sets and on planted coefficients.

The error is the mean over the targets of the squared error over the variance, so it is 1 - R². It
comes from five folds that keep each group together, and is divided by that of RidgeCV.
"""

import warnings
from functools import partial

import numpy as np
from common import describe_machine, find, make_parser, peak_bytes, print_table, timed
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from tensorly.regression import CPRegressor, TuckerRegressor

from sklearn_tensor import TensorRidge

SETS = [
    "sugar",
    "bread",
    "dorrit",
    "covid",
    "dti",
    "ostia",
    "turbofan",
    "coil",
    "hangzhou",
    "parking",
    "natops",
]


def rows(X):
    return X.reshape(len(X), -1)


def tensor_ridge(X, Y, groups, new):
    return TensorRidge().fit(X, Y, groups=groups).predict(new)


def ridge(X, Y, groups, new):
    penalties = np.logspace(-6, 3, 37) * X.var(axis=0).sum()
    return RidgeCV(penalties).fit(rows(X), Y).predict(rows(new))


def pls(X, Y, groups, new):
    counts = [count for count in (1, 2, 3, 5, 8, 12, 20) if count < len(X) // 2]
    folds = GroupKFold(min(5, len(set(groups))))
    options = {"cv": folds, "scoring": "neg_mean_squared_error"}
    search = GridSearchCV(PLSRegression(), {"n_components": counts}, **options)
    return search.fit(rows(X), Y, groups=groups).predict(rows(new))


def untuned(make, layout, X, Y, groups, new):
    """One fit for each target, on standardized data."""
    scaler = StandardScaler().fit(rows(X))
    X, new = (layout(scaler.transform(rows(Z)).reshape(Z.shape)) for Z in (X, new))
    fits = [make(X).fit(X, (y - y.mean()) / y.std()) for y in Y.T]
    return np.transpose([fit.predict(new) for fit in fits]) * Y.std(axis=0) + Y.mean(axis=0)


def cp(X):
    return CPRegressor(2, n_iter_max=30, random_state=0, verbose=0)


def tucker(X):
    return TuckerRegressor([2] * (X.ndim - 1), n_iter_max=30, random_state=0, verbose=0)


PEERS = {
    "PLS": pls,
    "SVR": partial(untuned, lambda X: SVR(), rows),
    "CPRegressor": partial(untuned, cp, np.asarray),
    "TuckerRegressor": partial(untuned, tucker, np.asarray),
}


def data_sets(args):
    if args.quick:
        digits = load_digits()
        yield "digits", digits.images[:60], digits.target[:60, None] * 1.0, np.arange(60)
        return
    for name in SETS:
        if (path := find(args, f"regression/{name}.npz")) is not None:
            with np.load(path) as archive:
                X, y = archive["X"].astype(float), archive["y"].astype(float)
                yield name, X, rows(y), archive["groups"]


def error(method, X, Y, groups, seed):
    predicted = np.empty_like(Y)
    for train, test in GroupKFold(shuffle=True, random_state=seed).split(X, Y, groups):
        predicted[test] = method(X[train], Y[train], groups[train], X[test]).reshape(len(test), -1)
    return 1 - r2_score(Y, predicted)


def real(args):
    methods = {"RidgeCV": ridge, "TensorRidge": tensor_ridge} | ({} if args.alone else PEERS)
    table = {}
    seconds = np.zeros(len(methods))
    for name, *data in data_sets(args):
        runs = [timed(partial(error, method, *data, args.seed)) for method in methods.values()]
        errors, times = np.transpose(runs)
        seconds += times
        table[name] = [1 - errors[0], *errors[1:] / errors[0]]
    if table:
        table["median"] = np.median(list(table.values()), axis=0)
        lines = [[name, *(f"{value:.2f}" for value in values)] for name, values in table.items()]
        lines.append(["time", *(f"{ratio:.1f}" for ratio in seconds / seconds[0])])
        print_table("RidgeCV's R², and the others' error over its", ["", *methods], lines)


def planted(args):
    rng = np.random.default_rng(args.seed)
    kinds = {"rank 1": lambda: np.outer(*rng.normal(size=(2, 20)))}
    kinds["unstructured"] = lambda: rng.normal(size=(20, 20))
    for kind, draw in kinds.items():
        scores = []
        for _ in range(1 if args.quick else 10):
            X = rng.normal(size=(2200, 20, 20))
            y = np.tensordot(X, draw(), 2)
            y += 0.3 * y.std() * rng.normal(size=len(y))
            guesses = [method(X[:200], y[:200], None, X[200:]) for method in (tensor_ridge, ridge)]
            scores.append([r2_score(y[200:], guess) for guess in guesses])
        ours, theirs = np.mean(scores, axis=0)
        print(f"Planted, {kind}: an R² of {ours:.3f}, and RidgeCV {theirs:.3f}.")


def many_small(args):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000 if args.quick else 100_000, 8, 8))
    y = X @ np.hanning(8) @ rng.normal(size=8) + rng.normal(size=len(X))
    fit = partial(TensorRidge().fit, X, y)
    ratio = peak_bytes(fit) / X.nbytes
    print(f"{X.shape} takes {timed(fit)[1]:.1f} s, and {ratio:.1f} times its size in memory.")


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=10, help="of the folds and the planted data")
    parser.add_argument("--alone", action="store_true", help="no peer but RidgeCV")
    args = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    real(args)
    planted(args)
    many_small(args)


if __name__ == "__main__":
    main()
