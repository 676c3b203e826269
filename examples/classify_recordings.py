"""
Classify recordings
===================

The three classes have the same mean, and differ in a rhythm whose phase is random. Linear models
see only means, so they guess. :class:`~sklearn_tensor.TensorClassifier` also sees second moments.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import cross_val_score

from sklearn_tensor import TensorClassifier, TensorLDA

rng = np.random.default_rng(0)
y, seconds = np.arange(150) % 3, np.arange(200) / 100
hertz = np.array([6, 10, 14])[y, None] + rng.normal(0, 0.5, (150, 1))
rhythms = np.sin(2 * np.pi * (hertz * seconds + rng.random((150, 1))))
X = rng.normal(size=(6, 1)) * rhythms[:, None] + rng.normal(size=(150, 6, 200))
models = {"TensorLDA": TensorLDA(), "TensorClassifier": TensorClassifier()}
scores = [100 * cross_val_score(model, X, y).mean() for model in models.values()]

figure, axes = plt.subplots(1, 2, figsize=(10, 3), layout="constrained", width_ratios=[2, 1])
axes[0].plot(seconds, X[:3, 2].T + np.array([0, 7, 14]), linewidth=1)
axes[0].set(title="one channel of each class", xlabel="seconds")
axes[0].set_yticks([0, 7, 14], ["6 Hz", "10 Hz", "14 Hz"])
axes[1].bar_label(axes[1].bar(list(models), scores), fmt="%.0f")
axes[1].set(title="accuracy (%)", ylim=(0, 112))
plt.show()
