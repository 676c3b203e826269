"""
From disk to disk
=================

A tensor on disk is fitted block by block, with no new parameters. This one is small, so
the example lowers ``working_memory`` to have it treated as a huge one would be.
"""

import tempfile
from pathlib import Path

import numpy as np
import sklearn

from sklearn_tensor import RBKITucker, io
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from sklearn_tensor.metrics import fit_score

clean = make_low_rank_tensor((300, 120, 100), 8, random_state=0)

with tempfile.TemporaryDirectory() as name, sklearn.config_context(working_memory=16):
    folder = Path(name)
    np.save(folder / "noisy.npy", add_noise(clean, snr_db=0, random_state=0))
    X = np.load(folder / "noisy.npy", mmap_mode="r")  # Or a Zarr, h5py, Dask or xarray array.

    model = RBKITucker(rank=8, random_state=0).fit(X)
    out = np.lib.format.open_memmap(folder / "denoised.npy", "w+", np.float32, X.shape)
    model.reconstruct(out=out)
    print(f"Fit to the clean tensor: {fit_score(clean, out):.1%}")

    io.save(model, folder / "model.npz", dtype="float16")
    print(f"Data: {X.nbytes:,} bytes. Model: {(folder / 'model.npz').stat().st_size:,} bytes.")
    del X, out  # Windows cannot delete a file that is still mapped.
