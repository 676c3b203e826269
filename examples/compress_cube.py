"""
Store a cube within a bound
===========================

No entry that :func:`~sklearn_tensor.io.compress` gives back is further off than the bound. The
cube holds 16-bit radiances of about 1,000 to 9,000.
"""

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

from sklearn_tensor import io

cube = np.asarray(load_indian_pines().tensor[:96, :96, ::2], dtype="uint16")

figure, axes = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
low, high = np.percentile(cube[..., 15], [1, 99])
for ax, bound in zip(axes, [0.5, 50, 500], strict=True):
    data = io.compress(cube, max_abs_error=bound)
    restored = io.decompress(data)
    worst = np.abs(restored.astype(int) - cube).max()
    ax.imshow(restored[..., 15], vmin=low, vmax=high)
    title = f"{cube.nbytes / len(data):.1f} times smaller\nlargest error {worst}"
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
