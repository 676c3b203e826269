"""scikit-learn estimators that denoise and compress large dense tensors."""

from sklearn_tensor import (
    datasets,
    exceptions,
    io,
    metrics,
    model_selection,
    plotting,
    preprocessing,
)
from sklearn_tensor.decomposition import (
    HOSVD,
    TKCP,
    CountSketchTucker,
    GR2iTucker,
    GR3iTucker,
    GRPowerTucker,
    GRRankRevealingTucker,
    GRTucker,
    ImportanceSamplingTucker,
    IncrementalTucker,
    LeverageScoreTucker,
    RBKITucker,
    SRHTTucker,
    TKTensorRing,
    TKTensorTrain,
)
from sklearn_tensor.denoising import TensorDenoiser, denoise
from sklearn_tensor.imputation import TensorImputer, impute

__version__ = "0.1.0"

__all__ = [
    "HOSVD",
    "TKCP",
    "CountSketchTucker",
    "GR2iTucker",
    "GR3iTucker",
    "GRPowerTucker",
    "GRRankRevealingTucker",
    "GRTucker",
    "ImportanceSamplingTucker",
    "IncrementalTucker",
    "LeverageScoreTucker",
    "RBKITucker",
    "SRHTTucker",
    "TKTensorRing",
    "TKTensorTrain",
    "TensorDenoiser",
    "TensorImputer",
    "datasets",
    "denoise",
    "exceptions",
    "impute",
    "io",
    "metrics",
    "model_selection",
    "plotting",
    "preprocessing",
]
