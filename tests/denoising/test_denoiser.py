import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_tensor import HOSVD, RBKITucker, TensorDenoiser
from sklearn_tensor.exceptions import NoiseWarning
from sklearn_tensor.metrics import fit_scorer
from tests.helpers import MAIN, CountingArray, error, gaussian, make, planted, project


@pytest.mark.parametrize("cls", MAIN)
def test_it_projects_training_and_new_samples_alike(cls):
    X, estimator = gaussian(20, 6, 5), make(cls)
    denoiser = TensorDenoiser(estimator)
    training = denoiser.fit_transform(X)
    assert not hasattr(estimator, "rank_")
    assert_allclose(training, project(make(cls).fit(X), X))
    assert_allclose(denoiser.transform(X[3:4]), training[3:4], atol=1e-12)


def test_flatten_names_every_column():
    X = gaussian(20, 2, 3)
    frame = TensorDenoiser(HOSVD(2), flatten=True).set_output(transform="pandas").fit_transform(X)
    assert list(frame.columns) == ["x0_0", "x0_1", "x0_2", "x1_0", "x1_1", "x1_2"]
    assert_allclose(frame, project(HOSVD(2).fit(X), X).reshape(20, 6))


def test_other_estimators_are_refused():
    with pytest.raises(ValueError, match="RBKITucker"):
        TensorDenoiser(PCA()).fit(gaussian(5, 4))


def test_it_lifts_a_classifier_on_noisy_digits():
    digits = load_digits()
    noisy = digits.images + 8.5 * gaussian(*digits.images.shape)
    train, test, y_train, y_test = train_test_split(noisy, digits.target, random_state=0)
    plain = KNeighborsClassifier().fit(train.reshape(-1, 64), y_train)
    baseline = plain.score(test.reshape(-1, 64), y_test)
    denoiser = TensorDenoiser(RBKITucker(center=True, random_state=0), flatten=True)
    grid = {"tensordenoiser__estimator__rank": [(None, 4, 4), (10, 7, 6), (15, 7, 6), (25, 8, 6)]}
    search = GridSearchCV(make_pipeline(denoiser, KNeighborsClassifier()), grid)
    assert np.isclose(baseline, 0.5, atol=0.07)
    assert search.fit(train, y_train).score(test, y_test) >= baseline + 0.08


def test_the_default_estimator_can_be_searched():
    images, labels = (part[:200] for part in (load_digits().images, load_digits().target))
    pipe = make_pipeline(TensorDenoiser(flatten=True), KNeighborsClassifier())
    search = GridSearchCV(pipe, {"tensordenoiser__estimator__rank": [1, 7]}, cv=2)
    assert search.fit(images, labels).best_estimator_[0].estimator_.rank_ == (7, 7, 7)
    assert pipe[0].estimator is None


def noisy_digits(std, seed=0):
    images = load_digits().images
    return images, images + std * gaussian(*images.shape, seed=seed)


def test_damping_beats_the_projection_and_treats_each_sample_alone():
    clean, noisy = noisy_digits(6)
    damping = TensorDenoiser().fit(noisy[:1200])
    projection = TensorDenoiser(shrinkage=False, random_state=0).fit(noisy[:1200])
    result = damping.transform(noisy[1200:])
    assert error(clean[1200:], result) < 0.95 * error(
        clean[1200:], projection.transform(noisy[1200:])
    )
    assert_allclose(damping.transform(noisy[1203:1204]), result[3:4], atol=1e-10)
    assert np.isclose(damping.score(noisy[1200:]), 1 - error(noisy[1200:], result))
    assert np.isclose(
        fit_scorer(damping, noisy[1200:], clean[1200:]), 1 - error(clean[1200:], result)
    )


def test_trained_on_clean_data_it_keeps_clean_samples_and_damps_noisy_ones():
    clean, noisy = noisy_digits(6)
    denoiser = TensorDenoiser().fit(clean[:1200])
    assert error(clean[1200:], denoiser.transform(clean[1200:])) < 0.1
    new = denoiser.transform(noisy[1200:])
    assert error(clean[1200:], new) < 0.55 * error(clean[1200:], noisy[1200:])


def test_shrinkage_with_an_estimator_stays_in_its_subspace():
    noisy = noisy_digits(6)[1][:300]
    denoiser = TensorDenoiser(HOSVD((9, 5, 5)), shrinkage=True).fit(noisy)
    result = denoiser.transform(noisy)
    assert_allclose(project(denoiser.estimator_, result), result, atol=1e-9)
    assert error(project(denoiser.estimator_, noisy), result) > 0.01


def test_channels_in_other_units_are_each_denoised():
    units = np.logspace(-3, 3, 12)[:, None]
    clean, noisy = (planted((200, 12, 30), 3, noise=std) for std in (0, 0.5))
    assert error(clean, TensorDenoiser().fit_transform(noisy * units) / units) < 0.1


@pytest.mark.parametrize("wrap", [CountingArray, lambda X: da.from_array(X, (37, 4, 8))])
def test_damping_of_stored_data(wrap, small_blocks):
    noisy = noisy_digits(6)[1][:300]
    result = TensorDenoiser().fit(wrap(noisy)).transform(wrap(noisy))
    assert_allclose(result, TensorDenoiser().fit_transform(noisy), atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 5), (2, 1), (9, 1, 4), (1, 4, 4), (30, 3, 2, 4, 2)])
@pytest.mark.parametrize("scale", [0, 1e-150, 1, 1e150])
def test_damping_takes_any_shape_and_scale(shape, scale):
    X = gaussian(*shape)
    result, plain = (TensorDenoiser().fit_transform(X * s) for s in (scale, 1))
    assert_allclose(result, plain * scale, atol=1e-8 * scale)


def test_a_table_in_mixed_units_is_not_harmed():
    table = load_breast_cancer().data
    spread = table.std(axis=0)
    noisy = table[400:] + 0.7 * spread * gaussian(169, 30)
    assert np.std((TensorDenoiser().fit(table[:400]).transform(noisy) - table[400:]) / spread) < 0.7


@pytest.mark.parametrize("X", [gaussian(300, 6, 5), load_breast_cancer().data[:20]])
def test_without_evidence_it_warns_and_changes_nothing(X):
    with pytest.warns(NoiseWarning, match="too few"):
        assert_allclose(TensorDenoiser().fit_transform(X), X)


@pytest.mark.parametrize("estimator", [None, RBKITucker((None, 3, 3)), RBKITucker(3)], ids=repr)
def test_the_pickle_does_not_grow_with_the_training_set(estimator):
    X = planted((3000, 12, 10), 3, 0.3)
    small, large = (len(pickle.dumps(TensorDenoiser(estimator).fit(x))) for x in (X[:300], X))
    assert large < 1.1 * small


def test_an_idle_denoiser_holds_next_to_nothing():
    with pytest.warns(NoiseWarning, match="too few"):
        model = TensorDenoiser().fit(
            gaussian(8, 4) @ gaussian(4, 1600, seed=1) + gaussian(8, 1600, seed=2)
        )
    assert len(pickle.dumps(model)) < 1000


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("gain", [30, 1000])
def test_one_channel_in_larger_units_does_not_harm_the_others(seed, gain):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(80, 300), rng.integers(4, 12), rng.integers(20, 80))
    clean, noisy = (planted(shape, (12, 4, 8), std, seed) for std in (0, 0.2))
    units = np.where(np.arange(shape[1]) == rng.integers(shape[1]), gain, 1)[:, None]
    result = TensorDenoiser().fit_transform(noisy * units) / units
    others = units[:, 0] == 1
    assert error(clean[:, others], result[:, others]) < error(clean[:, others], noisy[:, others])


def test_it_does_not_keep_the_training_array():
    X = planted((60, 8, 7), 2, 0.1)
    denoiser = TensorDenoiser(random_state=0).fit(X)
    result, new = denoiser.transform(X), X.copy()
    assert not hasattr(denoiser, "estimator_")
    X[:] = 0
    for model in (pickle.loads(pickle.dumps(denoiser)), denoiser):
        assert_allclose(model.transform(new), result)
