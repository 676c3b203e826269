"""
Read spectra from mixtures
==========================

Fluorescence of mixtures is a sum of one emission spectrum times one excitation spectrum for each
substance, so :class:`~sklearn_tensor.TKCP` can unmix it. The triangle of scatter is masked, as
is usual. The held-out error has its elbow at the three substances.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from sklearn_tensor import TKCP, model_selection, plotting

rng = np.random.default_rng(0)
nm = {"emission (nm)": np.arange(270, 450, 3), "excitation (nm)": np.arange(240, 300, 3)}
emission = np.exp(-(((nm["emission (nm)"][:, None] - [360, 325, 305]) / [35, 20, 16]) ** 2))
excitation = np.exp(-(((nm["excitation (nm)"][:, None] - [280, 268, 255]) / 14) ** 2))
source = np.repeat(["lake", "river"], 8)
amounts = rng.random((16, 3)) + np.outer(source == "river", [0, 1, 0])
mixtures = np.einsum("ir,jr,kr->ijk", amounts, emission, excitation)
X = xr.DataArray(rng.normal(mixtures, 0.02), nm, ["mixture", *nm])
X = X.where(X["emission (nm)"] > X["excitation (nm)"] + 15)

model = TKCP(3, positive=True, nan_policy="omit", random_state=0)
curve = model_selection.rank_curve(model, X, range(1, 6), n_repeats=1, random_state=0)
plotting.plot_rank_curve(curve)
plotting.plot_factors(model.fit(X), y=source)
plt.show()
