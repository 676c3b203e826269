"""
Fit through outliers
====================

One entry in twenty of a hyperspectral cube is stuck at an end of its range. A plain fit smears
them over the picture. :class:`~sklearn_tensor.RobustTucker` finds them and leaves them out.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

from sklearn_tensor import RBKITucker, RobustTucker
from sklearn_tensor.exceptions import NoiseWarning

warnings.simplefilter("ignore", NoiseWarning)  # The bands' own noise is uneven.
rng = np.random.default_rng(0)
cube = np.asarray(load_indian_pines().tensor[:80, :80, ::4], dtype=float)
X = np.where(rng.random(cube.shape) < 0.05, rng.choice([0, 10_000], cube.shape), cube)

plain = RBKITucker(random_state=0).fit(X)
robust = RobustTucker(random_state=0).fit(X)

figure, axes = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
low, high = np.percentile(cube[..., 8], [1, 99])
panels = {"data": X, "RBKITucker": plain.reconstruct(), "RobustTucker": robust.reconstruct()}
for ax, (title, data) in zip(axes, panels.items(), strict=False):
    ax.imshow(data[..., 8], vmin=low, vmax=high)
    ax.set(title=title, xticks=[], yticks=[])
axes[3].imshow(robust.outliers_[..., 8], cmap="gray")
axes[3].set(title="outliers_", xticks=[], yticks=[])
plt.show()
