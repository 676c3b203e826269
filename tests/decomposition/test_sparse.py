"""Sparse input gives what dense input would."""

import numpy as np
import pytest
import sparse as pydata
import tensorly
import xarray as xr
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV

from sklearn_tensor import HOSVD, TKCP, RBKITucker, io, metrics
from tests.helpers import assert_orthonormal, error, gaussian, project


def topics(shape, count=3000, seed=0):
    """Counts of draws from a few products of steep distributions."""
    rng, X = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(6):
        index = [rng.permutation(n)[(rng.zipf(1.6, count // 6) - 1) % n] for n in shape]
        np.add.at(X, tuple(index), 1)
    return X


CASES = [
    ((300, 200), 4),
    ((300, 270), 4),
    ((300, 200), (4, None)),
    ((400, 6), (None, 3)),
    ((300, 270, 30), (5, 4, 3)),
    ((30, 270, 40), (None, 4, 3)),
    ((270, 20, 40), (4, None, None)),
    ((270, 9, 260), (4, None, 3)),
    ((140, 12, 10, 8), 3),
]


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("shape", "rank"), CASES, ids=str)
def test_the_fit_and_the_codes_are_those_of_dense_data(shape, rank, center):
    X, new = topics(shape), topics((7, *shape[1:]), seed=1)
    model = RBKITucker(rank, center=center, random_state=0).fit(pydata.COO(X))
    dense = HOSVD(rank, center=center, n_refine=1).fit(X)
    assert model.rank_ == dense.rank_
    assert model.relative_error_ == pytest.approx(error(X, model.reconstruct()))
    assert model.relative_error_ < dense.relative_error_ + 0.005
    assert_orthonormal(model)
    np.testing.assert_allclose(model.transform(pydata.COO(new)), model.transform(new), atol=1e-9)
    assert model.score(pydata.GCXS(new)) == pytest.approx(1 - error(new, project(model, new)))


def test_duplicates_are_summed_and_the_input_is_kept():
    listed = sparse.coo_array((np.int8([100, 100, 3]), ([1, 1, 0], [2, 2, 0])), shape=(4, 5))
    model = RBKITucker(2).fit(listed)
    np.testing.assert_allclose(model.singular_values_[0], [200, 3])
    assert listed.nnz == 3


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.lil_array])
def test_rows_as_tensors(kind, tmp_path):
    X = topics((50, 20, 10)).astype(np.float32)
    rows = kind(X.reshape(50, -1))
    model = RBKITucker(3, sample_shape=(20, 10), center=True, random_state=0).fit(rows)
    io.save(model, tmp_path / "m.npz")
    codes = io.load(tmp_path / "m.npz").transform(rows)
    assert codes.dtype == model.core_.dtype == np.float32
    np.testing.assert_allclose(codes, model.transform(X.reshape(50, -1)), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_max_error_at_any_scale(scale):
    X = topics((200, 150, 30))
    model = RBKITucker(max_error=0.3, random_state=0).fit(pydata.COO(X * scale))
    assert error(X, model.reconstruct() / scale) <= 0.3
    assert model.n_parameters_ < 1.3 * HOSVD(max_error=0.3).fit(X).n_parameters_
    with pytest.warns(UserWarning, match="search ended"):
        RBKITucker(2, max_error=0.3).fit(pydata.COO(X * scale))


def test_a_tensor_that_could_never_be_dense():
    places = np.arange(3) * 1000
    X = pydata.COO([places] * 4, [3.0, 2.0, 1.0], shape=(50_000,) * 4)
    model = RBKITucker(2, random_state=0).fit(X)
    assert model.relative_error_ == pytest.approx(14**-0.5)
    assert np.abs(model.transform(X) + model.code_mean_).max() == pytest.approx(3)


def test_a_search_and_an_empty_matrix():
    X = sparse.csr_array(topics((90, 60)))
    search = GridSearchCV(RBKITucker(1), {"rank": [1, 3]}, scoring=metrics.fit_scorer, cv=2)
    assert search.fit(X, np.arange(90) % 2).best_params_ == {"rank": 3}
    assert not RBKITucker(2, center=True).fit(sparse.csr_array((200, 300))).core_.any()


def test_refusals_name_the_remedy():
    X = topics((20, 10))
    with pytest.raises(ValueError, match="rank or max_error"):
        RBKITucker().fit(sparse.csr_array(X))
    with pytest.raises(TypeError, match="RBKITucker"):
        TKCP().fit(sparse.csr_array(X))
    with pytest.raises(ValueError, match="fill value"):
        RBKITucker(2).fit(pydata.COO(X, fill_value=1.0))
    with pytest.raises(ValueError, match="no gaps"):
        RBKITucker(2).fit(sparse.csr_array(X * np.nan))
    with pytest.raises(ValueError, match="features"):
        RBKITucker(2).fit(X).transform(sparse.csr_array(X[:, 1:]))


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("options", [{"rank": 5}, {"max_error": 1e-4}], ids=str)
@pytest.mark.parametrize("shape", [(100, 80), (300, 280), (40, 270, 30)], ids=str)
def test_data_of_a_lower_rank_than_is_asked_for(shape, options, center):
    factors = [np.maximum(gaussian(n, 3, seed=n) - 0.8, 0) for n in shape]
    X = tensorly.cp_to_tensor((None, factors))
    model = RBKITucker(center=center, random_state=0, **options).fit(pydata.COO(X))
    assert error(X, model.reconstruct()) < 1e-6


def test_a_narrow_matrix_gets_the_components_of_pca():
    X = np.maximum(gaussian(2000, 200) - 2, 0)
    model = RBKITucker(5, center=True, random_state=0).fit(sparse.csr_array(X))
    cosines = (model.components_ * PCA(5, svd_solver="full").fit(X).components_).sum(axis=1)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-8)


def test_true_and_true_is_true():
    X = sparse.coo_array(([True, True], ([0, 0], [0, 0])), shape=(3, 3))
    np.testing.assert_allclose(RBKITucker(1).fit(X).reconstruct(), X.toarray())


def test_a_second_sweep_catches_up_with_the_dense_fit():
    X, model = np.maximum(gaussian(60, 50, 40) - 1.8, 0), RBKITucker(4, random_state=0)
    assert model.fit(pydata.COO(X)).relative_error_ < model.fit(X).relative_error_ + 0.001


def test_fill_values_are_noticed_as_in_dense_data():
    X = np.abs(gaussian(30, 120)) * (gaussian(30, 120, seed=1) > 1)
    gaps = gaussian(30, 120, seed=2) > 2
    with pytest.raises(ValueError, match="fill value"):
        RBKITucker(2).fit(sparse.csr_array(np.where(gaps, 1e20, X)))
    with pytest.raises(ValueError, match="fill value"):
        RBKITucker(2).fit(sparse.csr_array(np.where(gaps, -9999, X)))


def test_sparse_data_inside_xarray_is_refused_with_a_remedy():
    X = xr.DataArray(pydata.COO.from_numpy(topics((30, 12, 10))))
    with pytest.raises(TypeError, match=r"sparse.*\.data"):
        RBKITucker(2).fit(X)


def test_a_model_with_a_mask_refuses_sparse_samples():
    X = gaussian(30, 6)
    model = RBKITucker(2, nan_policy="omit").fit(np.where(np.arange(6) == 1, np.nan, X))
    for call in (model.transform, model.score, model.score_samples):
        with pytest.raises(ValueError, match="toarray"):
            call(sparse.csr_array(X))
