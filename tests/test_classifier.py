import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_tensor import LagCovariance, TensorClassifier, TensorLDA, TensorRidge
from sklearn_tensor._classifier import _blend
from tests.helpers import gaussian


def rhythms(count, seed=0, length=120):
    """Three classes with equal means, in which one source has another rhythm."""
    rng = np.random.default_rng(seed)
    y = np.arange(count) % 3
    poles = [[1, -1.6 * np.cos(0.5 + 0.5 * label), 0.64] for label in y]
    sources = np.array([signal.lfilter([1], each, rng.normal(size=length)) for each in poles])
    sources /= sources.std(axis=1, keepdims=True)
    return sources[:, None] * np.linspace(1, -1, 10)[:, None] + rng.normal(
        size=(count, 10, length)
    ), y


X, Y = rhythms(90)
NEW, NEW_Y = rhythms(300, seed=1)


@parametrize_with_checks([TensorClassifier(), LagCovariance()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_features_keep_the_log_euclidean_distance_of_the_moments():
    samples = gaussian(30, 1, 50) * np.linspace(1, 3, 30)[:, None, None]
    features = LagCovariance(n_lags=1).fit_transform(samples)
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(range(4), np.arange(50) + 0.5) / 50)
    joined = [np.vstack([each, cosines]) for each in (samples - samples.mean()) / samples.std()]
    logarithms = np.array([linalg.logm(each @ each.T / 50 + 0.03 * np.eye(5)) for each in joined])
    ratios = np.linalg.norm(features[1:] - features[0], axis=1)
    ratios /= np.linalg.norm(logarithms[1:] - logarithms[0], axis=(1, 2))
    assert_allclose(ratios, ratios[0])


def test_the_features_depend_on_neither_units_nor_the_place_of_time():
    expected = LagCovariance().fit(X).transform(NEW)
    units = np.geomspace(1e-150, 1e150, 10)[:, None]
    step = LagCovariance(axis=1).fit((X * units).mT)
    assert_allclose(step.transform((NEW * units).mT), expected, atol=1e-6)


@pytest.mark.parametrize("swapped", [False, True])
def test_it_finds_the_axis_of_time_and_the_rhythms(swapped):
    train, test = (X.mT, NEW.mT) if swapped else (X, NEW)
    model = TensorClassifier().fit(train, Y)
    assert model.axis_ == (1 if swapped else 2)
    assert model.score(test, NEW_Y) > 0.95 > 0.5 > TensorLDA().fit(train, Y).score(test, NEW_Y)
    assert model.weights_[1] > 0.8


def test_it_keeps_up_with_the_discriminant_where_the_means_differ():
    digits = load_digits()
    train, test = (
        (digits.images[:600], digits.target[:600]),
        (digits.images[600:], digits.target[600:]),
    )
    assert TensorClassifier().fit(*train).score(*test) > TensorLDA().fit(*train).score(*test) - 0.01


@pytest.mark.parametrize("seed", range(10))
def test_a_few_confident_mistakes_do_not_hand_the_blend_to_the_weaker_part(seed):
    classes = np.arange(300) % 3
    truth = np.eye(3)[classes]
    strong, weak = np.array([2.5, 0.7])[:, None, None] * truth + gaussian(2, 300, 3, seed=seed)
    strong[:9] *= -20
    weights, margins = _blend(np.stack([strong, weak]), classes, np.ones(300))
    blended = np.tensordot(weights / margins, [strong, weak], 1)
    assert np.mean(blended.argmax(1) == classes) > np.mean(strong.argmax(1) == classes) - 0.02


def test_the_probabilities_of_random_labels_stay_near_chance():
    model = TensorClassifier().fit(gaussian(200, 4, 30), np.arange(200) % 2)
    assert log_loss(np.arange(400) % 2, model.predict_proba(gaussian(400, 4, 30, seed=1))) < 0.75


def test_it_holds_no_training_sample():
    small, large = (
        len(pickle.dumps(TensorClassifier().fit(*data))) for data in ((X, Y), (NEW, NEW_Y))
    )
    assert large == small


@pytest.mark.parametrize(
    "shape", [(3, 5, 4), (9, 1), (9, 1, 1), (12, 3, 2), (12, 20, 9, 3), (8, 2, 3, 2, 2)], ids=str
)
def test_few_samples_and_short_axes_are_no_error(shape):
    samples = gaussian(*shape)
    for data in (samples, 0 * samples):
        probabilities = TensorClassifier().fit(data, np.arange(shape[0]) % 2).predict_proba(data)
        assert_allclose(probabilities.sum(axis=1), 1)


@pytest.mark.parametrize("cls", [TensorLDA, TensorClassifier])
def test_with_groups_replicates_do_not_make_it_too_sure(cls):
    groups = np.repeat(np.arange(40), 5)
    samples = gaussian(40, 8, 10)[groups] + 0.1 * gaussian(200, 8, 10, seed=1)
    new = gaussian(300, 8, 10, seed=2)
    models = (cls().fit(samples, groups % 2, groups=given) for given in (None, groups))
    without, with_groups = (model.predict_proba(new).max(axis=1).mean() for model in models)
    assert with_groups < 0.68 < without


@pytest.mark.parametrize("cls", [TensorLDA, TensorClassifier])
@pytest.mark.parametrize("absent", [0, 1, 2])
def test_a_class_of_weight_zero_stays_and_is_never_predicted(cls, absent):
    model = cls().fit(X, Y, sample_weight=1.0 * (absent != Y))
    assert list(model.classes_) == [0, 1, 2]
    expected = cls().fit(X[absent != Y], Y[absent != Y]).predict_proba(NEW)
    assert_allclose(model.predict_proba(NEW), np.insert(expected, absent, 0, axis=1), atol=1e-7)


@pytest.mark.parametrize("faint", [1e-300, 1e-12, 1e-5])
@pytest.mark.parametrize("cls", [TensorRidge, TensorLDA])
def test_a_faint_weight_acts_as_zero_does(cls, faint):
    weights = np.where(np.arange(90) < 30, 1, faint)
    assert_allclose(cls().fit(X, Y, weights).coef_, cls().fit(X[:30], Y[:30]).coef_, atol=1e-10)
