"""
Read spectra from mixtures
==========================

Fluorescence of mixtures is a sum of one emission spectrum times one excitation spectrum for each
substance, so :class:`~sklearn_tensor.TKCP` can unmix it. The triangle of scatter is masked, as
is usual. The core consistency falls once the rank exceeds the three substances.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_tensor import TKCP
from sklearn_tensor.metrics import core_consistency, factor_congruence


def peaks(axis, centres, widths):
    return np.exp(-0.5 * ((axis[:, None] - centres) / widths) ** 2)


rng = np.random.default_rng(0)
emission, excitation = np.arange(270, 450, 3), np.arange(240, 300, 3)
spectra = peaks(emission, [360, 325, 305], [25, 14, 11]), peaks(excitation, [280, 268, 255], 10)
X = np.einsum("ir,jr,kr->ijk", rng.random((16, 3)), *spectra)
X += rng.normal(0, 0.02, X.shape)
X[:, emission[:, None] < excitation + 15] = np.nan


def fitted(rank, data):
    return TKCP(rank, positive=True, nan_policy="omit", random_state=0).fit(data)


ranks = [2, 3, 4]
consistency = [core_consistency(fitted(rank, X), X) for rank in ranks]
halves = [
    factor_congruence(fitted(r, X[::2]), fitted(r, X[1::2]), skip_samples=True) for r in ranks
]

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
axes[0].pcolormesh(emission, excitation, X[0].T)
axes[0].set(title="one mixture", xlabel="emission (nm)", ylabel="excitation (nm)")
axes[1].plot(emission, fitted(3, X).factors_[1])
axes[1].plot(emission, spectra[0] / np.linalg.norm(spectra[0], axis=0), "k:")
axes[1].set(title="found spectra, and true ones dotted", xlabel="emission (nm)")
axes[2].plot(ranks, np.maximum(consistency, 0), "o-", label="core consistency")
axes[2].plot(ranks, halves, "o-", label="congruence of two halves")
axes[2].set(xlabel="rank", xticks=ranks)
axes[2].legend()
plt.show()
