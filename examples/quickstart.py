"""
Quickstart
==========

Add noise to the Indian Pines hyperspectral cube that TensorLy ships, and search for the rank that
restores it best. The whole grid costs one fit, and the winner two more.

The cube is by Baumgardner, Biehl and Landgrebe, Purdue University (CC BY 3.0).
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

from sklearn_tensor import RankSearchCV, RBKITucker
from sklearn_tensor.datasets import add_noise
from sklearn_tensor.metrics import fit_score, fit_scorer
from sklearn_tensor.model_selection import WholeTensorSplit, rank_grid
from sklearn_tensor.plotting import plot_search, plot_slices

clean = np.asarray(load_indian_pines().tensor, dtype=float)
noisy = add_noise(clean, snr_db=15, random_state=0)

ranks = rank_grid([40, 60, 90, 120], [40, 60, 90, 120], [3, 6, 12, 24])
search = RankSearchCV(
    RBKITucker(random_state=0), {"rank": ranks}, scoring=fit_scorer, cv=WholeTensorSplit()
)
start = time.perf_counter()
model = search.fit(noisy, clean).best_estimator_
seconds = time.perf_counter() - start
denoised = model.reconstruct()

print(f"Indian Pines, shape {clean.shape}, with noise at 15 dB: Fit {fit_score(clean, noisy):.1%}")
print(f"Searched {len(ranks)} ranks in {seconds:.2f} s. The best is {model.rank_}")
print(f"Fit {fit_score(clean, denoised):.1%}, compression {model.compression_ratio_:.0f}x")

top, bottom = plt.figure(figsize=(9, 6.6), layout="constrained").subfigures(2)
cubes = {"clean": clean, "noisy": noisy, f"rank {model.rank_}": denoised}
plot_slices(cubes, axis=2, index=30, axes=top.subplots(1, 3))
plot_search(search, axes=[bottom.subplots()])
plt.savefig("quickstart.png")
print("Wrote quickstart.png")
