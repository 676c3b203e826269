"""
Find groups in sparse counts
============================

Who visits which page at what hour? :class:`~sklearn_tensor.RBKITucker` fits the sparse table of
visits without making it dense. Its factor for the hours recovers the three planted habits.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import coo_array

from sklearn_tensor import RBKITucker

rng = np.random.default_rng(0)
users, pages, hours, visits = 600, 600, 24, 200_000
habit = rng.choice(3, visits, p=[0.38, 0.33, 0.29])
user = 3 * rng.integers(users // 3, size=visits) + habit
page = 200 * habit + rng.geometric(0.05, visits).clip(max=199)
hour = rng.normal(np.array([8, 13, 20])[habit], 1.5).round().astype(int) % hours
table = coo_array((np.ones(visits), (user, page * hours + hour)), shape=(users, pages * hours))

model = RBKITucker(rank=3, sample_shape=(pages, hours), random_state=0)
codes = model.fit_transform(table)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
axes[0].plot(model.factors_[2])
axes[0].set(title="the factor of the hours", xlabel="hour")
axes[1].scatter(*codes[:, :2].T, c=np.arange(users) % 3, s=4)
axes[1].set(title="the users' codes, by their true habit")
plt.show()
