"""Gaps in data with the mishaps that measured data has."""

import warnings

import numpy as np
import pytest
import sklearn
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.datasets import load_wine

from sklearn_tensor import IncrementalTucker, RBKITucker, TensorImputer, impute
from sklearn_tensor._missing import gaussian as gaussian_fill
from sklearn_tensor._missing import table
from tests.helpers import CountingArray, gaussian, hidden, planted

FIELD = ndimage.gaussian_filter(gaussian(24, 30, 28), 2)
FIELD /= FIELD.std()
TABLE = planted((400, 8), 2, 0.2)
FILLS = {
    "impute": impute,
    "imputer": lambda X, **options: TensorImputer(**options).fit_transform(X),
}
each_fill = pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)


def gap_error(truth, data, filled):
    return np.sqrt(np.mean((truth - filled)[np.isnan(data)] ** 2))


@each_fill
@pytest.mark.parametrize("seed", range(6))
def test_units_offsets_and_the_order_of_axes_change_only_what_they_should(fill, seed):
    rng = np.random.default_rng(seed)
    truth = [TABLE, FIELD, planted((30, 20, 12), 3, 0.1)][seed % 3]
    data = hidden(truth, 0.2, seed)
    plain = fill(data)
    usual = gap_error(truth, data, plain)
    offset = 10 ** rng.uniform(1, 6)
    assert gap_error(plain, data, fill(data + offset) - offset) < 0.2 * usual
    unit = np.ones(truth.shape[-1])
    unit[rng.integers(len(unit))] = 10.0 ** rng.choice([-6, -3, 3])
    rescaled = fill(data * unit) / unit
    assert gap_error(rescaled, data, fill(data * unit**2) / unit**2) < 0.1 * usual
    assert gap_error(truth, data, rescaled) < 1.2 * usual
    order = (0, *rng.permutation(np.arange(1, truth.ndim)))
    turned = fill((data * unit).transpose(order)).transpose(np.argsort(order))
    assert gap_error(truth, data, turned / unit) < 1.2 * gap_error(truth, data, rescaled)


@pytest.mark.parametrize("offset", [0, 1e-3, 1, 1e6])
def test_an_offset_leaves_a_fill_of_low_rank_exact(offset):
    truth = planted((30, 24, 20), 3) + offset
    data = hidden(truth, 0.5)
    assert gap_error(truth, data, impute(data)) < 1e-5


@each_fill
@pytest.mark.parametrize("truth", [TABLE, FIELD], ids=["table", "field"])
def test_a_mistyped_entry_stays_and_spoils_nothing(fill, truth):
    data = hidden(truth, 0.2)
    mistyped = data.copy()
    mistyped.flat[np.flatnonzero(~np.isnan(data))[100]] = 500
    filled = fill(mistyped)
    assert filled.max() == 500
    assert gap_error(truth, data, filled) < 1.1 * gap_error(truth, data, fill(data))


def test_a_long_table_is_filled_nearly_as_its_true_covariance_would():
    mixing = np.linalg.qr(gaussian(6, 6, seed=1))[0] * np.geomspace(1, 0.05, 6)[:, None]
    truth = gaussian(2000, 6) @ mixing
    data = truth.copy()
    data[::5, 0] = np.nan
    covariance = mixing.T @ mixing
    best = truth.copy()
    best[:, 0] = truth[:, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    assert gap_error(truth, data, impute(data)) < 1.05 * gap_error(truth, data, best)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_bright_feature_informs_its_neighbours():
    truth = FIELD.copy()
    truth[10:14, 10:14, 10:14] += 40
    data = hidden(truth, 0.1)
    data[12, 12, 12] = np.nan
    assert impute(data)[12, 12, 12] > 25


def test_blank_slices_are_filled_with_their_value_and_disturb_no_other():
    data = hidden(FIELD, 0.3)
    data[:, 7] = np.nan
    blanked = data.copy()
    blanked[5] = hidden(np.full(data.shape[1:], -7.0), 0.1)
    filled = impute(blanked)
    assert_array_equal(filled[5], -7)
    assert gap_error(FIELD[6:], data[6:], filled[6:]) < 0.1


@each_fill
def test_fill_values_are_refused_or_named(fill):
    data = hidden(15 + FIELD, 0.1)
    data[:, :8, :8] = 1e20
    with pytest.raises(ValueError, match="fill value"):
        fill(data)
    data[:, :8, :8] = -9999
    with pytest.warns(UserWarning, match="-9999.*fill value"):
        assert gap_error(15 + FIELD, data, fill(data)) < 0.2


def test_a_fill_that_loses_to_the_means_is_replaced_by_them(monkeypatch):
    def poor(data, held, verbose):
        return gaussian_fill.Fill(gaussian(*data.shape), gaussian(*data.shape), 1.0)

    monkeypatch.setattr(gaussian_fill, "fill", poor)
    monkeypatch.setattr(table, "suits", lambda data: False)
    data = hidden(gaussian(300, 6, seed=4) + np.arange(6), 0.2)
    with pytest.warns(UserWarning, match="means"):
        filled = impute(data)
    assert_allclose(filled, np.where(np.isnan(data), np.nanmean(data, axis=0), data), atol=0.06)


def test_verbose_reports_an_error_near_the_true_one(capsys):
    truth = 10 * (FIELD + 0.3 * gaussian(*FIELD.shape, seed=3))
    data = hidden(truth, 0.3)
    true_error = gap_error(truth, data, impute(data, verbose=True))
    reported = float(capsys.readouterr().err.split("That is ")[1].split()[0])
    assert reported == pytest.approx(true_error, rel=0.1)


@each_fill
def test_counts_are_filled_as_roots_and_never_below_zero(fill, capsys):
    rates = 20 * np.exp(1.2 * FIELD)
    data = hidden(np.random.default_rng(0).poisson(rates), 0.5)
    assert fill(data, verbose=True).min() >= 0
    assert "square roots" in capsys.readouterr().err


@each_fill
def test_limits_hold_for_the_fills_alone(fill):
    data = hidden(TABLE, 0.2)
    highest = np.linspace(0, 1, 8)
    filled = fill(data, min_value=-0.5, max_value=highest)
    expected = np.where(np.isnan(data), fill(data).clip(-0.5, highest), data)
    assert_array_equal(filled, expected)
    for limits in ({"min_value": 1, "max_value": 0}, {"max_value": [1, 2]}, {"min_value": "0"}):
        with pytest.raises(ValueError, match="_value"):
            fill(data, **limits)


def test_a_position_that_fit_never_saw_disturbs_no_other():
    wine = load_wine().data
    train, new = wine[::2].copy(), hidden(wine[1::2], 0.1)
    train[:, 12] = np.nan
    imputer = TensorImputer().fit(train)
    other = new * np.append(np.ones(12), 50)
    assert_allclose(imputer.transform(new)[:, :12], imputer.transform(other)[:, :12])


def test_rows_with_a_sample_shape_are_filled_as_tensors():
    data = hidden(FIELD, 0.3)
    rows = TensorImputer(sample_shape=FIELD.shape[1:]).fit_transform(data.reshape(24, -1))
    assert_allclose(rows.reshape(FIELD.shape), TensorImputer().fit_transform(data))


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("outage", [np.s_[300:500, 2], np.s_[:250, 2], np.s_[-1, :4]], ids=str)
def test_a_stream_outlasts_an_outage(outage, center):
    truth = planted((1001, 8), 2, 0.1) + np.array([15, 60, 1013, 5, 180, 40, 8, 400])
    data = truth.copy()
    data[outage] = np.nan
    stream = IncrementalTucker(3, center=center, nan_policy="omit").fit(data)
    whole = RBKITucker(3, center=center).fit(truth)
    assert_allclose(stream.explained_variance_[:2], whole.explained_variance_[:2], rtol=0.15)
    if center:
        assert_allclose(stream.mean_, whole.mean_, atol=0.1)


def test_a_tensor_beyond_the_working_memory_is_filled_by_regions():
    truth = ndimage.gaussian_filter(gaussian(40, 64, 64), 1.5) + 0.01 * gaussian(40, 64, 64, seed=1)
    data = hidden(truth, 0.5)
    stored = CountingArray(data)
    out = zarr.create_array({}, shape=data.shape, chunks=(16, 20, 20), dtype="f8")
    with sklearn.config_context(working_memory=4), warnings.catch_warnings(action="error"):
        assert impute(stored, out=out) is out
        imputer = TensorImputer().fit(stored)
    assert max(stored.sizes) <= 42_000
    assert_array_equal(out[:][~np.isnan(data)], data[~np.isnan(data)])
    assert gap_error(truth, data, out[:]) < 1.1 * gap_error(truth, data, impute(data))
    assert gap_error(truth, data, imputer.transform(stored)) < 0.4 * truth.std()
    with pytest.raises(ValueError, match="shares memory"):
        impute(data, out=data)


def weather():
    """Stations, hours, and temperature, pressure and rain in metres, which is mostly zero."""
    hours = ndimage.gaussian_filter1d(gaussian(3, 1, 400), 8) * 5
    temperature, pressure, wetness = hours + 0.05 * gaussian(3, 10, 400, seed=1)
    rain = 1e-3 * np.maximum(wetness - np.quantile(wetness, 0.93), 0)
    return np.stack([10 + 3 * temperature, 1e5 + 600 * pressure, rain], axis=-1)


def test_a_channel_that_is_mostly_zero_keeps_its_unit():
    truth = weather()
    data = hidden(truth, 0.2)
    rain = np.s_[..., 2]
    assert gap_error(truth[rain], data[rain], impute(data)[rain]) < 0.5 * truth[rain].std()


@each_fill
@pytest.mark.parametrize("marker", [-999, 9999])
def test_a_channel_in_large_units_hides_no_fill_value(fill, marker):
    truth = weather()
    data = hidden(truth, 0.2)
    data[(gaussian(*data.shape, seed=2) > 2.3) & ~np.isnan(data)] = marker
    with pytest.warns(UserWarning, match=f"contains {marker}"):
        filled = fill(data)
    first = np.s_[..., 0]
    assert gap_error(truth[first], data[first], filled[first]) < 0.2 * truth[first].std()


def test_a_single_customary_value_amid_larger_ones_is_data():
    data = hidden(weather(), 0.2)
    data[3, 7, 0] = 9999
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        impute(data)
    assert not any("fill value" in str(each.message) for each in caught)


def test_a_band_that_is_all_missing_lies_between_its_neighbours():
    truth = FIELD + 10 * np.arange(FIELD.shape[-1])
    data = truth.copy()
    data[..., 4] = np.nan
    assert gap_error(truth, data, impute(data)) < 1
