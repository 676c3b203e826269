import os
from importlib.metadata import version

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

# Before SciPy is imported. scikit-learn's array API checks need it, and SciPy 1.14.
if not version("scipy").startswith("1.13."):
    os.environ["SCIPY_ARRAY_API"] = "1"

import sklearn

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--gpu",
        action="append",
        default=[],
        choices=["torch", "cupy", "jax"],
        help="also run the tests of devices with this library, on a GPU",
    )


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The tests run on several workers, whose BLAS threads would fight over the cores."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture
def small_blocks():
    """Blocks of 2,048 float64 entries, so that small tensors take the paths of huge ones."""
    with sklearn.config_context(working_memory=0.25):
        yield
