"""
Noise that grows with the signal
================================

A microscope's camera records photons with a gain and an offset, so bright parts are noisier.
:func:`~sklearn_tensor.denoise` finds that by itself. Always look at what was removed: it should
show no shapes, though it may be stronger where the picture is bright.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

from sklearn_tensor import denoise

rng = np.random.default_rng(0)
field = gaussian_filter(rng.standard_normal((12, 96, 96)), (3, 4, 4))
photons = 2 + 25 * np.clip(2 * field / field.std(), 0, 2)
recorded = 100 + 4 * rng.poisson(photons) + rng.normal(0, 2, photons.shape)

cleaned = denoise(recorded)
truth = 100 + 4 * photons
print(f"Error: {np.std(recorded - truth):.1f} before, {np.std(cleaned - truth):.1f} after")

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
panels = {"recorded": recorded, "denoised": cleaned, "removed": recorded - cleaned}
for ax, (title, stack) in zip(axes, panels.items(), strict=True):
    low, high = (-70, 70) if title == "removed" else (90, 360)
    ax.imshow(stack[6], cmap="gray", vmin=low, vmax=high)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
