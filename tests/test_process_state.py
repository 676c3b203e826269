"""A call leaves nothing behind in the process, and its warnings name the caller's line."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_tensor import RBKITucker, TensorDenoiser, denoise, impute, io
from tests.helpers import gaussian, hidden, planted

X = planted((32, 30, 28), 3, 0.1)
CALLS = {
    "compress": lambda: io.compress(X, max_error=0.05),
    "denoise": lambda: denoise(X, effort="low"),
    "denoiser": lambda: TensorDenoiser().fit_transform(X),
    "impute": lambda: impute(hidden(X, 0.2)),
}


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


@pytest.mark.parametrize("name", CALLS)
def test_calls_in_threads_leave_blas_and_the_warning_filters_alone(name):
    CALLS[name]()  # The first call may import modules, which add filters.
    with threadpool_limits(2):
        threads, filters = blas_threads(), list(warnings.filters)
        for _ in range(4):
            with ThreadPoolExecutor(3) as pool:
                list(pool.map(lambda _: CALLS[name](), range(3)))
            assert blas_threads() == threads
            assert warnings.filters == filters


NOISE = gaussian(30, 30, 30)


@pytest.mark.parametrize(
    "call",
    [
        lambda: denoise(NOISE, effort="low"),
        lambda: RBKITucker().fit(NOISE),
        lambda: make_pipeline(RBKITucker(), "passthrough").fit(NOISE),
        lambda: TensorDenoiser().fit(NOISE[:5, 0]),
    ],
)
def test_a_warning_names_the_line_of_the_caller(call):
    with pytest.warns(UserWarning) as caught:
        call()
    assert {each.filename for each in caught} == {__file__}
