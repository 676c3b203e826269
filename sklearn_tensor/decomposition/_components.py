"""What users of PCA look for, as properties for the estimators whose basis is orthonormal.

All are computed from the factors, so that stored models of any age have them.
"""

import math

import numpy as np

from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._typing import Array
from sklearn_tensor.decomposition._base import Subspace, coder_of


def basis(estimator: Subspace) -> Array:
    """The basis tensors, each laid out as a sample. They are expanded on each access."""
    coder = coder_of(estimator)
    model = coder.model
    count = model.n_components
    shape = (count, *model.shape[1:])
    memory.check_fits(shape, model.dtype, "components_", "Use inverse_transform on a few codes.")
    if coder.seen_basis is None:
        tensors = model.decode(np.eye(count, dtype=model.dtype), windows.everything(shape))
    else:
        tensors = model.decode(coder.seen_basis.mixing, windows.everything(shape))
        tensors[:, coder.mask] = 0
    return tensors.reshape(count, *coder.intake.layout)


def variances(estimator: Subspace) -> Array:
    """Each code's sum of squares in the training data, before whitening, over ``n_samples - 1``."""
    coder = coder_of(estimator)
    return (coder.centred_code_norms() ** 2 / max(coder.n_samples - 1, 1)).astype(coder.model.dtype)


def variance_ratios(estimator: Subspace) -> Array:
    """Its share of the sum of squares of all codes and of the residual."""
    coder = coder_of(estimator)
    norms = coder.centred_code_norms()
    error, _ = coder.training_error_and_norm()
    total = math.hypot(kernels.norm(norms), error)
    return ((norms / (total or 1.0)) ** 2).astype(coder.model.dtype)
