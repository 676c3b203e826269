"""
Search rank and q
=================

On long axes under heavy noise, the number of Krylov steps `q` decides how much of the signal
is found. The clean tensor is the reference here, and PCA and the noisy data are the baselines.
"""

import matplotlib.pyplot as plt
from sklearn.decomposition import PCA

from sklearn_tensor import RankSearchCV, RBKITucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
from sklearn_tensor.metrics import fit_score, fit_scorer
from sklearn_tensor.model_selection import WholeTensorSplit, rank_grid
from sklearn_tensor.plotting import plot_search

clean = make_low_rank_tensor((600, 600, 8), rank=(12, 12, 4), random_state=0)
noisy = add_noise(clean, snr_db=-12, random_state=1)

grid = {"rank": rank_grid([6, 12, 18], [6, 12, 18], 4), "q": [1, 2, 4]}
search = RankSearchCV(RBKITucker(random_state=0), grid, scoring=fit_scorer, cv=WholeTensorSplit())
search.fit(noisy, clean)

pca = PCA(12, random_state=0)
by_pca = pca.inverse_transform(pca.fit_transform(noisy.reshape(600, -1))).reshape(noisy.shape)
print(f"No step: Fit {fit_score(clean, noisy):.2f}")
print(f"PCA(12): Fit {fit_score(clean, by_pca):.2f}")
print(f"{search.best_params_}: Fit {search.best_score_:.2f}")

plot_search(search)
plt.show()
