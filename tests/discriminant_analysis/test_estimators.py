"""The steps that use labels."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.special import softmax
from sklearn import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import log_loss
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_tensor import DiscriminantTucker, TensorLDA
from tests.helpers import CountingArray, gaussian


def trials(count, seed):
    """A weak wave under a strong background that drifts, and that all channels share."""
    y = np.arange(count) % 2
    wave = np.outer(gaussian(8, seed=9), np.sin(np.arange(40)))
    noise = gaussian(8, 8, seed=8) @ lfilter([1], [1, -0.9], gaussian(count, 8, 40, seed=seed))
    return noise + 0.3 * y[:, None, None] * wave, y


(X, Y), (NEW, NEW_Y) = trials(120, 0), trials(400, 1)
ROWS, NEW_ROWS = X.reshape(120, -1), NEW.reshape(400, -1)
each = pytest.mark.parametrize("cls", [DiscriminantTucker, TensorLDA])


def output(model, data):
    return model.decision_function(data) if isinstance(model, TensorLDA) else model.transform(data)


def test_the_transformer_lifts_nearest_neighbours():
    plain = KNeighborsClassifier().fit(ROWS, Y).score(NEW_ROWS, NEW_Y)
    pipe = make_pipeline(DiscriminantTucker(), KNeighborsClassifier()).fit(X, Y)
    assert pipe.score(NEW, NEW_Y) > plain + 0.25


def test_the_classifier_beats_shrinkage_lda_and_its_weights_are_its_rule():
    peer = LinearDiscriminantAnalysis("lsqr", "auto").fit(ROWS, Y)
    names = np.array(["left", "right"])
    model = TensorLDA().fit(X, names[Y])
    assert model.score(NEW, names[NEW_Y]) > peer.score(NEW_ROWS, NEW_Y)
    scores = np.tensordot(NEW, model.coef_[0], 2) + model.intercept_
    assert_allclose(model.predict_proba(NEW)[:, 1], 1 / (1 + np.exp(-scores / model.temperature_)))
    assert_allclose(np.exp(model.predict_log_proba(NEW)), model.predict_proba(NEW))


@each
def test_rows_names_disks_and_units_change_nothing(cls):
    expected = output(cls().fit(X, Y), NEW)
    assert_allclose(output(cls(sample_shape=(8, 40)).fit(ROWS, Y), NEW_ROWS), expected)
    assert_allclose(output(cls().fit(CountingArray(X), Y), CountingArray(NEW)), expected)
    named, new = (xr.DataArray(Z, dims=["trial", "channel", "time"]) for Z in (X, NEW))
    assert_allclose(
        output(cls().fit(named, Y), new.transpose("trial", "time", "channel")), expected
    )
    unit = np.geomspace(1e-30, 1e30, 8)[:, None]
    assert_allclose(output(cls().fit((X + 9) * unit, Y), (NEW + 9) * unit), expected, atol=1e-6)
    assert output(cls().fit(X, Y), NEW.astype("f4")).dtype == np.float32


@each
def test_a_constant_channel_and_a_class_of_one_do_no_harm(cls):
    def accuracy(change, labels=Y):
        model = cls() if cls is TensorLDA else make_pipeline(cls(), KNeighborsClassifier())
        return model.fit(change(X), labels).score(change(NEW), NEW_Y)

    usual = accuracy(np.asarray)
    assert accuracy(lambda data: np.insert(data, 2, 0.1, axis=1)) > usual - 0.05
    assert accuracy(np.asarray, np.append(2, Y[1:])) > usual - 0.05


@each
def test_very_wide_rows_need_no_square_matrix(cls):
    wide = gaussian(12, 200_000) + Y[:12, None]  # Its covariance would take 320 GB.
    assert_array_equal(np.sign(output(cls().fit(wide, Y[:12]), wide)).ravel(), 2 * Y[:12] - 1)


@each
@pytest.mark.parametrize(
    ("data", "labels", "message"),
    [
        (X, 0 * Y, "one class"),
        (X[:2], Y[:2], "1 sample"),
        (X, Y[1:], "axis 0"),
        (np.where(X > 9, np.nan, X), Y, "NaN.*impute"),
    ],
)
def test_bad_data_is_refused(cls, data, labels, message):
    with pytest.raises(ValueError, match=message):
        cls().fit(data, labels)


def test_the_rank_is_for_the_axes_of_a_sample():
    assert DiscriminantTucker((None, 3)).fit(X, Y).rank_ == (8, 3)
    with pytest.raises(ValueError, match="2 axes of a sample"):
        DiscriminantTucker((None, 2, 3)).fit(X, Y)


def test_one_trial_with_a_huge_artefact_does_not_take_over():
    spoiled = X.copy()
    spoiled[5] *= 1000
    clean, found = (TensorLDA().fit(data, Y).score(NEW, NEW_Y) for data in (X, spoiled))
    assert found > clean - 0.05


@pytest.mark.parametrize("kind", [DiscriminantTucker, TensorLDA])
def test_a_single_fill_value_is_refused(kind):
    X = np.random.default_rng(0).standard_normal((60, 20, 50))
    X[7, 3, 11] = -9999
    with pytest.raises(ValueError, match="contains -9999"):
        kind().fit(X, np.arange(60) % 2)


def hard(count, seed):
    """Four classes that differ a little in many entries, which makes plain LDA too sure."""
    y = np.arange(count) % 4
    noise = gaussian(count, 12, 12, seed=seed) + 2 * np.tensordot(
        gaussian(count, 60, seed=seed + 5), gaussian(60, 12, 12, seed=4) / 8, 1
    )
    return noise + 0.25 * gaussian(4, 12, 12, seed=3)[y], y


@pytest.mark.parametrize("count", [80, 1200])
def test_probabilities_are_nearly_as_good_as_any_temperature_makes_them(count):
    model = TensorLDA().fit(*hard(count, 0))
    new, labels = hard(2000, 1)
    scores = model.decision_function(new)
    best = min(log_loss(labels, softmax(scores / t, axis=1)) for t in np.geomspace(0.5, 50, 40))
    assert log_loss(labels, model.predict_proba(new)) < min(1.1 * best, np.log(4))
    assert_array_equal(model.predict_proba(new).argmax(axis=1), model.predict(new))


def test_without_a_difference_between_classes_the_probabilities_are_even():
    model = TensorLDA().fit(gaussian(60, 10, 30), Y[:60])
    assert log_loss(NEW_Y, model.predict_proba(gaussian(400, 10, 30, seed=1))) < 1.1 * np.log(2)


@pytest.mark.parametrize("labels", [[0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 2, 2, 2]])
def test_classes_too_small_for_folds_are_no_error(labels):
    probabilities = TensorLDA().fit(X[: len(labels)], labels).predict_proba(NEW)
    assert_allclose(probabilities.sum(axis=1), 1)


def test_priors_follow_bayes_rule():
    even, skewed = (TensorLDA(priors=p).fit(X, Y) for p in (None, [0.9, 0.1]))
    expected = even.predict_proba(NEW) * [0.9, 0.1]
    assert_allclose(skewed.predict_proba(NEW), expected / expected.sum(axis=1, keepdims=True))
    assert_allclose([even.priors_, skewed.priors_], [[0.5, 0.5], [0.9, 0.1]])
    assert not TensorLDA(priors=[1, 0]).fit(X, Y).predict(NEW).any()
    with pytest.warns(UserWarning, match="do not sum to 1"):
        assert_allclose(TensorLDA(priors=[9, 1]).fit(X, Y).coef_, skewed.coef_)
    for wrong in ([1.0], [-0.5, 1.5], [0, 0], "even"):
        with pytest.raises(ValueError, match="each of the 2 classes"):
            TensorLDA(priors=wrong).fit(X, Y)


def test_with_many_samples_the_scores_and_means_are_those_of_plain_lda():
    y = np.arange(6000) % 3
    data = gaussian(6000, 3, 2) + 2 * gaussian(3, 3, 2, seed=1)[y]
    model = TensorLDA().fit(data, y)
    peer = LinearDiscriminantAnalysis().fit(data.reshape(6000, -1), y)
    assert_allclose(model.means_.reshape(3, -1), peer.means_)
    ours, theirs = model.transform(data), peer.transform(data.reshape(6000, -1))
    assert_allclose(ours * np.sign(np.vecdot(ours, theirs, axis=0)), theirs, atol=0.25)


def test_weights_are_relative_and_move_the_means():
    weights = np.where(Y == 1, 3, 1) * (1 + np.arange(120) // 60)
    model = TensorLDA().fit(X, Y, sample_weight=weights)
    assert_allclose(model.priors_, [0.25, 0.75])
    assert_allclose(model.means_[1], np.average(X[Y == 1], axis=0, weights=weights[Y == 1]))
    tiny = TensorLDA().fit(X, Y, sample_weight=weights / 1e6)
    assert_allclose(tiny.predict_proba(NEW), model.predict_proba(NEW), atol=1e-5)


@each
def test_a_channel_of_rounding_counts_as_one_of_zeros(cls):
    def with_channel(data, level):
        return np.insert(data, 2, level * gaussian(len(data), 40, seed=len(data)), axis=1)

    expected = output(cls().fit(with_channel(X, 0), Y), with_channel(NEW, 0))
    found = output(cls().fit(with_channel(X, 1e-15), Y), with_channel(NEW, 1e-13))
    assert_allclose(found, expected, atol=1e-6)


def test_a_telling_channel_in_a_tiny_unit_survives():
    def with_signal(count, seed):
        data = gaussian(count, 4, 10, seed=seed)
        data[:, 0] = 1e-20 * (data[:, 0] + 2 * (np.arange(count) % 2)[:, None])
        return data

    assert TensorLDA().fit(with_signal(120, 0), Y).score(with_signal(400, 1), NEW_Y) > 0.95


@each
def test_float32_is_kept(cls):
    model = cls().fit(X.astype("f4"), Y)
    arrays = [v for k, v in vars(model).items() if isinstance(v, np.ndarray) and k != "classes_"]
    assert {array.dtype.name for array in arrays + getattr(model, "factors_", [])} == {"float32"}
    assert_allclose(output(model, NEW), output(cls().fit(X, Y), NEW), atol=1e-3)


def test_a_classifier_from_the_third_release_opens_and_new_fits_decide_alike():
    folder = Path(__file__).parents[1] / "io" / "data" / "pickles_3"
    expected = np.load(folder / "expected.npz")
    old = pickle.loads((folder / "lda.pickle").read_bytes())
    assert_allclose(old.predict_proba(NEW[:20]), expected["probabilities"])
    assert_allclose(clone(old).fit(X, Y).decision_function(NEW), old.decision_function(NEW))
    with pytest.raises(ValueError, match="Fit it again"):
        old.transform(NEW)
