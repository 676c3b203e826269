import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_tensor import HOSVD, GRTucker, RBKITucker, TensorDenoiser, metrics
from sklearn_tensor.datasets import make_power_tensor
from tests.helpers import MAIN, error, gaussian, make, planted, project

CLEAN, NOISY = planted((30, 20, 18), 3), planted((30, 20, 18), 3, noise=0.5)
SCORERS = [metrics.fit_scorer, metrics.psnr_scorer, metrics.neg_rerr_scorer, metrics.gcv_scorer]


def test_unsigned_integers_do_not_wrap_round():
    true, near, far = (np.full((4, 4), value, np.uint8) for value in (100, 110, 250))
    assert metrics.fit_score(true, near) == pytest.approx(0.9)
    assert metrics.rerr(true, near, far) == pytest.approx(10 / 150)
    assert metrics.psnr(true, near) == pytest.approx(10 * np.log10(255**2 / 100))


@pytest.mark.parametrize(("dtype", "scale"), [("f8", 1e-200), ("f8", 1e200), ("f4", 1e25)])
def test_extreme_scales(dtype, scale):
    true, guess = (CLEAN * scale).astype(dtype), (NOISY * scale).astype(dtype)
    assert metrics.fit_score(true, guess) == pytest.approx(1 - error(CLEAN, NOISY))
    decibels = -10 * np.log10(np.mean((CLEAN - NOISY) ** 2))
    assert metrics.psnr(true, guess, data_range=scale) == pytest.approx(decibels)


def test_exact_matches():
    zero = np.zeros((2, 2))
    assert metrics.fit_score(zero, zero) == metrics.rerr(CLEAN, CLEAN, CLEAN) == 1
    assert metrics.psnr(CLEAN, CLEAN) == np.inf


def test_metrics_refuse_what_they_cannot_compare():
    with pytest.raises(ValueError, match="entry by entry"):
        metrics.fit_score(CLEAN, CLEAN[0])
    with pytest.raises(ValueError, match="NaN"):
        metrics.psnr(CLEAN, CLEAN * np.nan)
    with pytest.raises(ValueError, match="data_range"):
        metrics.psnr(CLEAN, NOISY, data_range=0)


@pytest.mark.parametrize(
    "signal",
    [
        planted((50, 40, 30), 8),
        planted((3000, 8, 8), 4),
        planted((700, 650), 20),
        planted((2, 900, 800, 4), (2, 9, 9, 2)),
        100 * make_power_tensor((40, 40, 40)),
        np.zeros((30, 30, 3)),
    ],
)
def test_estimate_noise(signal):
    noisy = signal + 0.3 * gaussian(*signal.shape, seed=1)
    assert metrics.estimate_noise(noisy) == pytest.approx(0.3, rel=0.04)
    assert metrics.estimate_noise(np.pad(noisy, 1)) == pytest.approx(0.3, rel=0.04)


@pytest.mark.parametrize("cls", MAIN)
def test_scorers_judge_the_projection(cls):
    model, labels = make(cls).fit(NOISY), np.arange(30)
    projection = project(model, NOISY)
    spare = 1 - model.n_components_ / 360
    for wrapped in (model, make_pipeline(TensorDenoiser(make(cls), flatten=True)).fit(NOISY)):
        for y, reference in [(CLEAN, CLEAN), (None, NOISY), (labels, NOISY)]:
            fit, psnr, neg_rerr, gcv = (scorer(wrapped, NOISY, y) for scorer in SCORERS)
            assert fit == pytest.approx(1 - error(reference, projection))
            assert psnr == pytest.approx(
                10 * np.log10(255**2 / np.mean((reference - projection) ** 2))
            )
            assert neg_rerr < 0
            assert gcv == pytest.approx(-np.mean((NOISY - projection) ** 2) / spare**2)


def test_neg_rerr_compares_with_hosvd():
    exact, rough = HOSVD((None, 3, 3)).fit(NOISY), make(GRTucker, (None, 3, 3)).fit(NOISY)
    assert metrics.neg_rerr_scorer(exact, NOISY, CLEAN) == -1
    expected = error(CLEAN, project(rough, NOISY)) / error(CLEAN, project(exact, NOISY))
    assert metrics.neg_rerr_scorer(rough, NOISY, CLEAN) == pytest.approx(-expected)


def test_pipelines_are_judged_in_the_units_of_the_data_where_possible():
    noisy, clean = 5 + NOISY.reshape(30, -1), 5 + CLEAN.reshape(30, -1)
    scaled = make_pipeline(StandardScaler(), HOSVD(3, sample_shape=(20, 18))).fit(noisy)
    expected = 1 - error(clean, project(scaled, noisy))
    assert metrics.fit_scorer(scaled, noisy, clean) == pytest.approx(expected)
    halved = make_pipeline(FunctionTransformer(lambda X: X / 2), HOSVD(3)).fit(NOISY)
    expected = metrics.fit_scorer(HOSVD(3).fit(NOISY), NOISY, CLEAN)
    assert metrics.fit_scorer(halved, NOISY, CLEAN) == pytest.approx(expected)


@pytest.mark.parametrize("first", [PCA(3), PCA(10), StandardScaler(copy=False)], ids=repr)
def test_lossy_and_in_place_steps_are_judged_end_to_end(first):
    noisy, clean = NOISY.reshape(30, -1).copy(), CLEAN.reshape(30, -1)
    pipe = make_pipeline(first, HOSVD((None, 3))).fit(noisy.copy())
    expected = 1 - error(clean, project(pipe, noisy.copy()))
    assert metrics.fit_scorer(pipe, noisy, clean) == pytest.approx(expected)
    assert np.array_equal(noisy, NOISY.reshape(30, -1))


def test_a_pipeline_with_an_imputer_is_judged_on_the_filled_data():
    holes = NOISY.reshape(30, -1).copy()
    holes[0, 0] = np.nan
    pipe = make_pipeline(SimpleImputer(), HOSVD(3)).fit(holes)
    assert metrics.fit_scorer(pipe, holes) == pytest.approx(pipe.score(holes))


def test_only_the_scorers_that_use_y_check_it():
    model, other = HOSVD(3).fit(NOISY), CLEAN[:, :5]
    for scorer in set(SCORERS) - {metrics.gcv_scorer}:
        with pytest.raises(ValueError, match="neither the clean data"):
            scorer(model, NOISY, other)
    assert metrics.gcv_scorer(model, NOISY, other) == metrics.gcv_scorer(model, NOISY)


@pytest.mark.parametrize("scorer", SCORERS)
def test_scorers_refuse_other_estimators(scorer):
    with pytest.raises(TypeError, match="accuracy"):
        scorer(make_pipeline(HOSVD(3), KNeighborsClassifier()), NOISY)


@pytest.mark.parametrize("std", [5, 8.5])
def test_gcv_picks_nearly_the_best_rank(std):
    clean = load_digits().images
    noisy = clean + std * gaussian(*clean.shape)
    ranks = [(k, 8, 8) for k in (2, 4, 8, 12, 16, 24, 32, 48)] + [(None, 4, 4), (None, 6, 6)]
    search = GridSearchCV(RBKITucker(random_state=0), {"rank": ranks}, scoring=metrics.gcv_scorer)
    errors = {
        rank: error(clean, project(make(RBKITucker, rank).fit(noisy), noisy)) for rank in ranks
    }
    assert errors[search.fit(noisy).best_params_["rank"]] < 1.03 * min(errors.values())


def test_gcv_never_prefers_a_model_that_keeps_everything():
    assert metrics.gcv_scorer(HOSVD(None).fit(NOISY), NOISY) == -np.inf


@pytest.mark.parametrize(
    "step",
    [
        TensorDenoiser(HOSVD(1)),
        FunctionTransformer(lambda X: X.mean(axis=1, keepdims=True) + 0 * X),
        FunctionTransformer(lambda X: X.clip(-0.1, 0.1)),
    ],
)
def test_a_step_that_destroys_signal_costs_score(step):
    pipe = make_pipeline(step, HOSVD(3)).fit(NOISY)
    result = pipe[-1].inverse_transform(pipe.transform(NOISY))
    assert metrics.fit_scorer(pipe, NOISY, CLEAN) == pytest.approx(1 - error(CLEAN, result))
    assert metrics.fit_scorer(pipe, NOISY) == pytest.approx(1 - error(NOISY, result))


def test_a_destroying_step_before_a_change_of_units():
    steps = TensorDenoiser(HOSVD(1), flatten=True), FunctionTransformer(lambda X: X / 2), HOSVD(3)
    expected = 1 - error(CLEAN, project(HOSVD(1).fit(NOISY), NOISY))
    score = metrics.fit_scorer(make_pipeline(*steps).fit(NOISY), NOISY, CLEAN)
    assert score == pytest.approx(expected)


def test_a_crop_without_an_inverse_warns():
    pipe = make_pipeline(FunctionTransformer(lambda X: X[:, :9]), HOSVD(3)).fit(NOISY)
    with pytest.warns(UserWarning, match="costs no score"):
        score = metrics.fit_scorer(pipe, NOISY, CLEAN)
    assert score == pytest.approx(metrics.fit_scorer(pipe[-1], NOISY[:, :9], CLEAN[:, :9]))


@pytest.mark.parametrize("scorer", SCORERS)
def test_wrappers_and_one_hot_labels(scorer):
    model = HOSVD(3).fit(NOISY)
    search = GridSearchCV(HOSVD(), {"rank": [3]}, cv=2).fit(NOISY)
    for wrapped in (search, FrozenEstimator(model), make_pipeline(FrozenEstimator(search))):
        assert scorer(wrapped, NOISY, CLEAN) == scorer(model, NOISY, CLEAN)
    for X, classes in [(NOISY, 3), (NOISY[:, 0], 3), (NOISY[:, 0], 18)]:
        model = HOSVD(3).fit(X)
        assert scorer(model, X, np.eye(classes)[np.arange(30) % classes]) == scorer(model, X)


def test_gcv_does_not_reward_a_step_that_only_shrinks_the_units():
    X = planted((60, 8, 7), 3, noise=0.3)
    pipes = (
        make_pipeline(FunctionTransformer(lambda x, by=by: x * by), HOSVD(3)) for by in (1, 0.01)
    )
    plain, shrunk = (metrics.gcv_scorer(pipe.fit(X), X) for pipe in pipes)
    assert shrunk == pytest.approx(plain)
