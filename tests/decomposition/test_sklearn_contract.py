import os

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn import clone, config_context
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks as checks

from sklearn_tensor import (
    TKCP,
    DiscriminantTucker,
    IncrementalTucker,
    RBKITucker,
    RobustTucker,
    TensorDenoiser,
    TensorLDA,
    TensorRidge,
    TKTensorRing,
)
from sklearn_tensor.metrics import fit_scorer
from sklearn_tensor.model_selection import WholeTensorSplit
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import ALL, NETWORKS, RANDOMIZED_TUCKER, make, planted

ESTIMATORS = [
    *(cls() for cls in ALL),
    RBKITucker(2, center=True),
    RBKITucker(max_error=0.1),
    RBKITucker(0.9, center=True),
    IncrementalTucker(),
    IncrementalTucker((None, 2), center=True),
    TKCP(positive=True),
    TKTensorRing(solver="svd"),
    TensorDenoiser(RBKITucker(random_state=0)),
    TensorDenoiser(flatten=True),
    AxisScaler(),
    RobustTucker(random_state=0),
    DiscriminantTucker(),
    TensorLDA(),
]


@checks.parametrize_with_checks([*ESTIMATORS, TensorRidge()])
def test_common_checks(estimator, check):
    if "array_api" in repr(check) and "SCIPY_ARRAY_API" not in os.environ:
        pytest.skip("This SciPy is too old for array_api_dispatch.")
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_global_output_transform_pandas,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_get_feature_names_out_error,
        checks.check_dataframe_column_names_consistency,
    ],
)
def test_output_and_name_checks(estimator, check):
    check(type(estimator).__name__, estimator)


def test_tensor_codes_as_a_frame():
    X = planted((9, 5, 4), 2)
    model = RBKITucker((None, 2, 1)).set_output(transform="pandas")
    frame = model.fit_transform(X)
    assert isinstance(frame, pd.DataFrame)
    assert list(frame.columns) == ["rbkitucker0", "rbkitucker1"]
    assert model.inverse_transform(frame).shape == X.shape


@pytest.mark.parametrize("cls", RANDOMIZED_TUCKER + NETWORKS)
def test_one_grid_suits_every_randomized_estimator(cls):
    X = planted((30, 26, 24), 3, noise=0.1)
    grid = {"rank": [2, 4], "q": [0, 2], "sketch_size": [None, 3], "sampling_rate": [0.5, 1]}
    for options in ParameterGrid(grid):
        assert 0 < make(cls, **options).fit(X).relative_error_ <= 1


def test_search_before_a_classifier():
    digits = load_digits()
    pipe = make_pipeline(TensorDenoiser(RBKITucker(), flatten=True), KNeighborsClassifier())
    grid = {
        "tensordenoiser__estimator__rank": [(None, 4, 4), (15, 7, 6)],
        "tensordenoiser__estimator__q": [1, 2],
    }
    search = GridSearchCV(pipe, grid, n_jobs=2, error_score="raise")
    assert search.fit(digits.images, digits.target).best_score_ > 0.94


@pytest.mark.parametrize("cv", [None, WholeTensorSplit()])
def test_search_against_the_clean_tensor_finds_the_planted_rank(cv):
    noisy, clean = planted((60, 30, 30), 8, noise=1.0), planted((60, 30, 30), 8)
    grid = {"rank": [4, 8, 16], "q": [0, 1, 2]}
    search = GridSearchCV(RBKITucker(random_state=0), grid, scoring=fit_scorer, cv=cv, n_jobs=2)
    assert search.fit(noisy, clean).best_params_["rank"] == 8


def test_pipeline_inverts_through_a_scaler():
    X = load_digits().data[:200]
    pipe = make_pipeline(StandardScaler(), RBKITucker((None, 8, 8), sample_shape=(8, 8)))
    np.testing.assert_allclose(pipe.inverse_transform(pipe.fit_transform(X)), X, atol=1e-10)


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_frames_of_tensors_work_or_name_the_remedy(container):
    X = planted((9, 5, 4), 2)
    with pytest.raises(ValueError, match="flatten=True"):
        clone(TensorDenoiser().set_output(transform=container)).fit_transform(X)
    with config_context(transform_output=container):
        assert RBKITucker(2).fit_transform(da.from_array(X)).shape == (9, 2)
        assert TensorDenoiser(flatten=True).fit_transform(da.from_array(X)).shape == (9, 20)
        denoiser = TensorDenoiser().set_output(transform="default")
        assert make_pipeline(denoiser, RBKITucker(2)).fit_transform(X).shape == (9, 2)


def test_a_split_of_a_large_memmap_says_how_to_leave_it_on_disk(tmp_path, small_blocks):
    X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", float, (40, 40, 40))
    with pytest.warns(UserWarning, match="ParameterGrid"):
        next(WholeTensorSplit().split(X))
