"""Steps that use the class labels: a supervised transformer, and a classifier."""

from sklearn_tensor.discriminant_analysis._lda import TensorLDA
from sklearn_tensor.discriminant_analysis._tucker import DiscriminantTucker

__all__ = ["DiscriminantTucker", "TensorLDA"]
