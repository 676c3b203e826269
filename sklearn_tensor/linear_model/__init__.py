"""Linear regression of tensor samples."""

from sklearn_tensor.linear_model._tensor_ridge import TensorRidge

__all__ = ["TensorRidge"]
