"""What users of PCA look for, where the basis is orthonormal."""

import math
from abc import abstractmethod

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._typing import Array
from sklearn_tensor.decomposition._base import Subspace


class OrthonormalComponents(Subspace):
    """All are computed from the factors, so that stored models of any age have them."""

    @abstractmethod
    def _code_norms(self) -> Array:
        """The norm of each column of the training samples' codes, in float64."""

    @property
    def components_(self) -> Array:
        """The basis tensors, each laid out as a sample. They are expanded on each access."""
        check_is_fitted(self)
        model, count = self._model, self.n_components_
        shape = (count, *self.sample_shape_)
        memory.check_fits(
            shape, model.dtype, "components_", "Use inverse_transform on a few codes."
        )
        basis = model.decode(np.eye(count, dtype=model.dtype), windows.everything(shape))
        return basis.reshape(count, *self._layout)

    @property
    def explained_variance_(self) -> Array:
        """Each component's sum of squares in the training data, over ``n_samples - 1``."""
        check_is_fitted(self)
        return (self._code_norms() ** 2 / max(self._n_samples - 1, 1)).astype(self._model.dtype)

    @property
    def explained_variance_ratio_(self) -> Array:
        """Its share of the whole sum of squares, which is taken after centring with `center`."""
        check_is_fitted(self)
        norms = self._code_norms()
        total = math.hypot(kernels.norm(norms), self._error_and_norm()[0])
        return ((norms / (total or 1.0)) ** 2).astype(self._model.dtype)

    def _error_and_norm(self) -> tuple[float, float]:
        """Of the training data, whose parts are at right angles: mean, model and error."""
        mean = 0.0 if self.mean_ is None else kernels.norm(self.mean_)
        kept = math.hypot(kernels.norm(self._code_norms()), mean * math.sqrt(self._n_samples))
        norm = kept / math.sqrt(max(1 - self.relative_error_**2, 1e-300))
        return self.relative_error_ * norm, norm
