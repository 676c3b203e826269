"""
Search the rank without clean data
==================================

The Fit of held-out noisy samples only rises with the rank.
:func:`~sklearn_tensor.metrics.gcv_scorer` charges for each component, and so peaks near the
rank that is best for the clean images, which it never sees.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from sklearn_tensor import RankSearchCV, RBKITucker
from sklearn_tensor.metrics import fit_scorer, gcv_scorer

clean = load_digits().images
noisy = clean + np.random.default_rng(0).normal(0, 6, clean.shape)

counts = [2, 4, 8, 12, 16, 24, 32, 48]
grid = {"rank": [(count, 8, 8) for count in counts]}
search = RankSearchCV(RBKITucker(random_state=0), grid, scoring=gcv_scorer).fit(noisy)
print(search.best_params_)

fits = [fit_scorer(RBKITucker(r, random_state=0).fit(noisy), noisy, clean) for r in grid["rank"]]
_, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.plot(counts, search.cv_results_["mean_test_score"], "o-")
left.set(xlabel="components", title="GCV score, from noisy data")
right.plot(counts, fits, "o-")
right.set(xlabel="components", title="Fit to the clean images")
plt.show()
