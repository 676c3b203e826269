import numpy as np
import pytest
import tensorly

from sklearn_tensor.datasets import add_noise, make_low_rank_tensor, make_power_tensor
from tests.helpers import error


def test_low_rank_tensor_has_that_multilinear_rank():
    X = make_low_rank_tensor((9, 8, 7), (4, 3, 2), random_state=0)
    assert [np.linalg.matrix_rank(tensorly.unfold(X, axis)) for axis in range(3)] == [4, 3, 2]
    assert np.array_equal(X, make_low_rank_tensor((9, 8, 7), (4, 3, 2), random_state=0))


def test_power_tensor_follows_its_formula():
    assert make_power_tensor((3, 4, 5))[2, 0, 3] == pytest.approx((3**10 + 1 + 4**10) ** -0.1)
    assert make_power_tensor((50, 50), p=1000)[9, 39] == pytest.approx(1 / 40)


@pytest.mark.parametrize("snr_db", [-10, 0, 35.5])
def test_noise_has_exactly_the_ratio(snr_db):
    X = np.arange(240, dtype=np.uint8).reshape(4, 6, 10)
    assert -20 * np.log10(error(X, add_noise(X, snr_db))) == pytest.approx(snr_db)
    assert add_noise(X.astype(np.float32), snr_db).dtype == np.float32


def test_bad_arguments():
    with pytest.raises(ValueError, match="positive integers"):
        make_power_tensor((3, 0))
    with pytest.raises(ValueError, match="2 entries"):
        make_low_rank_tensor((4, 4, 4), (2, 2))
    with pytest.raises(ValueError, match="snr_db"):
        add_noise(np.ones(3), np.nan)
