"""Fill values are refused wherever they are, and sound data is not."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_sample_image

from sklearn_tensor import TKCP, RBKITucker, TensorDenoiser, TensorRidge, TKTensorRing
from sklearn_tensor.preprocessing import AxisScaler
from tests.helpers import CountingArray, error, gaussian, planted

SMALL, LARGE = planted((40, 30, 20), 3, noise=0.1), planted((130, 100, 100), 3, noise=0.1)


def with_fill(X, seed):
    rng = np.random.default_rng(seed)
    X = X.astype(rng.choice(["f4", "f8"]))
    X.flat[rng.integers(X.size, size=rng.integers(1, 11))] = rng.choice([-9999, -999, 32767, 1e20])
    return X


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("X", [SMALL, LARGE], ids=["small", "large"])
def test_a_few_are_refused_in_fit_and_transform(X, seed):
    model = RBKITucker(3, random_state=0).fit(X)
    filled = with_fill(X, seed)
    for call in (model.transform, RBKITucker(3).fit, lambda X: model.fit(CountingArray(X))):
        with pytest.raises(ValueError, match="fill value"):
            call(filled)


@pytest.mark.parametrize("model", [RBKITucker(), TKTensorRing(2), TKCP(2), TensorDenoiser()])
def test_every_kind_of_fit_refuses_them(model):
    with pytest.raises(ValueError, match="fill value"):
        model.fit(with_fill(SMALL, 7))


def test_true_data_of_that_size_passes_as_the_message_says():
    X = SMALL.copy()
    X[3, 4, 5] = 9999
    with pytest.raises(ValueError, match="pass X / 100,"):
        RBKITucker(4).fit(X)
    assert error(X, 100 * RBKITucker(4, random_state=0).fit(X / 100).reconstruct()) < 0.01


@pytest.mark.parametrize(
    "X",
    [
        load_digits().images * 1000,
        load_sample_image("china.jpg")[:100].astype("u2") * 257,
        np.clip(30000 + 3000 * gaussian(30, 20, 20), 0, 32767).astype("i2"),
        np.exp(2 * gaussian(30, 20, 20)),
        1e20 * SMALL,
    ],
    ids=["scaled", "16 bits", "saturated", "heavy tails", "huge"],
)
def test_sound_data_is_not_refused(X):
    assert RBKITucker(2, random_state=0).fit(X).relative_error_ < 1


@pytest.mark.parametrize("by", ["std", "noise"])
def test_a_scaler_does_not_hide_them_from_the_next_step(by):
    scaler = AxisScaler(by=by).fit(SMALL)
    filled = np.where(gaussian(*SMALL.shape) > 3.5, -9999, SMALL)
    for call in (scaler.transform, scaler.fit):
        with pytest.raises(ValueError, match="fill value"):
            call(filled)


@pytest.mark.parametrize("X", [SMALL, LARGE], ids=["small", "large"])
def test_a_negative_one_is_found_beside_large_data_of_either_sign(X):
    X = 500 + 300 * X / X.std()
    X = X.clip(-1500, 2500)
    X[3, 4, 5] = -9999
    with pytest.raises(ValueError, match="fill value"):
        RBKITucker(3).fit(X)


def test_a_customary_value_amid_the_data_of_a_narrow_table_is_data():
    X = np.rint(975 + 30 * gaussian(200, 4))
    X[0] = [999, 999, 950, 951]
    assert TensorRidge().fit(X, X[:, 0]).score(X, X[:, 0]) > 0.99


def test_a_supervised_fit_refuses_a_fill_value_of_ten_times_the_size_of_signed_data():
    X = np.random.default_rng(0).uniform(-60, 60, (300, 8, 12))
    X[::15, 0, 3] = 999
    with pytest.raises(ValueError, match="contains 999"):
        TensorRidge().fit(X, X[:, 1, 1])
