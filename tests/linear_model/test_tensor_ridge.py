"""Regression of tensor samples."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from sklearn_tensor import TensorRidge
from sklearn_tensor.linear_model._ridge import Groups, Path
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import CountingArray, gaussian

RANK_ONE = np.outer(gaussian(12, seed=1), gaussian(12, seed=2))


def problem(coefficients, count=80, noise=0.3, seed=0):
    """Training and test data."""
    X = gaussian(count + 1000, *coefficients.shape, seed=seed)
    y = np.tensordot(X, coefficients, coefficients.ndim)
    y += noise * y.std() * gaussian(len(y), seed=seed + 50)
    return X[:count], y[:count], X[count:], y[count:]


def ridge_score(X, y, new, truth):
    peer = RidgeCV(np.logspace(-4, 5, 37)).fit(X.reshape(len(X), -1), y)
    return peer.score(new.reshape(len(new), -1), truth)


def score(X, y, new, truth, **options):
    return TensorRidge().fit(X, y, **options).score(new, truth)


X, Y, NEW, NEW_Y = problem(RANK_ONE)


@pytest.mark.parametrize("width", [3, 40])
@pytest.mark.parametrize("sizes", [[1] * 12, [1, 2, 2, 7], [6, 6]])
def test_left_out_errors_equal_those_of_refits(width, sizes):
    rows, targets = gaussian(12, width), gaussian(12, 2, seed=1)
    weights = np.linspace(0.5, 1.5, 12)
    groups = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    roots = np.sqrt(weights)[:, None]
    centred = [roots * (part - np.average(part, 0, weights)) for part in (rows, targets)]
    errors = Path(*centred).errors(Groups.of(groups, weights), np.array([16, 24])) / roots
    penalties = np.array([0.01, 1]) * np.square(centred[0]).sum() / 12
    for out in groups == np.arange(len(sizes))[:, None]:
        peer = Ridge(penalties).fit(rows[~out], targets[~out], weights[~out])
        assert_allclose(errors[out], targets[out] - peer.predict(rows[out]), atol=1e-9)


@pytest.mark.parametrize(
    ("coefficients", "gain"),
    [(RANK_ONE, 0.25), (np.sin(np.arange(200) / 20), 0.4), (gaussian(12, 12, seed=3), -0.03)],
    ids=["rank 1", "smooth", "unstructured"],
)
def test_structure_is_used_and_its_absence_costs_little(coefficients, gain):
    data = problem(coefficients)
    assert score(*data) > ridge_score(*data) + gain


def test_many_small_samples_give_least_squares():
    many, y, _, _ = problem(RANK_ONE[:3, :4], count=20_000)
    model = TensorRidge().fit(many + 5, y)
    design = np.c_[many.reshape(20_000, -1) + 5, np.ones(20_000)]
    expected = np.linalg.lstsq(design, y)[0]
    assert_allclose(np.append(model.coef_, model.intercept_), expected, atol=0.02)


def test_rows_names_disks_and_units_change_nothing():
    expected = TensorRidge().fit(X, Y).predict(NEW)
    flat = TensorRidge(sample_shape=(12, 12)).fit(X.reshape(80, -1), Y)
    assert flat.coef_.shape == (144,)
    assert_allclose(flat.predict(NEW.reshape(1000, -1)), expected)
    assert_allclose(TensorRidge().fit(CountingArray(X), Y).predict(CountingArray(NEW)), expected)
    named, new = (xr.DataArray(Z, dims=["n", "a", "b"]) for Z in (X, NEW))
    assert_allclose(TensorRidge().fit(named, Y).predict(new.transpose("n", "b", "a")), expected)
    scaled = TensorRidge().fit(1e-170 * (X + 3), 1e100 * Y)
    assert_allclose(scaled.predict(1e-170 * (NEW + 3)) / 1e100, expected, atol=1e-6)
    single = TensorRidge().fit(X.astype("f4"), Y)
    assert single.coef_.dtype == single.predict(NEW.astype("f4")).dtype == np.float32


def test_channels_in_other_units_and_a_dead_one_do_little_harm():
    units = np.geomspace(1e-4, 1e4, 12)[:, None]
    usual = score(X, Y, NEW, NEW_Y)
    assert score(X * units, Y, NEW * units, NEW_Y) > usual - 0.05
    train = np.insert(X, 2, 1e-15 * gaussian(80, 12, seed=7), axis=1)
    test = np.insert(NEW, 2, 1e-13 * gaussian(1000, 12, seed=8), axis=1)
    assert score(train, Y, test, NEW_Y) > usual - 0.05


@pytest.mark.filterwarnings("ignore:Entry")
@pytest.mark.parametrize("seed", range(4))
def test_faint_entries_are_not_blown_up(seed):
    """In new samples they are larger, as the tails of a spectrum are at a high concentration."""
    rng = np.random.default_rng(seed)
    spectra = np.exp(-(((np.arange(120) - np.array([[10], [16], [22]])) / 5) ** 2))
    amounts = rng.random((230, 3))
    floor = np.where(np.arange(120) < 40, 0.1, 1e-4) * rng.normal(size=(230, 120))
    floor[30:, 40:] *= 100
    data = amounts @ spectra + floor
    assert score(data[:30], amounts[:30, 1], data[30:], amounts[30:, 1]) > 0.85


@pytest.mark.parametrize(("in_x", "in_y"), [(1e6, 1), (30, 1), (1, 300), (100, -100)])
def test_one_extreme_sample_does_not_rule(in_x, in_y):
    spoiled, targets = X.copy(), Y.copy()
    spoiled[5] *= in_x
    targets[5] *= in_y
    assert score(spoiled, targets, NEW, NEW_Y) > score(X, Y, NEW, NEW_Y) - 0.15


def test_rare_events_are_no_outliers():
    data = gaussian(2000, 4, 3)
    events = (data[:, 0, 0] > 1.8).astype(float)
    assert TensorRidge().fit(data, events).predict(data).mean() == pytest.approx(events.mean(), 0.1)


def test_with_groups_the_fit_suits_new_subjects():
    subjects, y, new, truth = problem(gaussian(8, 8, seed=3), count=60, noise=2)
    groups = np.arange(60).repeat(4)
    visits = subjects[groups] + 0.05 * gaussian(240, 8, 8, seed=9)
    fooled = score(visits, y[groups], new, truth)
    assert score(visits, y[groups], new, truth, groups=groups.astype(str)) > max(fooled + 0.3, -0.1)


def test_groups_and_weights_are_routed():
    given = {"groups": np.arange(80) // 4, "sample_weight": np.linspace(1, 3, 80)}
    with config_context(enable_metadata_routing=True):
        ridge = TensorRidge().set_fit_request(groups=True, sample_weight=True)
        pipe = make_pipeline(AxisScaler(), ridge)
        options = {"return_estimator": True, "return_indices": True}
        options["scoring"] = get_scorer("r2").set_score_request(sample_weight=True)
        found = cross_validate(pipe, X, Y, cv=GroupKFold(2), params=given, **options)
    train = found["indices"]["train"][0]
    own = {name: values[train] for name, values in given.items()}
    expected = TensorRidge().fit(AxisScaler().fit_transform(X[train]), Y[train], **own)
    assert_allclose(found["estimator"][0][-1].coef_, expected.coef_)


def test_several_targets_in_any_units_and_constant_ones():
    model = TensorRidge().fit(X, np.c_[Y, -1e6 * Y + 7, np.full(80, 0.1)])
    assert model.coef_.shape == (3, 12, 12)
    first, second, third = model.predict(NEW).T
    assert_allclose(second, -1e6 * first + 7, rtol=1e-6)
    assert_allclose(third, 0.1)
    assert_allclose(TensorRidge().fit(0 * X + 2, Y).predict(NEW), Y.mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, Y[1:]), "axis 0"),
        ((X, np.where(Y > 9, np.nan, Y)), "y contains NaN"),
        ((np.where(X > 3, np.nan, X), Y), "NaN.*impute"),
        ((X[:1], Y[:1]), "1 sample"),
        ((X, Y, -np.ones(80)), "negative weight"),
        ((X, Y, None, np.zeros(80)), "one group"),
        ((X, Y, None, np.arange(79)), "one for each sample"),
    ],
)
def test_bad_data_is_refused(arguments, message):
    model = TensorRidge()
    with pytest.raises(ValueError, match=message):
        model.fit(*arguments)
    assert vars(model) == {"sample_shape": None}
