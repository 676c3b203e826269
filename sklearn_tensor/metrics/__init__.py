"""Measures of approximation, and scorers for searches over parameters.

A scorer is called as ``scorer(estimator, X, y=None)``, with a fitted transformer that has an
inverse, such as a decomposition or ``PCA``, a :class:`~sklearn_tensor.TensorDenoiser`, or a
Pipeline that ends in one; a fitted search or a ``FrozenEstimator`` stands for what it holds. It
judges ``inverse_transform(transform(X))``, or what the denoiser returns. A `y` of the shape of
`X` is the clean reference, and labels are ignored.

In a Pipeline, the result is taken back through the inverses of the earlier steps, and so
what a step destroys costs score. Of the steps without an inverse, one that only changes the
units or fills gaps is applied to `y` too, and a filter or denoiser is not. One that changes
the shape must be applied to `y`, with a warning that its loss is not counted.
"""

from sklearn_tensor.metrics._components import core_consistency, factor_congruence
from sklearn_tensor.metrics._measures import fit_score, psnr, rerr
from sklearn_tensor.metrics._noise import estimate_noise
from sklearn_tensor.metrics._scorers import fit_scorer, gcv_scorer, neg_rerr_scorer, psnr_scorer

__all__ = [
    "core_consistency",
    "estimate_noise",
    "factor_congruence",
    "fit_score",
    "fit_scorer",
    "gcv_scorer",
    "neg_rerr_scorer",
    "psnr",
    "psnr_scorer",
    "rerr",
]
