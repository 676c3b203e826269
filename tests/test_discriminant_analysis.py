"""The steps that use labels."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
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
    return model.transform(data) if hasattr(model, "transform") else model.decision_function(data)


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
    assert_allclose(model.predict_proba(NEW)[:, 1], 1 / (1 + np.exp(-scores)))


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
def test_a_single_fill_value_is_named_once(kind):
    X = np.random.default_rng(0).standard_normal((60, 20, 50))
    X[7, 3, 11] = -9999
    with pytest.warns(UserWarning, match="contains -9999") as caught:
        kind().fit(X, np.arange(60) % 2)
    assert len(caught) == 1
