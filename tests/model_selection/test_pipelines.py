"""What a Pipeline needs of its steps."""

import dask.array as da
import numpy as np
import pytest
import sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import NMF, PCA, KernelPCA, TruncatedSVD
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_tensor as st
from sklearn_tensor import HOSVD, RBKITucker, TensorDenoiser, metrics
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import FEW_SWEEPS, MAIN, CountingArray, error, hidden, make, planted, project

pytestmark = pytest.mark.filterwarnings(FEW_SWEEPS)
CLEAN, NOISY = (planted((60, 8, 7), 3, noise=std) + 9 for std in (0, 0.3))
ROWS = NOISY.reshape(60, -1)


@pytest.mark.parametrize(
    "scorer", [metrics.fit_scorer, metrics.psnr_scorer, metrics.gcv_scorer, metrics.neg_rerr_scorer]
)
def test_pca_scores_as_the_same_model_of_ours(scorer):
    pairs = [(PCA(3), HOSVD(3, center=True)), (TruncatedSVD(3, algorithm="arpack"), HOSVD(3))]
    for pair in pairs:
        theirs, ours = (scorer(model.fit(ROWS), ROWS, CLEAN.reshape(60, -1)) for model in pair)
        assert theirs == pytest.approx(ours)


@pytest.mark.filterwarnings("ignore:Maximum number")
def test_any_transformer_with_an_inverse_is_judged():
    for model in (NMF(2), make_pipeline(StandardScaler(), PCA(2))):
        expected = 1 - error(ROWS, project(model.fit(ROWS), ROWS))
        assert metrics.fit_scorer(model, ROWS) == pytest.approx(expected)
    with pytest.raises(TypeError, match="with an inverse"):
        metrics.fit_scorer(KernelPCA(2).fit(ROWS), ROWS)


def test_gcv_counts_the_entries_of_the_data_and_not_of_a_step():
    expected = metrics.gcv_scorer(PCA(3).fit(ROWS), ROWS)
    for later in (StandardScaler(), HOSVD(3)):
        pipe = make_pipeline(PCA(3), later).fit(ROWS)
        assert metrics.gcv_scorer(pipe, ROWS) == pytest.approx(expected)


@pytest.mark.parametrize("wrap", [np.asarray, CountingArray, lambda X: da.from_array(X, 5)])
@pytest.mark.parametrize("cls", [*MAIN, st.IncrementalTucker, st.RobustTucker])
def test_score_samples_is_minus_the_squared_residual(cls, wrap, small_blocks):
    model = make(cls, 2, center=True).fit(NOISY[:40])
    new = NOISY[40:].copy()
    new[7] = new[7, ::-1] * 2
    expected = -np.square(new - project(model, new)).sum(axis=(1, 2))
    assert_allclose(model.score_samples(wrap(new)), expected)
    assert expected.argmin() == 7


def test_score_samples_with_gaps_and_sparse_data():
    model = RBKITucker(3, center=True, nan_policy="omit").fit(NOISY)
    new = hidden(NOISY, 0.3)
    ratios = model.score_samples(new) / model.score_samples(NOISY)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)  # Unscaled, it is 0.7.
    new = np.nan_to_num(new)
    assert_allclose(model.score_samples(sparse.COO(new)), model.score_samples(new))
    with pytest.raises(ValueError, match="NaN"):
        RBKITucker(3).fit(NOISY).score_samples(hidden(NOISY, 0.3))


@pytest.mark.parametrize("settings", [{"estimator__q": 1}, {"estimator__rank": (None, 4, 4)}])
def test_a_denoiser_is_what_its_parameters_say(settings):
    model = TensorDenoiser(random_state=0).set_params(**settings)
    expected = clone(model).fit_transform(NOISY)
    for twin in (eval(repr(model), vars(st).copy()), TensorDenoiser(**model.get_params(False))):
        assert_array_equal(twin.fit_transform(NOISY), expected)


def test_a_pickle_with_the_hidden_flag_keeps_its_damping():
    model = TensorDenoiser(RBKITucker(q=1))
    state = {k: v for k, v in vars(model).items() if k != "as_default"}
    model.__setstate__(state | {"_made": model.estimator})
    assert_array_equal(model.fit_transform(NOISY), TensorDenoiser().fit_transform(NOISY))


@pytest.mark.parametrize("axis", [1, 2, (1, 2)])
def test_the_scaler_reads_rows_as_tensors(axis):
    scaler = AxisScaler(axis, sample_shape=(8, 7))
    expected = AxisScaler(axis).fit_transform(NOISY).reshape(60, -1)
    assert_allclose(scaler.fit_transform(ROWS), expected)
    assert_allclose(scaler.inverse_transform(da.from_array(expected, 20)), ROWS)
    assert scaler.set_output(transform="pandas").fit_transform(ROWS).columns.size == 56
    with pytest.raises(ValueError, match="56 columns"):
        AxisScaler(sample_shape=(8, 8)).fit(ROWS)


@pytest.mark.parametrize("container", ["pandas", "polars"])
@pytest.mark.parametrize("step", [AxisScaler(), st.TensorImputer(), TensorDenoiser()], ids=repr)
def test_tensors_pass_where_the_output_is_set_to_frames(step, container):
    pipe = make_pipeline(clone(step), HOSVD(2))
    expected = pipe.fit_transform(NOISY)
    with config_context(transform_output=container):
        frames = [pipe.fit_transform(NOISY), pipe.transform(NOISY)]
    if not isinstance(step, TensorDenoiser):  # It points to flatten.
        frames.append(pipe.set_output(transform=container).fit_transform(NOISY))
    for frame in frames:
        assert list(frame.columns) == ["hosvd0", "hosvd1"]
        assert_allclose(frame.to_numpy(), expected)


def test_a_misspelt_nested_parameter_leaves_the_denoiser_as_it_was():
    denoiser = TensorDenoiser()
    with pytest.raises(ValueError, match="rnk"):
        denoiser.set_params(estimator__rnk=3)
    assert denoiser.get_params() == TensorDenoiser().get_params()


def test_data_that_only_converts_to_an_array_can_be_searched():
    X = np.random.default_rng(0).standard_normal((20, 6, 5))

    class Opaque:
        def __array__(self, dtype=None, copy=None):
            return X

    search = st.RankSearchCV(HOSVD(), {"rank": [1, 2]}, cv=2)
    expected = search.fit(X).cv_results_["mean_test_score"]
    np.testing.assert_array_equal(search.fit(Opaque()).cv_results_["mean_test_score"], expected)
