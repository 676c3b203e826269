"""The curve of errors against the rank."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import PCA

from sklearn_tensor import HOSVD, TKCP, IncrementalTucker, RBKITucker, TKTensorRing, TKTensorTrain
from sklearn_tensor.metrics import core_consistency
from sklearn_tensor.model_selection import rank_curve
from tests.helpers import gaussian, hidden, planted

X = np.einsum("ir,jr,kr->ijk", *gaussian(3, 16, 3)) + 0.3 * gaussian(16, 16, 16, seed=1)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_all_columns_point_to_the_planted_rank(gaps):
    data, model = hidden(X, gaps), TKCP(nan_policy="omit", random_state=0)
    curve = pd.DataFrame(rank_curve(model, data, [2, 3, 5], n_repeats=1, random_state=0))
    curve = curve.set_index("rank")
    assert list(curve) == ["error", "held_out_error", "stability", "core_consistency"]
    assert curve["held_out_error"].idxmin() == 3
    assert curve["error"].is_monotonic_decreasing
    assert curve["stability"][3] > 0.95 > curve["stability"][5]
    assert not hasattr(model, "factors_")
    assert curve["error"][3] == model.fit(data).relative_error_
    assert curve["core_consistency"][3] == core_consistency(model, data)


def test_the_held_out_error_is_that_of_an_svd_of_the_other_group():
    groups = np.arange(16) % 2
    curve = rank_curve(HOSVD(), X, [(2, None, None)], groups=groups)
    squares = 0
    for group in (0, 1):
        own, other = X[groups == group].reshape(8, -1), X[groups != group].reshape(8, -1)
        basis = np.linalg.svd(other, full_matrices=False)[2][:2]
        squares += np.sum((own - own @ basis.T @ basis) ** 2)
    assert curve["rank"][0] == (2, None, None)
    assert_allclose(curve["held_out_error"], squares**0.5 / np.linalg.norm(X) / (1 - 2 / 256))


@pytest.mark.parametrize("cls", [RBKITucker, IncrementalTucker, TKTensorTrain, TKTensorRing])
def test_other_decompositions_have_the_two_errors(cls):
    curve = rank_curve(cls(), planted((20, 9, 8), 2, 0.1), [1, 2], n_repeats=1, random_state=0)
    assert list(curve) == ["rank", "error", "held_out_error"]
    assert curve["held_out_error"][1] < curve["held_out_error"][0]


def test_containers_and_workers_change_nothing(capsys):
    def errors(data, **options):
        model = RBKITucker(sample_shape=(16, 16))
        return rank_curve(model, data, [1, 3], random_state=0, **options)["held_out_error"]

    rows, expected = X.reshape(16, -1), errors(X)
    assert_array_equal(errors(X, n_jobs=2, verbose=True), expected)
    assert "2/2" in capsys.readouterr().err
    for data in (xr.DataArray(X), X.tolist(), pd.DataFrame(rows), sparse.coo_array(rows)):
        assert_allclose(errors(data), expected, rtol=0.01)


@pytest.mark.parametrize(("count", "groups"), [(3, None), (8, ["one"] * 8)])
def test_too_few_samples_give_what_needs_no_halves(count, groups):
    with pytest.warns(UserWarning, match="too few samples"):
        curve = rank_curve(TKCP(), X[:count], [1, 2], groups=groups, random_state=0)
    assert np.isnan([curve["held_out_error"], curve["stability"]]).all()
    assert np.isfinite([curve["error"], curve["core_consistency"]]).all()


@pytest.mark.parametrize(
    "bad", [{"estimator": PCA()}, {"ranks": 5}, {"ranks": []}, {"groups": [0]}, {"n_repeats": 0}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}="):
        rank_curve(**{"estimator": TKCP(), "X": X, "ranks": [1]} | bad)
