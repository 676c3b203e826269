"""The routes for large tensors, many small samples and long axes give what the plain ones give."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_tensor import HOSVD, DiscriminantTucker, RBKITucker, TensorDenoiser, TensorLDA
from sklearn_tensor._solvers import covariance
from sklearn_tensor._tensor import kernels
from sklearn_tensor._threads import own_threads
from tests.helpers import error, gaussian, peak_bytes, planted


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(kernels, "is_worth_threads", lambda size, vectors: True)
    monkeypatch.setattr(kernels, "WORTH_SPREADING", kernels.LARGE)
    return planted((210, 200, 200), 4, noise=1)


def test_the_result_does_not_depend_on_the_threads_and_the_process_is_left_as_it_was(large):
    results = []
    for count in (1, 2):
        with threadpool_limits(count):
            before = threadpool_info(), threading.active_count()
            model = RBKITucker(4, random_state=0).fit(large)
            results.append(model.inverse_transform(model.transform(large)[:5]))
            assert (threadpool_info(), threading.active_count()) == before
    assert error(*results) < 1e-8


@pytest.mark.parametrize("has_small_kernel", [False, True])
def test_our_own_threads_start_later_where_blas_must_pack(has_small_kernel, monkeypatch):
    monkeypatch.setattr(kernels, "blas_has_small_kernel", lambda: has_small_kernel)
    assert kernels.is_worth_threads(350**3, 10) == has_small_kernel
    assert kernels.is_worth_threads(500**3, 10)


@pytest.mark.parametrize("has_small_kernel", [False, True])
@pytest.mark.parametrize("axis", range(4))
def test_a_product_on_our_own_threads_is_the_plain_one(axis, has_small_kernel, monkeypatch):
    monkeypatch.setattr(kernels, "blas_has_small_kernel", lambda: has_small_kernel)
    X = gaussian(70, 90, 41, 3)
    matrix = gaussian(2, X.shape[axis], seed=1)
    with threadpool_limits(2), own_threads():
        product = kernels.mode_product(X, matrix, axis)
    assert error(np.moveaxis(np.tensordot(matrix, X, (1, axis)), 0, axis), product) < 1e-14


@pytest.mark.parametrize("frames", [slice(None), slice(7, 8)], ids=["all frames", "one frame"])
def test_a_bright_spot_of_two_by_two_is_found(large, frames):
    X = large.copy()
    spot = X[frames, 50:52, 90:92]
    spot += 1500 / np.sqrt(spot.size)
    restored = RBKITucker(5, random_state=0).fit(X).reconstruct()
    assert error(spot, restored[frames, 50:52, 90:92]) < 0.1


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("shape", [(3000, 16, 16), (2000, 10, 12), (1500, 6, 7, 8)], ids=str)
def test_many_small_samples_go_by_one_covariance(shape, center, monkeypatch):
    X = planted(shape, 3, noise=0.1)
    model = RBKITucker(center=center, random_state=0).fit(X)
    assert "one covariance" in model.plan_
    monkeypatch.setattr(covariance, "suits", lambda *arguments: False)
    plain = RBKITucker(center=center, random_state=0).fit(X)
    assert model.rank_ == plain.rank_ == (3,) * len(shape)
    assert error(plain.reconstruct(), model.reconstruct()) < 1e-3


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("kind", [TensorLDA, DiscriminantTucker, TensorDenoiser])
def test_memory_does_not_grow_with_the_square_of_a_long_axis(kind):
    def peak(length):
        X = gaussian(40, 4, length).cumsum(axis=2) + gaussian(40, 4, length, seed=1)
        return peak_bytes(lambda: kind().fit(X, np.arange(40) % 2))

    assert peak(4000) < 6 * peak(1000)


def test_hosvd_on_many_short_axes_needs_few_copies_of_the_data():
    X = planted((5,) * 8, 2, noise=0.1)
    assert peak_bytes(lambda: HOSVD().fit(X)) < 30 * X.nbytes
