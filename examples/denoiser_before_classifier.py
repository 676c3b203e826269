"""
A denoiser before a classifier
==============================

Nearest neighbours suffer from noise in every pixel. A
:class:`~sklearn_tensor.TensorDenoiser` in front removes much of it, with nothing to tune. On
clean images no step gains anything.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_tensor import TensorDenoiser
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.plotting import plot_slices

digits = load_digits()
noisy = add_noise(digits.images, snr_db=-2, random_state=0)

for name, images in {"Noisy": noisy, "Clean": digits.images}.items():
    rows = images.reshape(len(images), -1)
    steps = {
        "no step": ("passthrough", rows),
        "PCA(30)": (PCA(30), rows),
        "TensorDenoiser": (TensorDenoiser(flatten=True), images),
    }
    for label, (step, X) in steps.items():
        scores = cross_val_score(make_pipeline(step, KNeighborsClassifier()), X, digits.target)
        print(f"{name} images, {label}: {scores.mean():.1%}")

denoised = TensorDenoiser().fit_transform(noisy)
plot_slices({"clean": digits.images, "noisy": noisy, "denoised": denoised}, index=3, cmap="gray_r")
plt.show()
