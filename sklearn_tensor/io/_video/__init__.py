"""Video files, through PyAV."""

from sklearn_tensor.io._video.reading import read_video
from sklearn_tensor.io._video.writing import write_video

__all__ = ["read_video", "write_video"]
