"""Opening the data of a call, and new samples in the order and the shape that `fit` saw."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import BaseEstimator

from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import data, gaps, labels, parameters
from sklearn_tensor._validation.labels import Labels
from sklearn_tensor._validation.sparse import SparseStorage


@dataclass(frozen=True)
class Intake:
    #: The estimator that errors name, and whose feature names are checked.
    owner: BaseEstimator
    #: A sample as `fit` was given it, and as a tensor.
    layout: Shape
    sample_shape: Shape
    #: Those of a sample, if the training data was a DataArray.
    labels: Labels | None
    #: Whether masked and missing entries become NaN.
    omits: bool

    def aligned(self, X: Any, name: str = "X") -> Storage:
        if self.omits:
            X = gaps.as_nan(X)
        return labels.open_aligned(X, self.labels, name)

    def checked(self, X: Any, sparse: bool = False) -> Storage:
        """Aligned, checked for their shape, and read as tensors."""
        storage = SparseStorage(X) if sparse and data.is_sparse(X) else self.aligned(X)
        data.check_shape(storage.shape, "X", min_ndim=2)
        data.check_samples(self.owner, X, storage, self.layout)
        return data.with_sample_shape(storage, self.sample_shape)


def open_data(X: Any, omit: bool, min_ndim: int = 2, allow_complex: bool = False) -> Storage:
    """`check_data`; if `omit`, with NaN for masked and missing entries."""
    X = gaps.as_nan(X) if omit else X
    return data.check_data(X, min_ndim=min_ndim, allow_complex=allow_complex)


def for_fit(
    estimator: BaseEstimator, X: Any, omits: bool, sample_shape: Any = None, sparse: bool = False
) -> tuple[Storage, Intake]:
    """The training samples as tensors, and how to open later ones. It records the features."""
    sample_labels = labels.of_samples(X)
    X = labels.arranged(X, sample_labels, other="its first sample")
    storage = SparseStorage(X) if sparse and data.is_sparse(X) else open_data(X, omits)
    data.record_features(estimator, X, storage, reset=True)
    layout = storage.shape[1:]
    if sample_shape is not None:
        storage = data.with_sample_shape(storage, parameters.shape("sample_shape", sample_shape))
    return storage, Intake(estimator, layout, storage.shape[1:], sample_labels, omits)
