"""Whatever labels `fit` saw, later calls align by them or refuse."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sklearn_tensor as st
from tests.helpers import planted

X = planted((40, 6, 6), 3, noise=0.05)
Y = np.arange(40) % 2
MODELS = [st.HOSVD(3), st.TensorLDA(), st.LagCovariance(4), st.TensorImputer()]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(
    "columns", [pd.MultiIndex.from_product([list("abcdef"), range(6)]), 400.5 + np.arange(36)]
)
def test_columns_that_are_no_text(model, columns):
    table = pd.DataFrame(X.reshape(40, -1), columns=columns)
    expected = model.fit(table, Y).transform(table)
    assert_allclose(
        model.transform(table.sample(frac=1, axis=1, random_state=0)), expected, atol=1e-9
    )
    with pytest.raises(ValueError, match="labels in X are not those"):
        model.transform(table.set_axis(np.arange(36) + 0.25, axis=1))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_list_of_labelled_samples(model):
    maps = [
        xr.DataArray(x, {"t": 6 * n + np.arange(6), "c": list("abcdef")}) for n, x in enumerate(X)
    ]
    expected = model.fit(X, Y).transform(X)
    mixed = [each.T if n % 2 else each for n, each in enumerate(maps)]
    assert_allclose(
        model.fit(mixed, Y).transform([m[:, ::-1].T for m in maps]), expected, atol=1e-9
    )
    with pytest.raises(ValueError, match="dimensions"):
        model.transform([each.rename(c="channel") for each in maps])


def test_a_frame_of_known_factors_is_aligned_by_its_index():
    rng = np.random.default_rng(0)
    amounts, spectra, waves = rng.random((30, 2)), rng.random((9, 2)) ** 4, rng.random((7, 2))
    data = np.einsum("ir,jr,kr->ijk", amounts, spectra, waves)
    data = xr.DataArray(data, {"nm": np.arange(400, 409)}, ("sample", "nm", "time"))
    known = pd.DataFrame(spectra, index=np.arange(400, 409))[::-1]
    assert st.TKCP(2, fixed_factors={1: known}, random_state=0).fit(data).relative_error_ < 1e-3


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_nested_arrays_are_read_or_refused(nan_policy):
    model = st.HOSVD(3, nan_policy=nan_policy)
    cells = pd.Series(list(X))
    assert_allclose(model.fit_transform(cells), model.fit_transform(X), atol=1e-9)
    with pytest.raises(ValueError, match=r"pass X\[0\]"):
        model.fit(cells.to_numpy()[None])


def test_tensor_targets_are_named():
    with pytest.raises(ValueError, match=r"y\.reshape"):
        st.TensorRidge().fit(X, X)
