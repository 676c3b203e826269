"""
Classify land cover
===================

Each sample is a patch of 3x3 pixels and 200 bands from the Indian Pines scene, with the crop that
its makers at Purdue University recorded. :class:`~sklearn_tensor.DiscriminantTucker` learns from
the labels which mixtures of pixels and of bands tell the crops apart. The patches do not overlap,
but one field can give both training and test patches.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from tensorly.datasets import load_indian_pines

from sklearn_tensor import DiscriminantTucker

scene = load_indian_pines()
cube, cover = np.asarray(scene.tensor, float), np.asarray(scene.ticks[0])
centres = [(i, j) for i in range(1, 144, 3) for j in range(1, 144, 3)]
centres = [centre for centre in centres if cover[centre] in (2, 3, 5, 6, 8, 10, 11, 12, 14)]
X = np.stack([cube[i - 1 : i + 2, j - 1 : j + 2].ravel() for i, j in centres])
y = np.array([cover[centre] for centre in centres])

ours = DiscriminantTucker(sample_shape=(3, 3, 200))
steps = {"no step": "passthrough", "PCA(30)": PCA(30, random_state=0), "DiscriminantTucker": ours}
folds = StratifiedKFold(shuffle=True, random_state=0)
pipes = [make_pipeline(step, KNeighborsClassifier()) for step in steps.values()]
scores = [100 * cross_val_score(pipe, X, y, cv=folds).mean() for pipe in pipes]
rows, columns, bands = ours.fit(X, y).factors_

figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained", width_ratios=[3, 2, 5])
axes[0].bar_label(axes[0].barh(list(steps), scores), fmt="%.0f")
axes[0].set(title="nearest neighbours", xlabel="accuracy (%)", xlim=(0, 110))
weights = np.outer(rows[:, 0], columns[:, 0])
axes[1].imshow(weights / weights.max(), cmap="Blues", vmin=0)
axes[1].set(title="first pixel filter", xticks=[], yticks=[])
axes[2].plot(bands[:, :2], linewidth=1)
axes[2].set(title="first two band filters", xlabel="band")
plt.show()
