"""What the scorers, and `score`, make a search choose."""

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_tensor as st
from sklearn_tensor.metrics import fit_scorer, gcv_scorer, neg_rerr_scorer
from tests.helpers import planted

CLEAN = planted((80, 14, 12), 4)
X = planted((80, 14, 12), 4, noise=0.8)


@pytest.mark.parametrize("y", [None, CLEAN], ids=["no y", "clean y"])
@pytest.mark.parametrize("folds", [2, 3, 7, 20])
def test_the_rerr_of_exact_hosvd_is_one(folds, y):
    scores = cross_val_score(st.HOSVD((6, 4, 4)), X, y, cv=folds, scoring=neg_rerr_scorer)
    np.testing.assert_allclose(scores, -1, atol=1e-6)


def test_rerr_in_folds_orders_the_methods_as_the_paper_does():
    clean = st.datasets.make_low_rank_tensor((120, 100, 100), 10, random_state=0)
    noisy = st.datasets.add_noise(clean, snr_db=-10, random_state=1)
    rbki, power, plain = (
        cross_val_score(cls(10, random_state=0), noisy, clean, cv=2, scoring=neg_rerr_scorer).mean()
        for cls in (st.RBKITucker, st.GRPowerTucker, st.GRTucker)
    )
    assert rbki > power > plain


def test_rerr_refuses_a_last_step_that_keeps_everything():
    rows = X.reshape(80, -1)
    with pytest.raises(ValueError, match="keeps every entry"):
        neg_rerr_scorer(make_pipeline(PCA(4), FunctionTransformer()).fit(rows), rows)


@pytest.mark.parametrize("value", [0, 7])
@pytest.mark.parametrize("cls", [GridSearchCV, st.RankSearchCV])
def test_gcv_is_not_misled_by_a_constant_border(cls, value):
    padded = np.pad(X, ((0, 0), (5, 5), (4, 4)), constant_values=value)
    grid = {"rank": [(rank, None, None) for rank in (2, 4, 5, 16, 50)]}
    assert cls(st.HOSVD(), grid, scoring=gcv_scorer).fit(padded).best_params_["rank"][0] in (4, 5)


def test_gcv_leaves_out_the_outliers_of_a_robust_fit():
    rng = np.random.default_rng(0)
    spiky = planted((80, 14, 12), 4, noise=0.1) + 50 * (rng.random(X.shape) < 0.02)
    search = st.RankSearchCV(st.RobustTucker(random_state=0), {"rank": [1, 2, 4]}, cv=2)
    assert search.fit(spiky).best_params_ == {"rank": 4}


@pytest.mark.parametrize("model", [st.HOSVD(4), st.TensorDenoiser()], ids=repr)
def test_score_takes_the_clean_data_and_ignores_labels(model):
    model.fit(X)
    assert model.score(X, CLEAN) == pytest.approx(fit_scorer(model, X, CLEAN))
    assert model.score(X, CLEAN) > model.score(X) + 0.2
    assert model.score(X, np.arange(80)) == model.score(X, np.ones((80, 2))) == model.score(X)


def test_a_plain_grid_search_chooses_the_rank_by_the_clean_data():
    assert GridSearchCV(st.HOSVD(), {"rank": [2, 4, 12]}).fit(X, CLEAN).best_params_ == {"rank": 4}


def test_score_refuses_clean_data_that_an_earlier_step_did_not_scale():
    pipe = make_pipeline(st.preprocessing.AxisScaler(), st.HOSVD(4)).fit(100 * X)
    with pytest.raises(ValueError, match="fit_scorer"):
        pipe.score(100 * X, 100 * CLEAN)
