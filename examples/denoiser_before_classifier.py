"""
A denoiser before a classifier
==============================

Nearest neighbours suffer from noise in every pixel. A
:class:`~sklearn_tensor.TensorDenoiser` in front removes most of it, and the labels choose
its rank.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_tensor import RBKITucker, TensorDenoiser
from sklearn_tensor.plotting import plot_slices

digits = load_digits()
noisy = digits.images + np.random.default_rng(0).normal(0, 8.5, digits.images.shape)
train, test, y_train, y_test, _, clean = train_test_split(
    noisy, digits.target, digits.images, random_state=0
)

plain = KNeighborsClassifier().fit(train.reshape(-1, 64), y_train)
print(f"Without a denoiser: {plain.score(test.reshape(-1, 64), y_test):.1%}")

denoiser = TensorDenoiser(RBKITucker(center=True, random_state=0), flatten=True)
grid = {"tensordenoiser__estimator__rank": [(None, 4, 4), (10, 7, 6), (15, 7, 6), (25, 8, 6)]}
search = GridSearchCV(make_pipeline(denoiser, KNeighborsClassifier()), grid).fit(train, y_train)
print(f"With one: {search.score(test, y_test):.1%}, at {search.best_params_}")

denoised = search.best_estimator_[0].transform(test).reshape(test.shape)
plot_slices({"clean": clean, "noisy": test, "denoised": denoised}, index=3, cmap="gray_r")
plt.show()
