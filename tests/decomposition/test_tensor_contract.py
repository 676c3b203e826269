"""What every decomposition promises for tensors, which scikit-learn's checks never pass."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from tests.helpers import ALL, MAIN, error, gaussian, make, planted, project

SHAPES = [(25, 18), (24, 17, 15), (14, 12, 11, 3), (9, 6, 5, 4, 3)]


@pytest.fixture(params=ALL)
def cls(request):
    return request.param


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_calls_agree_with_each_other(cls, shape, dtype, center):
    X = (planted(shape, 3, noise=0.2) + 1).astype(dtype)
    X.flags.writeable = False
    model = make(cls, center=center).fit(X)
    codes, approximation = model.transform(X), model.reconstruct()
    projection = model.inverse_transform(codes)
    tolerance = 1e-10 if dtype == np.float64 else 1e-4

    assert codes.shape == (len(X), model.n_components_)
    assert codes.dtype == approximation.dtype == projection.dtype == dtype
    assert model.sample_shape_ == shape[1:]
    assert model.relative_error_ == pytest.approx(error(X, approximation), abs=tolerance)
    assert model.score(X) == pytest.approx(1 - error(X, projection), abs=tolerance)
    assert error(X, projection) <= model.relative_error_ + tolerance
    assert model.compression_ratio_ == X.size / model.n_parameters_
    expanded = model.to_tensorly().to_tensor() + (model.mean_ if center else 0)
    assert error(approximation, expanded) < tolerance
    assert_array_equal(clone(model).fit_transform(X), codes)
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), codes)
    assert error(codes[3:4], model.transform(X[3:4])) < tolerance


def test_codes_are_least_squares_coefficients(cls):
    model = make(cls, center=False).fit(planted((20, 9, 8), 3, noise=0.2))
    basis = model.inverse_transform(np.eye(model.n_components_)).reshape(-1, 72)
    new = gaussian(5, 9, 8, seed=1)
    expected = np.linalg.lstsq(basis.T, new.reshape(5, -1).T, rcond=None)[0].T
    assert error(expected, model.transform(new)) < 1e-7


@pytest.mark.parametrize(
    "samples",
    [
        3,
        -1,
        np.int64(2),
        slice(2, 9, 3),
        slice(None, None, -1),
        slice(0),
        [4, 0, 4],
        [],
        np.arange(12) % 2 == 0,
    ],
    ids=str,
)
@pytest.mark.parametrize("cls", MAIN)
def test_reconstruct_selects_like_numpy(cls, samples):
    model = make(cls, center=True).fit(gaussian(12, 6, 5))
    part = model.reconstruct(samples)
    assert part.shape == model.reconstruct()[samples].shape
    assert_allclose(part, model.reconstruct()[samples], atol=1e-12)


def test_sample_shape_keeps_the_flat_layout(cls):
    X = planted((20, 6, 5), 3, noise=0.1)
    rows = X.reshape(20, -1)
    flat = make(cls, sample_shape=(6, 5), center=True).fit(rows)
    shaped = make(cls, center=True).fit(X)
    assert_allclose(flat.reconstruct(), shaped.reconstruct().reshape(20, -1), atol=1e-10)
    assert_allclose(project(flat, rows), project(shaped, X).reshape(20, -1), atol=1e-10)
    assert (flat.n_features_in_, shaped.n_features_in_) == (30, 6)


def test_center_is_fitting_the_centred_data(cls):
    X = planted((20, 16, 15), 3, noise=0.1) + 5
    expected = make(cls).fit(X - X.mean(axis=0)).reconstruct() + X.mean(axis=0)
    assert error(expected, make(cls, center=True).fit(X).reconstruct()) < 1e-9


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
@pytest.mark.parametrize("cls", [cls for cls in ALL if "random_state" in cls().get_params()])
def test_same_seed_same_result(cls, seed):
    X = gaussian(400, 380, 4)  # Short axes are solved exactly, with no randomness.
    first, again, other = (make(cls, random_state=seed(n)).fit(X).reconstruct() for n in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("cls", MAIN)
def test_verbose_shows_each_pass_and_the_default_nothing(cls, capsys):
    X = gaussian(12, 10, 9)
    silent = make(cls).fit(X).reconstruct()
    assert capsys.readouterr() == ("", "")
    assert_array_equal(make(cls, verbose=True).fit(X).reconstruct(), silent)
    assert "pass 1" in capsys.readouterr().err
