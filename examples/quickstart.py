"""
Quickstart
==========

Add noise to the Indian Pines hyperspectral cube that TensorLy ships, then denoise and
compress it in one fit, at a rank chosen from the noisy data alone.

The cube is by Baumgardner, Biehl and Landgrebe, Purdue University (CC BY 3.0).
"""

import time

import numpy as np
from tensorly.datasets import load_indian_pines

from sklearn_tensor import RBKITucker
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.metrics import fit_score, psnr
from sklearn_tensor.plotting import plot_slices

clean = np.asarray(load_indian_pines().tensor, dtype=float)
noisy = add_noise(clean, snr_db=15, random_state=0)

start = time.perf_counter()
model = RBKITucker(random_state=0).fit(noisy)
denoised = model.reconstruct()
seconds = time.perf_counter() - start

print(f"Indian Pines, shape {clean.shape}, with noise at 15 dB")
for name, cube in [("noisy", noisy), ("denoised", denoised)]:
    decibels = psnr(clean, cube, data_range=clean.max())
    print(f"{name:>9}: Fit {fit_score(clean, cube):.1%}, PSNR {decibels:.1f} dB")
print(f"Rank {model.rank_}, compression {model.compression_ratio_:.0f}x, time {seconds:.2f} s")

axes = plot_slices({"clean": clean, "noisy": noisy, "denoised": denoised}, axis=2, index=30)
axes[0].figure.savefig("quickstart.png")
print("Wrote quickstart.png")
