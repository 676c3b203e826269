import subprocess
import sys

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
