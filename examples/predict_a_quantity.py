"""
Predict a quantity
==================

Each sample is a made-up recording of 16 sensors over 40 steps, and the target is a weighted sum of
its 640 entries. With 150 samples, plain ridge cannot find the weights.
:class:`~sklearn_tensor.TensorRidge` learns that they are smooth in time, and that few sensors
count. Measured data seldom has so much structure, so expect a smaller gain.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import RidgeCV

from sklearn_tensor import TensorRidge

rng = np.random.default_rng(0)
steps = np.arange(40)
weights = np.zeros((16, 40))
weights[[3, 4, 11]] = np.outer([1, 0.6, -0.8], np.exp(-(((steps - 15) / 7) ** 2)))
X = rng.normal(size=(1150, 16 * 40))
y = X @ weights.ravel() + rng.normal(size=1150)

pictures = {"true weights": weights}
for model in (RidgeCV(np.logspace(-2, 5, 30)), TensorRidge(sample_shape=(16, 40))):
    score = model.fit(X[:150], y[:150]).score(X[150:], y[150:])
    pictures[f"{type(model).__name__}.coef_, R² = {score:.2f}"] = model.coef_.reshape(16, 40)

figure, axes = plt.subplots(1, 3, figsize=(11, 2.6), layout="constrained", sharey=True)
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    image = ax.imshow(picture, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    ax.set(title=title, xlabel="step")
axes[0].set(ylabel="sensor", yticks=range(0, 16, 5))
figure.colorbar(image)
plt.show()
