import subprocess
import sys

import numpy as np

import sklearn_tensor
from sklearn_tensor.decomposition import HOSVD, BaseDecomposition

OPTIONAL = {"av", "dask", "distributed", "h5py", "matplotlib", "xarray", "zarr"}


def test_work_in_memory_loads_no_optional_library():
    program = (
        "import sys, sklearn_tensor as st;"
        "X = st.datasets.make_power_tensor((9, 8, 7));"
        "st.TensorDenoiser().fit_transform(X); st.denoise(X, out=X.copy());"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "sklearn_tensor.plotting" in loaded
    assert not OPTIONAL & set(loaded)


def test_the_released_base_class_keeps_its_calls():
    X = np.arange(24.0).reshape(4, 3, 2)
    model = BaseDecomposition.fit(HOSVD(None), X)
    np.testing.assert_allclose(BaseDecomposition.reconstruct(model), X)
    assert BaseDecomposition.to_tensorly(model).shape == X.shape


def test_no_estimator_has_more_than_four_of_our_base_classes():
    for name in sklearn_tensor.__all__:
        bases = getattr(getattr(sklearn_tensor, name), "__mro__", [])[1:]
        assert sum(base.__module__.startswith("sklearn_tensor") for base in bases) <= 4, name
