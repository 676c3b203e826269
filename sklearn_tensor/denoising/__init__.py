"""Denoising: a transformer for pipelines, and a function for one whole tensor."""

from sklearn_tensor.denoising._denoise import denoise
from sklearn_tensor.denoising._denoiser import TensorDenoiser

__all__ = ["TensorDenoiser", "denoise"]
