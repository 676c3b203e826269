"""
Find odd samples
================

`score_samples` is low for a sample that the model cannot describe. Here a few of the new samples
have a faint pattern of their own. PCA must learn each of its components entry by entry from 60
noisy samples, and so leaves more of the usual samples unexplained.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

from sklearn_tensor import RBKITucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor

clean = make_low_rank_tensor((360, 40, 40), rank=(12, 6, 6), random_state=0)
is_odd = np.arange(300) % 15 == 0
pattern = make_low_rank_tensor((is_odd.sum(), 40, 40), rank=(20, 6, 6), random_state=1)
clean[60:][is_odd] += 0.4 * clean.std() / pattern.std() * pattern
train, new = np.split(add_noise(clean, snr_db=0, random_state=2), [60])

rows = new.reshape(len(new), -1)
pca = PCA(12, random_state=0).fit(train.reshape(len(train), -1))
residuals = {
    "RBKITucker": -RBKITucker((12, 6, 6), random_state=0).fit(train).score_samples(new),
    "PCA": np.square(rows - pca.inverse_transform(pca.transform(rows))).sum(axis=1),
}

_, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for ax, (name, squares) in zip(axes, residuals.items(), strict=True):
    ax.plot(np.flatnonzero(~is_odd), squares[~is_odd], ".", color="gray", label="usual")
    ax.plot(np.flatnonzero(is_odd), squares[is_odd], "o", color="C3", label="odd")
    ax.set(title=f"{name}: ROC area {roc_auc_score(is_odd, squares):.2f}", xlabel="new sample")
axes[0].set_ylabel("squared residual")
axes[0].legend()
plt.show()
