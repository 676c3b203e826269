"""Stored pickles look for these in this module."""

from sklearn_tensor.imputation import TensorImputer, impute

__all__ = ["TensorImputer", "impute"]
