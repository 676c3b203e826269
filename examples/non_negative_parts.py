"""
Parts that add up
=================

:class:`~sklearn_tensor.NonNegativeTucker` writes each digit as a sum of 12 non-negative parts.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from sklearn_tensor import NonNegativeTucker

images = load_digits().images
model = NonNegativeTucker((12, 8, 6), random_state=0).fit(images[12:])
restored = model.inverse_transform(model.transform(images[:12]))
rows = {"parts": model.components_, "new digits": images[:12], "their sums": restored}
figure, axes = plt.subplots(3, 12, figsize=(10, 2.9), layout="constrained")
for row, (name, pictures) in zip(axes, rows.items(), strict=True):
    for ax, picture in zip(row, pictures, strict=True):
        ax.imshow(picture, cmap="gray_r")
        ax.set(xticks=[], yticks=[])
    row[0].set_ylabel(name)
plt.show()
