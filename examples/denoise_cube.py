"""
Denoise a cube
==============

:func:`~sklearn_tensor.denoise` needs no arguments. It finds the noise level, a block shape
and a rank for each block. For a video, pass it the result of
:func:`~sklearn_tensor.io.read_video`.
"""

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

from sklearn_tensor import RBKITucker, denoise
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.metrics import estimate_noise, psnr
from sklearn_tensor.plotting import plot_slices, plot_spectra

clean = np.asarray(load_indian_pines().tensor, dtype=float)
noisy = add_noise(clean, snr_db=15, random_state=0)
print(f"Noise: {np.std(noisy - clean):.0f} added, {estimate_noise(noisy):.0f} estimated")

denoised = denoise(noisy)
print(f"PSNR: {psnr(clean, denoised, data_range=clean.max()):.1f} dB")
plot_slices({"clean": clean, "noisy": noisy, "denoised": denoised}, axis=2, index=30)

# %%
# One model of the whole cube shows why this works. Past the chosen rank, each axis's
# singular values level off at the noise.

plot_spectra(RBKITucker(random_state=0).fit(noisy))
plt.show()
