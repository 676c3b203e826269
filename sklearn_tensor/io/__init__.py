"""Saving models, compressing tensors to bytes, and reading and writing video."""

from typing import Any

from sklearn_tensor.io._compression.api import compress, decompress
from sklearn_tensor.io._loading import load
from sklearn_tensor.io._saving import save
from sklearn_tensor.io._video_reading import read_video
from sklearn_tensor.io._video_writing import write_video

# TuckerCodec is left out, so that a star import does not need Zarr.
__all__ = ["compress", "decompress", "load", "read_video", "save", "write_video"]


def __getattr__(name: str) -> Any:
    if name != "TuckerCodec":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from sklearn_tensor.io._zarr import TuckerCodec
    except ImportError as error:
        raise ImportError(
            "TuckerCodec needs Zarr 3: pip install 'sklearn-tensor[zarr]'."
        ) from error
    return TuckerCodec
