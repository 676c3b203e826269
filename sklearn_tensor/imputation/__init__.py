"""Filling gaps: a transformer for pipelines, and a function for one whole tensor."""

from sklearn_tensor.imputation._impute import impute
from sklearn_tensor.imputation._imputer import TensorImputer

__all__ = ["TensorImputer", "impute"]
