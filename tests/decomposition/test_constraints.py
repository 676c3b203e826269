"""CP with positive axes, positive codes and known factors."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from tensorly.decomposition import non_negative_parafac_hals

from sklearn_tensor import TKCP, io
from tests.helpers import error, gaussian, hidden

AMOUNTS, SPECTRA, _ = np.maximum(gaussian(3, 18, 3), 0)
WAVES = gaussian(12, 3, seed=1)
X = np.einsum("ir,jr,kr->ijk", AMOUNTS, SPECTRA, WAVES) + 0.02 * gaussian(18, 18, 12, seed=2)


def cp(**options):
    return TKCP(3, nan_policy="omit", random_state=0, **options)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_only_the_chosen_axes_are_positive(gaps):
    model = cp(positive=(True, True, False)).fit(hidden(X, gaps))
    assert [factor.min() >= 0 for factor in model.factors_] == [True, True, False]
    peer = non_negative_parafac_hals(X, 3, nn_modes={0, 1}, random_state=0)
    assert error(X, model.reconstruct()) < 1.01 * error(X, peer.to_tensor())


def test_positive_codes_are_those_of_nnls():
    model = cp(positive_code=True).fit(X)
    new = X + 0.3 * gaussian(*X.shape, seed=3)
    basis = model.inverse_transform(np.eye(3)).reshape(3, -1).T
    expected = [nnls(basis, sample.ravel())[0] for sample in new]
    assert (np.equal(expected, 0)).any()
    assert_allclose(model.transform(new), expected, atol=1e-9)
    assert_allclose(model.transform(da.from_array(new, 7)).compute(), expected, atol=1e-9)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_known_factors_keep_their_order_and_signs(gaps):
    known = -5 * WAVES[:, [2, 0, 1]]
    model = cp(fixed_factors={2: known}).fit(hidden(X, gaps))
    assert_allclose(model.factors_[2], known / np.linalg.norm(known, axis=0))
    found = np.corrcoef(model.transform(X).T, AMOUNTS[:, [2, 0, 1]].T).diagonal(3)
    assert found.max() < -0.999


def test_a_known_factor_is_aligned_by_its_coordinates():
    named = xr.DataArray(X, {"nm": np.arange(18)}, ["sample", "nm", "time"])
    known = xr.DataArray(SPECTRA, {"nm": np.arange(18)}, ["nm", "substance"])[::-1].T
    model = cp(fixed_factors={1: known}).fit(named)
    assert_allclose(model.factors_[1], SPECTRA / np.linalg.norm(SPECTRA, axis=0))


def test_constraints_survive_pipelines_files_and_pickles(tmp_path):
    model = cp(positive=[True, True, False], positive_code=True, fixed_factors={1: SPECTRA})
    scores = cross_val_score(make_pipeline(model, LinearRegression()), X, AMOUNTS, cv=2)
    assert scores.min() > 0.99
    io.save(model.fit(X), tmp_path / "cp.npz")
    loaded = io.load(tmp_path / "cp.npz")
    for twin in (loaded, pickle.loads(pickle.dumps(model)), model.without_samples()):
        assert_allclose(twin.transform(-X[:4] + X[4:8]), model.transform(X[4:8] - X[:4]), atol=1e-9)
    assert_array_equal(loaded.fit(X).factors_[1], model.factors_[1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"positive": [True, False]}, "3 axes"),
        ({"fixed_factors": {0: AMOUNTS}}, r"axes \[1, 2\]"),
        ({"fixed_factors": {1: SPECTRA.T}}, r"shape \(18, 3\)"),
        ({"fixed_factors": {1: SPECTRA * np.nan}}, "finite"),
        ({"fixed_factors": {1: SPECTRA * [1, 0, 1]}}, "all 0"),
        ({"fixed_factors": {2: WAVES}, "positive": True}, "negative entries"),
        ({"positive_code": True, "center": True}, "center=False"),
    ],
)
def test_impossible_constraints_are_explained(options, cause):
    with pytest.raises(ValueError, match=cause):
        cp(**options).fit(X)
