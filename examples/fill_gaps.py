"""
Fill gaps
=========

:func:`~sklearn_tensor.impute` needs no arguments. Here a hyperspectral cube loses 80% of its
entries, and some detector columns in every band.
"""

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

from sklearn_tensor import impute

cube = np.asarray(load_indian_pines().tensor[:96, :96, ::4], dtype=float)
gaps = np.random.default_rng(0).random(cube.shape) < 0.8
gaps[:, 20::25] = True
damaged = np.where(gaps, np.nan, cube)

filled = impute(damaged)
print(f"Error in the gaps: {np.std((filled - cube)[gaps]) / cube.std():.1%} of the spread")

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
low, high = np.percentile(cube[..., 8], [1, 99])
panels = {"whole": cube, "with gaps": damaged, "filled": filled}
for ax, (title, data) in zip(axes, panels.items(), strict=True):
    ax.imshow(data[..., 8], vmin=low, vmax=high)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
