"""Random searches, and the faults that an imitation of GridSearchCV is prone to."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.cross_decomposition import PLSRegression
from sklearn.feature_selection import RFE
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_tensor as st
from sklearn_tensor.metrics import fit_scorer, gcv_scorer, neg_rerr_scorer, psnr_scorer
from sklearn_tensor.model_selection import WholeTensorSplit
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import planted

CLEAN = planted((60, 9, 8), 4)
X = planted((60, 9, 8), 4, noise=0.7)
GROUPS = np.arange(60) // 4


def random_search(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    target = CLEAN[:, 0, 0] + CLEAN[:, 3, 2]
    last, y, scoring = pick(
        (None, CLEAN, pick(fit_scorer, psnr_scorer, neg_rerr_scorer)),
        (None, None, gcv_scorer),
        (pick(Ridge(), PLSRegression(1, copy=False), RFE(Ridge())), target, pick(None, "r2")),
        (st.TensorRidge(), target, pick(None, "neg_mean_absolute_error")),
        (pick(RidgeClassifier(), KNeighborsClassifier()), target > 0, pick(None, "f1")),
    )
    step = pick(st.RBKITucker(random_state=0), st.HOSVD(whiten=True), st.GRTucker(random_state=0))
    steps = [("scale", pick("passthrough", AxisScaler())), ("step", step)]
    if last is not None:
        steps += [("codes", pick("passthrough", StandardScaler())), ("last", last)]
    grid = {"step__rank": pick([2, 4, 6], [(3, 4, 4), (6, 4, 4), (6, 7, 7)], ["auto", 3, 5])}
    grid |= pick({}, {"step__center": ["codes", True]})
    cv = pick(
        3, KFold(2, shuffle=True, random_state=0), ShuffleSplit(2, random_state=0), GroupKFold(3)
    )
    params = {"groups": GROUPS} if isinstance(cv, GroupKFold) else {}
    if isinstance(last, st.TensorRidge) and (params or pick(True, False)):
        last.set_fit_request(groups=True)
        params = {"groups": GROUPS}
    return Pipeline(steps), grid, {"cv": cv, "scoring": scoring}, y, params


@pytest.mark.parametrize("seed", range(40))
def test_exact_rows_and_the_winner_have_the_scores_of_grid_search(seed):
    with config_context(enable_metadata_routing=True):
        pipe, grid, options, y, params = random_search(np.random.default_rng(seed))
        ours, theirs = (
            cls(pipe, grid, error_score="raise", **options).fit(
                X, np.copy(y) if y is not None else y, **params
            )
            for cls in (st.RankSearchCV, GridSearchCV)
        )
    exact = ours.cv_results_["exact"]
    assert exact[ours.best_index_]
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    for key in ("split0_test_score", "mean_test_score", "std_test_score"):
        assert_allclose(ours.cv_results_[key][exact], theirs.cv_results_[key][exact], 1e-9, 1e-12)
    assert ours.best_score_ == pytest.approx(
        theirs.cv_results_["mean_test_score"][ours.best_index_]
    )
    if isinstance(pipe["step"], st.GRTucker) or options["scoring"] is neg_rerr_scorer:
        assert exact.all()
        assert ours.best_params_ == theirs.best_params_


@pytest.mark.skipif(not hasattr(GridSearchCV, "set_callbacks"), reason="scikit-learn before 1.9")
@pytest.mark.parametrize("ranks", [[3], [2, 3]])
def test_callbacks_are_called(ranks):
    from sklearn.callback import FitCallback

    calls = []

    class Counter(FitCallback):
        def setup(self, estimator, context):
            calls.append("setup")

        def teardown(self, estimator, context):
            calls.append("teardown")

        def on_fit_task_begin(self, estimator, context):
            pass

        def on_fit_task_end(self, estimator, context):
            pass

    st.RankSearchCV(st.HOSVD(), {"rank": ranks}).set_callbacks(Counter()).fit(X)
    assert calls[:2] == ["setup", "teardown"]


@pytest.mark.parametrize("cls", [st.RBKITucker, st.TKTensorTrain])
def test_candidates_with_equal_plans_are_fitted_once_and_it_warns(cls, monkeypatch):
    fits, fit = [], cls.fit
    monkeypatch.setattr(cls, "fit", lambda self, *given: fits.append(self) or fit(self, *given))
    search = st.RankSearchCV(cls(3), {"q": [1, 2, 4], "sampling_rate": [0.5, 1.0]}, cv=2)
    with pytest.warns(UserWarning, match="q and sampling_rate had no effect"):
        search.fit(X)
    assert len(fits) == 3
    assert search.cv_results_["exact"].all()


def test_a_q_that_has_an_effect_gets_no_warning():
    search = st.RankSearchCV(st.GRPowerTucker(2, sketch_size=2, random_state=0), {"q": [0, 2]})
    with warnings.catch_warnings(action="error"):
        assert search.fit(X, CLEAN).best_params_ == {"q": 2}


def test_gcv_is_refused_where_nothing_is_held_out():
    with pytest.raises(ValueError, match="GCV needs held-out samples"):
        st.RankSearchCV(st.HOSVD(), {"rank": [2, 9]}, cv=WholeTensorSplit()).fit(X)
