"""GridSearchCV is the oracle."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import sklearn_tensor as st
from sklearn_tensor import HOSVD, RankSearchCV, RBKITucker, TensorDenoiser
from sklearn_tensor._factorizations import Tucker
from sklearn_tensor.metrics import fit_scorer, gcv_scorer, neg_rerr_scorer, psnr_scorer
from sklearn_tensor.model_selection import WholeTensorSplit, rank_grid
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import CountingArray, gaussian, hidden, planted

CLEAN = planted((90, 14, 12), (5, 4, 3))
NOISY = planted((90, 14, 12), (5, 4, 3), noise=0.5)
RANKS = rank_grid([3, 5, 8], [4, 7], [3, 6])
DIGITS = load_digits()
IMAGES = DIGITS.images[:600] + 3 * gaussian(600, 8, 8)
LABELS = DIGITS.target[:600]


def tucker(**options):
    return RBKITucker(random_state=0, **options)


def scores(search, metric="score"):
    return search.cv_results_[f"mean_test_{metric}"]


def both(estimator, grid, X, y=None, fit=None, **options):
    options.setdefault("cv", 3)
    searches = (cls(estimator, grid, **options) for cls in (RankSearchCV, GridSearchCV))
    return [search.fit(X, y, **fit or {}) for search in searches]


@pytest.fixture
def fits(monkeypatch):
    """The ranks of all Tucker fits."""
    ranks, fit = [], RBKITucker.fit

    def counted(self, X, y=None):
        ranks.append(self.rank)
        return fit(self, X, y)

    monkeypatch.setattr(RBKITucker, "fit", counted)
    return ranks


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("scorer", [fit_scorer, psnr_scorer, gcv_scorer])
def test_one_fit_for_each_fold_and_only_the_winner_is_expanded(scorer, center, fits, monkeypatch):
    offset = 3 * center
    decoded, decode = [], Tucker.decode
    monkeypatch.setattr(Tucker, "decode", lambda *a: decoded.append(a[0].core.shape) or decode(*a))
    search = RankSearchCV(tucker(center=center), {"rank": RANKS}, scoring=scorer, cv=3)
    search.fit(NOISY + offset, CLEAN + offset)
    assert fits == [(8, 7, 6)] * 3 + [(5, 4, 3)] * 4
    assert set(decoded) == {(5, 4, 3)}
    monkeypatch.undo()
    plain = GridSearchCV(**search.get_params(deep=False)).fit(NOISY + offset, CLEAN + offset)
    assert_allclose(scores(search), scores(plain), rtol=0.02)
    assert scores(search)[-1] == pytest.approx(scores(plain)[-1], rel=1e-9)
    assert list(search.cv_results_) == [*plain.cv_results_, "exact"]
    assert_array_equal(search.transform(NOISY), plain.transform(NOISY))
    assert search.score(NOISY, CLEAN) == plain.score(NOISY, CLEAN)


def test_a_corner_is_the_svd_of_the_shrunken_samples():
    search = RankSearchCV(tucker(), {"rank": RANKS}, cv=WholeTensorSplit()).fit(NOISY, CLEAN)
    largest = tucker(rank=(8, 7, 6)).fit(NOISY)
    for index in np.flatnonzero(~search.cv_results_["exact"]):
        (count, rows, columns), score = RANKS[index], scores(search)[index]
        sides = np.kron(largest.factors_[1][:, :rows], largest.factors_[2][:, :columns])
        basis = np.linalg.svd(largest.reconstruct().reshape(90, -1) @ sides)[2][:count] @ sides.T
        error = NOISY.reshape(90, -1) @ basis.T @ basis - CLEAN.reshape(90, -1)
        assert score == pytest.approx(1 - np.linalg.norm(error) / np.linalg.norm(CLEAN))


@pytest.mark.parametrize(
    ("ranks", "count"),
    [
        ([2, 4, (5, 4, 3), 500], 1),
        (rank_grid(None, [4, 7], [3, 6]), 1),
        (rank_grid([3, 5], None, None), 1),
        (rank_grid([None, 5], [4, 7], [None, 3]), 4),
        ([np.array([5, 4, 3]), [8, 7, 6]], 1),
    ],
)
def test_ints_whole_axes_and_ranks_that_are_too_high(ranks, count, fits):
    options = {"cv": 3, "scoring": fit_scorer, "refit": False}
    search = RankSearchCV(tucker(), {"rank": ranks}, **options).fit(NOISY, CLEAN)
    assert len(fits) == 3 * (count + search.cv_results_["exact"].sum())
    plain = GridSearchCV(tucker(), {"rank": ranks}, **options).fit(NOISY, CLEAN)
    assert_allclose(scores(search), scores(plain), atol=0.03)


@pytest.mark.parametrize(
    ("X", "scale"), [(CLEAN, 1), (NOISY, 1e200), (NOISY, 1e-200), (NOISY.astype("f4") + 1000, 1)]
)
def test_scores_keep_their_digits(X, scale):
    grid = {"rank": [(5, 4, 3), (8, 7, 6)]}
    search, plain = both(tucker(), grid, X * scale, scoring=fit_scorer)
    assert 1 - scores(search)[1] == pytest.approx(1 - scores(plain)[1], rel=1e-3, abs=1e-13)


def test_the_default_scorer_follows_y():
    def scorer(estimator, grid, y):
        return RankSearchCV(estimator, grid, cv=2).fit(IMAGES, y).scorer_

    assert scorer(tucker(), {"rank": [2, 3]}, IMAGES + 1) is fit_scorer
    assert scorer(tucker(), {"rank": [2, 3]}, None) is gcv_scorer
    assert scorer(TensorDenoiser(), {"estimator__rank": [2, 3]}, LABELS) is gcv_scorer
    pipe = make_pipeline(tucker(), RidgeClassifier())
    assert scorer(pipe, {"rbkitucker__rank": [2, 3]}, LABELS) not in (fit_scorer, gcv_scorer)


@pytest.mark.parametrize("scoring", [None, "f1_macro"])
@pytest.mark.parametrize(
    ("step", "name"),
    [
        (tucker(), "rank"),
        (TensorDenoiser(flatten=True, random_state=0), "estimator__rank"),
        (TensorDenoiser(tucker(center=True), flatten=True), "estimator__rank"),
        (Pipeline([("inner", tucker())]), "inner__rank"),
    ],
)
def test_before_a_classifier_all_earlier_steps_are_shared(step, name, scoring, fits, monkeypatch):
    scalings, fit = [], AxisScaler.fit
    monkeypatch.setattr(AxisScaler, "fit", lambda *given: scalings.append(1) or fit(*given))
    pipe = Pipeline([("scale", AxisScaler()), ("step", step), ("ridge", RidgeClassifier())])
    grid = {f"step__{name}": rank_grid([8, 20], [5, 7], 6), "ridge__alpha": [1, 1e4]}
    search = RankSearchCV(pipe, grid, scoring=scoring, cv=3).fit(IMAGES, LABELS)
    assert len(fits) == len(scalings) == 4 + 3 * search.cv_results_["exact"].sum()
    plain = GridSearchCV(pipe, grid, scoring=scoring, cv=3).fit(IMAGES, LABELS)
    assert_allclose(scores(search), scores(plain), atol=0.025)
    assert_allclose(scores(search)[[3, 7]], scores(plain)[[3, 7]])
    assert_array_equal(search.classes_, range(10))


@pytest.mark.parametrize(
    ("estimator", "name", "X"),
    [
        (make_pipeline(AxisScaler(), tucker()), "rbkitucker__rank", NOISY * np.arange(1, 13)),
        (TensorDenoiser(random_state=0), "estimator__rank", NOISY),
        (tucker(nan_policy="omit"), "rank", hidden(NOISY, 0.2)),
        (tucker(nan_policy="omit"), "rank", np.ma.masked_invalid(hidden(NOISY, 0.2))),
        (tucker(sample_shape=(14, 12)), "rank", pd.DataFrame(NOISY.reshape(90, -1))),
        (tucker(), "rank", xr.DataArray(NOISY, dims=["time", "x", "y"])),
        (tucker(), "rank", list(NOISY)),
    ],
    ids=["scaler", "denoiser", "gaps", "mask", "frame", "xarray", "list"],
)
def test_several_metrics_on_other_steps_and_data(estimator, name, X, fits):
    grid = {name: [(3, 4, 3), (5, 4, 3), (8, 7, 6)]}
    options = {"scoring": {"fit": fit_scorer, "gcv": gcv_scorer}, "return_train_score": True}
    search = RankSearchCV(estimator, grid, refit="gcv", cv=2, **options).fit(X)
    assert len(fits) == 3 + 2 * search.cv_results_["exact"].sum()
    plain = GridSearchCV(estimator, grid, refit="gcv", cv=2, **options).fit(X)
    assert list(search.cv_results_) == [*plain.cv_results_, "exact"]
    for key in ("mean_test_fit", "mean_test_gcv", "mean_train_fit"):
        assert_allclose(search.cv_results_[key], plain.cv_results_[key], rtol=0.05)
        assert search.cv_results_[key][2] == pytest.approx(plain.cv_results_[key][2])
    assert search.best_params_ == plain.best_params_


def own_scorer(estimator, X, y=None):
    return {"small": -estimator.n_parameters_, "fit": estimator.score(X.copy())}


@pytest.mark.parametrize(
    ("estimator", "grid", "X", "options"),
    [
        (tucker(), {"rank": ["auto", 0.9, ("auto", 3, 3), 3]}, NOISY, {"scoring": gcv_scorer}),
        (tucker(max_error=0.6), {"rank": [5, 8]}, NOISY, {"scoring": fit_scorer}),
        (st.TKTensorRing(random_state=0), {"rank": [1, 2]}, NOISY, {"scoring": fit_scorer}),
        (st.GRTucker(random_state=0), {"rank": [2, 3]}, NOISY, {"scoring": fit_scorer}),
        (tucker(), {"rank": [2, 3]}, NOISY, {"scoring": own_scorer, "refit": "fit"}),
        (tucker(), {"rank": [2, 3]}, NOISY, {"scoring": neg_rerr_scorer, "refit": lambda _: 1}),
        (tucker(), {"rank": [2, 3]}, sparse.coo_matrix(NOISY[:, 0]), {"scoring": fit_scorer}),
        (
            tucker(rank=2),
            [{"q": [1, 2]}, {"tol": [0.1], "sample_shape": [None]}],
            NOISY,
            {"scoring": fit_scorer, "cv": ShuffleSplit(2, random_state=0)},
        ),
    ],
)
def test_what_cannot_share_has_the_results_of_a_plain_search(estimator, grid, X, options):
    search, plain = both(estimator, grid, X, **options)
    assert list(search.cv_results_) == [*plain.cv_results_, "exact"]
    for key, expected in plain.cv_results_.items():
        if key.startswith("param"):
            assert repr(search.cv_results_[key]) == repr(expected)
        elif not key.endswith("time"):
            assert_allclose(search.cv_results_[key], expected, rtol=1e-9, atol=1e-14)
    assert search.best_index_ == plain.best_index_
    assert {key for key in vars(plain) if key[0] != "_"} == set(vars(search))


def test_weights_and_kernels_are_split_as_usual():
    pipe = make_pipeline(tucker(), RidgeClassifier())
    weights = {"ridgeclassifier__sample_weight": np.arange(600) % 3}
    search, plain = both(pipe, {"rbkitucker__rank": [3, 6]}, IMAGES, LABELS, weights)
    assert_array_equal(scores(search), scores(plain))
    kernel = np.tensordot(IMAGES, IMAGES, ([1, 2], [1, 2]))
    assert_array_equal(*map(scores, both(SVC(kernel="precomputed"), {"C": [1]}, kernel, LABELS)))


def test_a_later_step_that_needs_column_names_gets_them():
    first = ColumnTransformer([("first", "passthrough", ["rbkitucker0", "rbkitucker1"])])
    pipe = make_pipeline(tucker(), first, RidgeClassifier()).set_output(transform="pandas")
    assert_array_equal(*map(scores, both(pipe, {"rbkitucker__rank": [3, 6]}, IMAGES, LABELS)))


def test_groups_workers_and_the_progress_bar(capsys):
    options = {"scoring": fit_scorer, "cv": GroupKFold(3)}
    grid = {"rank": [*RANKS, "auto"], "center": [False, True]}
    groups = np.arange(90) % 7
    search, plain = both(tucker(), grid, NOISY, CLEAN, {"groups": groups}, **options)
    assert scores(search)[-2] == pytest.approx(scores(plain)[-2])
    assert capsys.readouterr().err == ""
    parallel = RankSearchCV(tucker(), grid, n_jobs=2, verbose=1, **options)
    assert_allclose(scores(parallel.fit(NOISY, CLEAN, groups=groups)), scores(search), rtol=1e-12)
    assert "6/6" in capsys.readouterr().err
    assert_array_equal(pickle.loads(pickle.dumps(search)).transform(NOISY), search.transform(NOISY))
    assert len(st.plotting.plot_search(search)[0].get_xticks()) <= 12


@pytest.mark.parametrize(
    ("grid", "options"),
    [
        ({"rank": 3}, {}),
        ({"rank": []}, {}),
        ([], {}),
        ("rank", {}),
        ({"ranks": [2, 3]}, {}),
        ({"rank": [-1, (2, 2)]}, {}),
        ({"rank": [2, 3, (2, 2)]}, {"error_score": "raise"}),
        ({"rank": [2, 3]}, {"error_score": "skip"}),
        ({"rank": [2, 3]}, {"scoring": "fit"}),
        ({"rank": [2, 3]}, {"scoring": {"a": fit_scorer, "b": gcv_scorer}}),
        ({"rank": [2, 3]}, {"scoring": lambda *_: "good"}),
        ({"rank": [2, 3]}, {"refit": lambda _: 2}),
        ({"rank": [2, 3]}, {"cv": 1}),
    ],
)
def test_bad_arguments_raise_the_same_kind_of_error(grid, options):
    with pytest.raises((ValueError, TypeError, IndexError)) as expected:
        GridSearchCV(tucker(), grid, **options).fit(NOISY)
    kinds = tuple(
        kind for kind in (ValueError, TypeError, IndexError) if expected.errisinstance(kind)
    )
    search = RankSearchCV(tucker(), grid, **options)
    with pytest.raises(kinds):
        search.fit(NOISY)
    assert not hasattr(search, "cv_results_")


def test_a_bad_rank_fails_alone():
    with pytest.warns(UserWarning, match="non-finite"), pytest.warns(FitFailedWarning, match="6 f"):
        search = RankSearchCV(tucker(), {"rank": [0, 2, (2, 2), 4]}, cv=3).fit(NOISY, CLEAN)
    assert_array_equal(search.cv_results_["rank_test_score"], [3, 2, 3, 1])


def test_a_step_that_works_in_place_does_not_touch_the_data():
    X = NOISY.copy()
    pipe = make_pipeline(FunctionTransformer(lambda X: np.negative(X, out=X)), tucker())
    options = {"cv": WholeTensorSplit(), "scoring": fit_scorer, "refit": False}
    RankSearchCV(pipe, {"rbkitucker__rank": [2, 3]}, **options).fit(X)
    assert_array_equal(X, NOISY)


def memmap(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "store",
    [
        memmap,
        lambda X, _: CountingArray(X, (10, 14, 12)),
        lambda X, _: zarr.array(X, chunks=(20, 7, 12)),
        lambda X, _: da.from_array(X, (30, 7, 12)),
    ],
    ids=["memmap", "sliced", "zarr", "dask"],
)
def test_stored_folds_are_read_in_blocks(store, tmp_path_factory, small_blocks):
    X, y = (store(each, tmp_path_factory.mktemp("data")) for each in (NOISY, CLEAN))
    grid = {"rank": [(3, 4, 3), (8, 7, 6), (3, None, 3), (5, None, 6), "auto"]}
    search = RankSearchCV(HOSVD(), grid, cv=KFold(2, shuffle=True, random_state=0))
    expected = scores(search.fit(NOISY, CLEAN))
    assert_allclose(scores(search.fit(X, y)), expected, atol=1e-9)
    if isinstance(X, CountingArray):
        assert max(y.sizes) < CLEAN.size / 4


def test_other_estimators_get_a_stored_fold_as_an_array():
    rows = NOISY.reshape(90, -1)
    search = RankSearchCV(PCA(), {"n_components": [2, 5]}, refit=False)
    assert_allclose(scores(search.fit(zarr.array(rows))), scores(search.fit(rows)))


def test_fits_in_threads_do_not_wait_for_each_other():
    """Each computation starts only once the other thread has one too."""
    X, both_ready = da.from_array(NOISY, (30, 14, 12)), threading.Barrier(2)

    def scheduler(graph, keys, **options):
        both_ready.wait(timeout=30)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler), ThreadPoolExecutor(2) as pool:
        models = list(pool.map(lambda _: tucker().fit(X), range(2)))
    assert [model.rank_ for model in models] == [(5, 4, 3)] * 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_search_ends_on_a_cluster_with_one_thread_for_each_worker():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    search = RankSearchCV(tucker(), {"rank": [*RANKS, "auto"]}, cv=3, n_jobs=-1)
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = scores(search.fit(da.from_array(NOISY, (30, 14, 12))))
    assert_allclose(found, scores(search.set_params(n_jobs=None).fit(NOISY)), rtol=1e-6)


def test_the_settings_of_scikit_learn_reach_the_steps():
    pipe = make_pipeline(AxisScaler(), tucker(), RidgeClassifier())
    search = RankSearchCV(pipe, {"rbkitucker__rank": [3, 6]}, cv=2)
    expected = scores(search.fit(IMAGES, LABELS))
    with config_context(transform_output="pandas", enable_metadata_routing=True):
        assert_allclose(scores(search.fit(IMAGES, LABELS)), expected)
