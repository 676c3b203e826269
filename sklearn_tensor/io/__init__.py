"""Saving and loading models, and reading video."""

from sklearn_tensor.io._models import load, save
from sklearn_tensor.io._video import read_video

__all__ = ["load", "read_video", "save"]
