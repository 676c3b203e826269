"""nan_policy="omit" on the decompositions."""

import pickle

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_tensor as st
from sklearn_tensor import RBKITucker, metrics
from sklearn_tensor._missing import low_rank
from tests.helpers import ALL, MAIN, CountingArray, error, hidden, make, planted, project

CLEAN = planted((30, 24, 20), 3)
NOISY = planted((30, 24, 20), 3, 0.1)
X = hidden(NOISY, 0.5)
SEEN = ~np.isnan(X)


def omitting(rank=3, cls=RBKITucker, **options):
    return make(cls, rank, nan_policy="omit", **options)


def observed_error(data, approximation):
    seen = ~np.isnan(data)
    return error(data[seen], approximation[seen])


@pytest.mark.parametrize("cls", ALL)
def test_errors_count_observed_entries_and_complete_data_is_unaffected(cls):
    before = X.copy()
    model = omitting(cls=cls).fit(X)
    assert model.relative_error_ == pytest.approx(observed_error(X, model.reconstruct()))
    assert model.score(X) == pytest.approx(1 - observed_error(X, project(model, X)))
    assert model.get_params() == omitting(cls=cls).get_params()
    np.testing.assert_array_equal(X, before)
    np.testing.assert_array_equal(
        omitting(cls=cls).fit_transform(NOISY), make(cls).fit_transform(NOISY)
    )


@pytest.mark.parametrize("center", [False, True])
def test_an_exact_tensor_is_recovered(center):
    model = omitting(center=center).fit(hidden(CLEAN, 0.6))
    assert error(CLEAN, model.reconstruct()) < 1e-6


def test_the_rank_is_found():
    model = omitting("auto").fit(hidden(NOISY, 0.8))
    assert (model.rank_, model.rank) == ((3, 3, 3), "auto")
    assert error(CLEAN, model.reconstruct()) < 0.05


@pytest.mark.parametrize("bound", [0.3, 0.11, 0.02])
def test_max_error_holds_on_the_observed_entries(bound):
    assert observed_error(X, omitting("auto", max_error=bound).fit(X).reconstruct()) <= bound


def test_real_data_is_not_overfitted():
    images = load_digits().images[:400]
    data = hidden(images, 0.5)
    gaps, mean = np.isnan(data), np.broadcast_to(np.nanmean(data, axis=0), data.shape)
    filled = omitting((30, 7, 7)).fit(data).reconstruct()
    assert error(images[gaps], filled[gaps]) < 0.85 * error(images[gaps], mean[gaps])


def test_new_samples_are_transformed_each_alone():
    model = omitting().fit(NOISY[:20])
    codes = model.transform(X[20:])
    assert error(CLEAN[20:], model.inverse_transform(codes)) < 0.04
    np.testing.assert_allclose(model.transform(X[23:24]), codes[3:4], rtol=1e-6)
    np.testing.assert_allclose(model.transform(da.from_array(X[20:], 7)).compute(), codes, 1e-6)


def test_stored_samples_are_filled_block_by_block(small_blocks):
    model, stored = omitting().fit(NOISY), CountingArray(X)
    np.testing.assert_allclose(model.transform(stored), model.transform(X), rtol=1e-6)
    assert max(stored.sizes) <= 2048


def test_land_disturbs_nothing_and_is_remembered(tmp_path):
    land = np.zeros(X.shape[1:], bool)
    land[:8, :9] = True
    model = omitting().fit(np.where(land, np.nan, NOISY))
    assert error(CLEAN[:, ~land], model.reconstruct()[:, ~land]) < 0.02
    st.io.save(model, tmp_path / "m.npz")
    for twin in (model, st.io.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.mask_, land)
        np.testing.assert_allclose(twin.transform(np.where(land, 99, X)), model.transform(X))
    assert model.fit(NOISY).mask_ is None


def test_every_kind_of_gap_gives_one_result(tmp_path):
    expected = omitting().fit(X).reconstruct()
    masked = np.ma.array(np.nan_to_num(X, nan=1e30), mask=~SEEN)
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        names = [file.createDimension(n, size).name for n, size in zip("tyx", X.shape, strict=True)]
        variable = file.createVariable("x", "f8", names)
        variable[:] = masked
        for data in (masked, list(masked), variable, da.from_array(masked, 11)):
            np.testing.assert_allclose(omitting().fit(data).reconstruct(), expected)
    frame = pd.DataFrame(X[:, 0]).astype("Float64")
    np.testing.assert_allclose(omitting().fit_transform(frame), omitting().fit_transform(X[:, 0]))


@pytest.mark.parametrize("cls", MAIN)
@pytest.mark.parametrize("where", [np.s_[4], np.s_[:, 7], np.s_[..., -5:]])
def test_empty_slices_stay_within_the_data(cls, where):
    data = NOISY + 10
    data[where] = np.nan
    filled = omitting(4, cls).fit(data).reconstruct()[where]
    assert np.nanmin(data) < filled.min() and filled.max() < np.nanmax(data)


def test_what_cannot_be_filled_is_refused():
    with pytest.raises(ValueError, match="Every entry"):
        omitting().fit(X * np.nan)
    with pytest.raises(ValueError, match="infinity"):
        omitting().fit(np.where(X > 2, np.inf, X))
    with pytest.raises(ValueError, match="infinity"):
        omitting().fit(NOISY).transform(np.where(X > 2, np.inf, X))
    with pytest.raises(ValueError, match="nan_policy"):
        RBKITucker(nan_policy="propagate").fit(X)
    stored = CountingArray(X)
    with sklearn.config_context(working_memory=0.25), pytest.raises(MemoryError, match="at most"):
        omitting().fit(stored)
    assert stored.passes < 1


def test_unfinished_work_warns_and_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(low_rank, "_MOST_SWEEPS", 12)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        omitting(verbose=True).fit(hidden(CLEAN, 0.85))
    assert "polishing" in capsys.readouterr().err


def test_scorers_leave_the_gaps_out():
    model = omitting().fit(X)
    squares = np.nanmean((X - project(model, X)) ** 2)
    assert metrics.psnr_scorer(model, X) == pytest.approx(10 * np.log10(255**2 / squares))
    assert metrics.gcv_scorer(model, X) == pytest.approx(-squares / (1 - 90 / SEEN.sum()) ** 2)
    assert metrics.fit_scorer(model, X, CLEAN) == pytest.approx(1 - error(CLEAN, project(model, X)))
    assert metrics.neg_rerr_scorer(model, X) == pytest.approx(-1, abs=0.01)
    pipe = make_pipeline(st.preprocessing.AxisScaler(), model).fit(X)
    assert metrics.fit_scorer(pipe, X) == pytest.approx(1 - observed_error(X, project(pipe, X)))
    search = GridSearchCV(model, {"rank": [1, 2, 3]}, scoring=metrics.gcv_scorer, cv=2)
    assert search.fit(np.ma.masked_invalid(X)).best_params_ == {"rank": 3}


@pytest.mark.parametrize("center", [False, True])
def test_components_beside_a_mask_are_those_of_an_svd_of_the_rest(center, tmp_path):
    field = 5 + planted((50, 12, 14), (6, 5, 5), noise=0.1)
    land = np.add.outer(np.arange(12), np.arange(14)) < 11
    X = np.where(land, np.nan, field)
    sea = field[:, ~land] - center * field[:, ~land].mean(axis=0)
    _, values, vectors = np.linalg.svd(sea, full_matrices=False)
    fitted = RBKITucker((3, None, None), center=center, nan_policy="omit", random_state=0).fit(X)
    st.io.save(fitted, tmp_path / "model.npz")
    for model in (fitted, st.io.load(tmp_path / "model.npz"), fitted.without_samples()):
        assert_allclose(model.explained_variance_ratio_, values[:3] ** 2 / sum(values**2), 1e-3)
        assert_allclose(np.abs(model.components_[:, ~land] @ vectors[:3].T), np.eye(3), atol=1e-3)
        assert not model.components_[:, land].any()
        assert_allclose(np.abs(model.transform(X)), np.abs(sea @ vectors[:3].T), atol=0.02)
