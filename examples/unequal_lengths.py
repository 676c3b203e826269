"""
Runs of unequal length
======================

Three peaks shift from run to run. :class:`~sklearn_tensor.Parafac2` finds their amounts.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_tensor import Parafac2

rng = np.random.default_rng(0)
amounts, spectra = rng.uniform(0.2, 1, (60, 3)) * [3, 2, 1], rng.random((3, 30)) ** 3
times = [np.arange(rng.integers(80, 120))[:, None] - rng.uniform(-10, 10) for _ in amounts]
peaks = [np.exp(-(((t - [30, 42, 54]) / 6) ** 2)) for t in times]
runs = [rng.normal(p * row @ spectra, 0.03) for p, row in zip(peaks, amounts, strict=True)]
codes = Parafac2(3, random_state=0).fit(runs[:40]).transform(runs[40:])
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
left.plot(runs[0].sum(axis=1), "C4", runs[1].sum(axis=1), "C5", runs[3].sum(axis=1), "C7")
left.set(title="three runs", xlabel="step", ylabel="sum over the channels")
right.plot(amounts[40:], codes, "o")
right.set(title="20 new runs, by component", xlabel="true amount", ylabel="code")
plt.show()
