"""
Learn from a stream
===================

:class:`~sklearn_tensor.IncrementalTucker` sees each batch once, and can transform after any of
them. It soon does as well on new digits as a fit of all the batches at once.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from sklearn_tensor import IncrementalTucker, RBKITucker

images = np.random.default_rng(0).permutation(load_digits().images)
train, new = images[:1000], images[1000:]

stream = IncrementalTucker(rank=(15, 7, 6), center=True)
scores = [stream.partial_fit(batch).score(new) for batch in np.split(train, 25)]
whole = RBKITucker(rank=(15, 7, 6), center=True, random_state=0).fit(train)

figure, ax = plt.subplots(figsize=(6, 3.3), layout="constrained")
ax.plot(np.arange(40, 1001, 40), scores, "o-", label="the stream")
ax.axhline(whole.score(new), color="k", linestyle="--", label="all at once")
ax.set(xlabel="samples seen", ylabel="Fit of new digits")
ax.legend()
plt.show()
