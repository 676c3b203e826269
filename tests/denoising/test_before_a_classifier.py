"""`TensorDenoiser` in searches, and on noise that is not weak and white."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV

from sklearn_tensor import RBKITucker, TensorDenoiser, plotting
from sklearn_tensor.exceptions import NoiseWarning
from tests.helpers import error, gaussian, planted

NOISY = load_digits().images[:400] + 4 * gaussian(400, 8, 8)


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("shape", [(16, 64), (1024,)])
def test_new_samples_lose_as_much_as_training_samples(shape):
    X = signal.lfilter([1], [1, -0.9], gaussian(120, *shape))
    model = TensorDenoiser().fit(X[:60])
    seen, new = (error(part, model.transform(part)) ** 2 for part in (X[:60], X[60:]))
    assert new - seen < 0.1


def test_it_says_when_filtered_noise_stays_and_not_when_there_is_none():
    noise = signal.filtfilt(*signal.butter(4, 0.5), gaussian(600, 8, 150))[..., 50:100]
    with pytest.warns(NoiseWarning, match="DiscriminantTucker"):
        TensorDenoiser().fit(gaussian(8, 8) @ noise)
    with warnings.catch_warnings(action="error"):
        TensorDenoiser().fit(load_digits().images)
        TensorDenoiser().fit(planted((40, 20, 20), 3))


def test_a_nested_parameter_keeps_the_damping_but_a_given_estimator_projects():
    expected = TensorDenoiser().fit_transform(NOISY)
    nested = TensorDenoiser(random_state=0).set_params(estimator__q=2)
    for model in (nested, clone(nested), pickle.loads(pickle.dumps(nested))):
        assert_array_equal(model.fit_transform(NOISY), expected)
    assert (
        np.linalg.matrix_rank(clone(nested).set_params(estimator__rank=3).fit_transform(NOISY)[0])
        == 3
    )
    given = RBKITucker(random_state=0)
    projected = given.inverse_transform(given.fit_transform(NOISY))
    assert_allclose(nested.set_params(estimator=given).fit_transform(NOISY), projected)


@pytest.mark.parametrize("estimator", [None, RBKITucker(5, random_state=0)])
def test_rows_with_a_sample_shape_are_denoised_as_tensors(estimator):
    rows = TensorDenoiser(estimator, sample_shape=(8, 8)).fit_transform(NOISY.reshape(400, 64))
    assert_allclose(rows, TensorDenoiser(estimator, flatten=True).fit_transform(NOISY))


def test_the_plot_of_a_search_says_when_q_had_no_effect():
    search = GridSearchCV(RBKITucker(random_state=0), {"rank": [2, 3], "q": [1, 2]}, cv=2)
    assert "no effect" in plotting.plot_search(search.fit(NOISY[:20]))[0].get_title()
