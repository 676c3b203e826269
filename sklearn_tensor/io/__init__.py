"""Saving and loading models, and reading and writing video."""

from sklearn_tensor.io._loading import load
from sklearn_tensor.io._saving import save
from sklearn_tensor.io._video import read_video, write_video

__all__ = ["load", "read_video", "save", "write_video"]
