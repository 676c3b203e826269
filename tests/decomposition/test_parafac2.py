import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from tensorly.decomposition import parafac2
from tensorly.parafac2_tensor import parafac2_to_slices

import sklearn_tensor as st
from sklearn_tensor import Parafac2
from tests.helpers import error

SPECTRA = np.random.default_rng(0).random((20, 3)) ** 3


def runs(count, noise, seed):
    """Three peaks that shift together, and the amount of each."""
    rng = np.random.default_rng(seed)
    amounts = rng.uniform(0.2, 2, (count, 3))
    samples = []
    for row in amounts:
        times = np.arange(rng.integers(60, 90))[:, None] - rng.uniform(-8, 8)
        peaks = np.exp(-(((times - [22, 29, 38]) / 5) ** 2))
        samples.append(peaks * row @ SPECTRA.T + noise * rng.normal(size=(len(times), 20)))
    return samples, amounts


X, AMOUNTS = runs(30, 0.02, seed=1)
NEW, NEW_AMOUNTS = runs(40, 0.02, seed=2)


@pytest.fixture(scope="module")
def model():
    return Parafac2(3, random_state=0).fit(X)


def test_the_codes_of_new_runs_are_their_amounts_in_the_units_of_the_data(model):
    order = (SPECTRA.T @ model.channel_factor_ / np.linalg.norm(SPECTRA, axis=0)[:, None]).argmax(1)
    norms = np.linalg.norm(SPECTRA, axis=0) * (25 * np.pi / 2) ** 0.25
    assert_allclose(model.transform(NEW)[:, order], NEW_AMOUNTS * norms, atol=0.15)
    assert_allclose(model.transform(NEW[:1]), model.transform(NEW)[:1], rtol=1e-5)
    assert model.transform([-run for run in NEW]).min() >= 0


def test_the_fit_is_as_good_as_tensorlys(model):
    theirs = parafac2_to_slices(parafac2(X, 3, n_iter_max=100, nn_modes=[0], random_state=0))
    assert model.relative_error_ < 1.001 * error(np.vstack(X), np.vstack(theirs))
    ours = np.vstack(model.reconstruct())
    assert model.relative_error_ == pytest.approx(error(np.vstack(X), ours))
    assert_allclose(np.vstack(parafac2_to_slices(model.to_tensorly())), ours, atol=1e-10)
    assert_allclose(
        model.profiles_[4] * model.amounts_[4] @ model.channel_factor_.T, model.reconstruct()[4]
    )
    assert_array_equal(model.amounts_, model.transform(X))


def test_it_is_repeatable_at_any_scale_and_stops_by_tol(model):
    assert_array_equal(Parafac2(3, random_state=0).fit(X).amounts_, model.amounts_)
    huge = Parafac2(3, random_state=0).fit([2.0**600 * run for run in X])
    assert_allclose(huge.amounts_ / 2.0**600, model.amounts_, rtol=1e-3)
    assert Parafac2(3, tol=1e-2, random_state=0).fit(X).n_iter_ < model.n_iter_


def test_pipelines_searches_and_scorers_take_the_list():
    pipe = make_pipeline(Parafac2(random_state=0), LinearRegression())
    search = st.RankSearchCV(pipe, {"parafac2__rank": [1, 3]}, cv=2).fit(X, AMOUNTS)
    assert search.score(NEW, NEW_AMOUNTS) > 0.99
    for y in (None, X):
        search = st.RankSearchCV(Parafac2(random_state=0), {"rank": [1, 3]}, cv=2).fit(X, y)
        assert search.best_params_ == {"rank": 3}
    curve = st.model_selection.rank_curve(Parafac2(), X, [2, 3], n_repeats=1, random_state=0)
    assert curve["held_out_error"].argmin() == 1


@pytest.mark.parametrize("dtype", [None, "float16"])
def test_it_is_stored_and_drawn(model, dtype, tmp_path):
    st.io.save(model, tmp_path / "model.npz", dtype=dtype)
    for stored in (st.io.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(stored.transform(NEW), model.transform(NEW))
        assert_allclose(stored.profiles_[3], model.profiles_[3], atol=1e-3)
    assert st.plotting.plot_factors(model, y=AMOUNTS[:, 0]).shape == (3, 3)


def test_frames_are_aligned_by_their_columns(model):
    frames = [pd.DataFrame(run, columns=[f"c{n}" for n in range(20)]) for run in X]
    named = Parafac2(3, random_state=0).fit(pd.Series(frames))
    assert_allclose(
        named.transform([frame.iloc[:, ::-1] for frame in frames]), model.amounts_, atol=1e-4
    )


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([X[0], X[1][:2]], "Sample 1 has a length of 2"),
        ([X[0], X[1][:, :7]], "Sample 1 of X has 7 channels"),
        ([X[0], X[1][0]], "Sample 1 of X has shape"),
        ([X[0], np.nan * X[1]], "Cut padding"),
        ([X[0][:, :2]], "2 channels"),
        ([], "no samples"),
    ],
)
def test_bad_samples_get_a_clear_error(model, samples, message):
    for call in (Parafac2(3).fit, model.transform):
        with pytest.raises(ValueError, match=message):
            call(samples)


def test_the_other_estimators_name_it():
    with pytest.raises(ValueError, match=r"Parafac2, or pad them with NaN"):
        st.RBKITucker().fit(X)


@pytest.mark.parametrize(
    "check",
    [
        "no_attributes_set_in_init",
        "get_params_invariance",
        "set_params",
        "estimator_cloneable",
        "estimator_repr",
    ],
)
def test_scikit_learns_checks_that_need_no_table(check):
    getattr(estimator_checks, f"check_{check}")("Parafac2", Parafac2())


@pytest.mark.parametrize("seed", range(3))
def test_components_do_not_grow_to_cancel_each_other(seed):
    """Offsets of either sign on each channel fit no PARAFAC2 model, which invites that."""
    rng = np.random.default_rng(seed)
    runs = [
        rng.normal(size=(40, 6)).cumsum(axis=0) * rng.random(6) ** 2 + 5 * rng.normal(size=6)
        for _ in range(40)
    ]
    model = Parafac2(3, random_state=seed).fit(runs)
    norms = np.linalg.norm(runs, axis=(1, 2))
    assert np.median(model.amounts_.max(axis=1) / norms) < 3
    assert model.relative_error_ < 1.02 * model.error_history_[-1]
