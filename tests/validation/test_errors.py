"""Bad input gets an error with its cause and a remedy, and changes nothing."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_tensor import HOSVD, RBKITucker, TensorDenoiser, denoise
from sklearn_tensor.exceptions import NoiseWarning
from sklearn_tensor.metrics import estimate_noise
from tests.helpers import ALL, FEW_SWEEPS, MAIN, NO_SIGNAL, CountingArray, gaussian, make, planted

pytestmark = pytest.mark.filterwarnings("error", FEW_SWEEPS, NO_SIGNAL)

X = gaussian(12, 6, 5)


def with_last(value):
    bad = X.copy()
    bad[-1, -1, -1] = value
    return bad


BAD_DATA = {
    "nan": (with_last(np.nan), "NaN.*impute.*nan_policy"),
    "infinity": (with_last(-np.inf), "infinity.*replace it"),
    "masked": (np.ma.masked_greater(X, 1), "masked.*Fill"),
    "list of masked": (list(np.ma.masked_greater(X, 1)), "masked.*Fill"),
    "none": ([[1.0, None], [2.0, 3.0]], "missing.*impute.*nan_policy"),
    "pandas NA": (pd.DataFrame({"a": [1, None], "b": [1, 2]}, dtype="Int64"), "missing"),
    "polars null": (pl.DataFrame({"a": [1, None], "b": [1, 2]}), "missing"),
    "ragged": ([np.ones((3, 3)), np.ones((3, 4))], "ragged.*resize"),
    "text": ([["1", "2"], ["3", "4"]], "real numbers"),
    "text column": (pd.DataFrame({"a": [1, 2], "b": ["3", "4"]}), "text.*Drop"),
    "file name": ("video.mp4", "loaded first"),
    "dates": (np.zeros((3, 3), "datetime64[s]"), "real numbers"),
    "complex": (X + 1j, "Complex.*magnitude"),
    "sparse": (sparse.eye_array(5, format="csr"), "[sS]parse.*max_error"),
    "1-D": (np.ones(5), "Reshape"),
    "empty axis": (np.ones((3, 4, 0)), "0 entries on axis 2"),
}


@pytest.mark.parametrize("name", BAD_DATA)
@pytest.mark.parametrize("cls", [*ALL, TensorDenoiser])
def test_bad_data_leaves_the_estimator_as_it_was(cls, name):
    bad, message = BAD_DATA[name]
    model = cls()
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(bad)
    with pytest.raises(NotFittedError):
        model.transform(X)
    codes, attributes = model.fit(X).transform(X), set(vars(model))
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(bad)
    assert set(vars(model)) == attributes
    assert_array_equal(model.transform(X), codes)


@pytest.mark.parametrize("name", BAD_DATA)
@pytest.mark.parametrize("function", [denoise, estimate_noise, HOSVD(2, center=True).fit])
def test_bad_data_in_other_calls(function, name):
    if name == "complex" and function in (denoise, estimate_noise):
        assert np.isfinite(function(planted((12, 10, 8), 2, 0.1) * (1 + 1j))).all()
        return
    with pytest.raises((ValueError, TypeError), match=BAD_DATA[name][1]):
        function(BAD_DATA[name][0])


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (with_last(np.nan), "NaN"),
        (with_last(np.inf), "infinity"),
        (X[0], r"single sample.*X\[None\]"),
        (X.transpose(0, 2, 1), "transposed"),
        (np.moveaxis(X, 0, -1), "moveaxis"),
        (X.reshape(12, 30), r"reshape\(-1, 6, 5\)"),
        (X[:, :, :4], r"\(6, 4\).*\(6, 5\).*resize"),
    ],
)
@pytest.mark.parametrize("cls", [*ALL, TensorDenoiser])
def test_bad_samples(cls, samples, message):
    for data in (X, np.zeros_like(X)):
        with warnings.catch_warnings(action="ignore", category=NoiseWarning):
            model = cls().fit(data)
        for call in (model.transform, model.score):
            with pytest.raises(ValueError, match=message):
                call(samples)


@pytest.mark.parametrize(
    "rank", [0, -1, True, 1.5, 3.0, "big", (2, 0, 2), (2, 2, 2, 2, 2)], ids=str
)
@pytest.mark.parametrize("cls", ALL)
def test_bad_rank(cls, rank):
    with pytest.raises(ValueError, match="rank"):
        cls(rank).fit(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": (4, 4)}, r"2 entries but X has 3 axes.*rank=\(None, 4, 4\)"),
        ({"rank": (0.9, 2, 2)}, "max_error"),
        ({"q": -1}, "q=-1.*at least 0"),
        ({"q": True}, "q=True"),
        ({"sampling_rate": 0}, r"\(0, 1\]"),
        ({"sampling_rate": np.nan}, r"\(0, 1\]"),
        ({"sketch_size": 0}, "sketch_size=0"),
        ({"epsilon": 0}, "epsilon=0"),
        ({"max_error": 0}, "max_error=0.*rounding"),
        ({"noise_std": -1}, "noise_std=-1"),
        ({"n_refine": 1.5}, "n_refine=1.5"),
        ({"tol": -1}, "tol=-1"),
        ({"center": "yes"}, "True or False"),
        ({"random_state": "0"}, "Generator"),
        ({"sample_shape": (5, 6)}, "for a 2-D X"),
    ],
    ids=str,
)
def test_bad_parameters_are_refused_before_any_read(options, message):
    data = CountingArray(X)
    with pytest.raises(ValueError, match=message):
        RBKITucker(**{"center": True, **options}).fit(data)
    assert not data.reads


@pytest.mark.parametrize("cls", MAIN)
def test_bad_codes_and_selections(cls):
    model = make(cls).fit(X)
    with pytest.raises(ValueError, match="what transform returned"):
        model.inverse_transform(X)
    with pytest.raises(ValueError, match="NaN"):
        model.inverse_transform(np.full((1, model.n_components_), np.nan))
    with pytest.raises(IndexError, match="0 to 11"):
        model.reconstruct(12)
    with pytest.raises(ValueError, match="new data"):
        model.reconstruct(X)


def test_results_larger_than_memory_are_refused():
    huge = np.broadcast_to(1.0, (10**5, 10**5, 10**4))
    with pytest.raises(MemoryError, match="lower rank"):
        RBKITucker((None, None, 2)).fit(huge)
    with pytest.raises(MemoryError, match="out="):
        denoise(huge)
    model = RBKITucker(1).fit(gaussian(2, 1000, 1000))
    with pytest.raises(MemoryError, match="out="):
        model.inverse_transform(np.ones((10**7, 1)))


def test_an_archive_is_told_from_its_arrays(tmp_path):
    np.savez(tmp_path / "set.npz", images=X)
    with np.load(tmp_path / "set.npz") as archive, pytest.raises(TypeError, match="'images'"):
        HOSVD().fit(archive)
