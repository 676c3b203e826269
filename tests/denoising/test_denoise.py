import numpy as np
import pytest
import tensorly
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

from sklearn_tensor import HOSVD, TKCP, RBKITucker, denoise
from sklearn_tensor.datasets import add_noise, make_power_tensor
from tests.helpers import error, gaussian, planted


def drifting_waves():
    """Simple in any small box, but of high rank as a whole."""
    t, y, x = np.meshgrid(*map(np.arange, (40, 90, 100)), indexing="ij")
    return np.sin((x + t) * (y + 30) / 150) + np.cos((x - t) ** 2 / 200 + y * t / 90)


CLEAN = drifting_waves()
NOISY = add_noise(CLEAN, 0, random_state=0)


def test_blocks_beat_the_whole_tensor_on_local_structure_in_any_axis_order():
    whole = error(CLEAN, denoise(NOISY, block_shape=None))
    blocks = denoise(NOISY, effort="low")
    assert error(CLEAN, blocks) < 0.85 * whole < 0.3
    turned = denoise(NOISY.transpose(2, 0, 1), effort="low").transpose(1, 2, 0)
    assert error(CLEAN, turned) == pytest.approx(error(CLEAN, blocks), rel=0.05)


def test_global_structure_is_taken_whole():
    noisy = planted((70, 60, 50), 5, noise=1.0)
    whole = RBKITucker(random_state=0).fit(noisy).reconstruct()
    clean = planted((70, 60, 50), 5)
    assert error(clean, denoise(noisy, random_state=0)) < 1.005 * error(clean, whole)


def test_a_real_cube_gains_ten_decibels():
    clean = np.asarray(tensorly.datasets.load_indian_pines().tensor, float)
    noisy = add_noise(clean, 15, random_state=0)
    assert error(clean, denoise(noisy, effort="low")) < error(clean, noisy) / 10**0.5


@pytest.mark.parametrize("estimator", [None, RBKITucker(sampling_rate=0.5)], ids=repr)
def test_the_result_does_not_depend_on_n_jobs(estimator, small_blocks):
    options = {"estimator": estimator, "block_shape": (10, 32, 32), "random_state": 0}
    threads = threadpool_info()
    assert_array_equal(denoise(NOISY[:14], **options), denoise(NOISY[:14], n_jobs=2, **options))
    assert threadpool_info() == threads


def test_a_backend_that_gives_only_whole_lists_will_do():
    with parallel_config("multiprocessing"):
        result = denoise(NOISY[:14], effort="low", n_jobs=1)
    assert_array_equal(result, denoise(NOISY[:14], effort="low"))


@pytest.mark.parametrize("block_shape", [(13, 17, 19), (None, 500, 20), 16], ids=str)
@pytest.mark.parametrize("estimator", [None, HOSVD(), TKCP(6, max_iter=10)], ids=repr)
def test_any_block_shape_and_estimator(estimator, block_shape):
    clean, noisy = CLEAN[:20, :30, :33], NOISY[:20, :30, :33]
    result = denoise(noisy, estimator=estimator, block_shape=block_shape, random_state=0)
    assert error(clean, result) < 0.3 * error(clean, noisy)


def test_overlap_removes_the_seams():
    clean = make_power_tensor((64, 64, 16), p=2)
    noisy = add_noise(clean, 5, random_state=0)

    def seams(overlap):
        residual = denoise(noisy, block_shape=16, overlap=overlap) - clean
        jumps = np.square(np.diff(residual, axis=0)).mean(axis=(1, 2))
        return jumps[15::16].mean() / jumps.mean()

    assert seams(0.5) < 1.3 < seams(0)


@pytest.mark.parametrize("block_shape", ["auto", None, 12])
@pytest.mark.parametrize(
    "clean",
    [CLEAN[:20], planted((30, 20, 20), 4), np.full((20, 20), 7.0), make_power_tensor((30,) * 3)],
)
def test_noise_free_input_comes_back(clean, block_shape):
    result = denoise(clean, block_shape=block_shape)
    assert error(clean, result) < 1e-4
    assert not np.shares_memory(result, clean)


def test_constant_regions_and_uint8():
    clean = np.zeros((30, 60, 60))
    clean[:, 20:] = 120 + 40 * CLEAN[:30, :40, :60]
    noisy = np.where(clean > 0, clean + 10 * gaussian(*clean.shape), 0).astype(np.uint8)
    result = denoise(noisy, block_shape=10)
    assert result.dtype == np.float64
    assert_allclose(result[:, :10], 0)
    assert error(clean, result) < 0.5 * error(clean, noisy)


@pytest.mark.parametrize(("dtype", "scale"), [("f8", 1e150), ("f8", 1e-150), ("f4", 1e25)])
def test_scale_does_not_matter(dtype, scale):
    result = denoise((NOISY[:12] * scale).astype(dtype), block_shape=20)
    assert result.dtype == dtype
    assert error(denoise(NOISY[:12], block_shape=20), result / scale) < 0.01


def test_an_offset_far_above_the_noise():
    result = denoise(NOISY[:12] + 1e6, block_shape=20) - 1e6
    assert error(CLEAN[:12], result) < 0.4


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 9, 1), (3, 3, 3, 3)], ids=str)
def test_tiny_tensors(shape):
    assert np.linalg.norm(denoise(gaussian(*shape))) <= np.linalg.norm(gaussian(*shape)) + 1e-9


def test_a_given_noise_level_is_used():
    assert_array_equal(denoise(NOISY, noise_std=0), NOISY)
    assert error(NOISY, denoise(NOISY, noise_std=0.01, block_shape=20)) < 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"overlap": 1},
        {"block_shape": 0},
        {"block_shape": (4, 4)},
        {"block_shape": "small"},
        {"noise_std": -1},
        {"n_jobs": 0},
        {"effort": "max"},
        {"estimator": HOSVD},
    ],
    ids=str,
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        denoise(NOISY, **options)


def test_an_estimators_noise_level_of_zero_is_kept():
    X = gaussian(8, 7, 6)
    assert error(X, denoise(X, estimator=HOSVD(noise_std=0.0))) < 1e-12
