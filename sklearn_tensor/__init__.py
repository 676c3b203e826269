"""scikit-learn estimators that denoise and compress large dense tensors."""

from sklearn_tensor import (
    datasets,
    discriminant_analysis,
    exceptions,
    feature_extraction,
    io,
    linear_model,
    metrics,
    model_selection,
    plotting,
    preprocessing,
)
from sklearn_tensor._classifier import TensorClassifier
from sklearn_tensor._pickles import unpickle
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
    NonNegativeTucker,
    Parafac2,
    RBKITucker,
    RobustTucker,
    SRHTTucker,
    TKTensorRing,
    TKTensorTrain,
)
from sklearn_tensor.denoising import TensorDenoiser, denoise
from sklearn_tensor.discriminant_analysis import DiscriminantTucker, TensorLDA
from sklearn_tensor.feature_extraction import LagCovariance
from sklearn_tensor.imputation import TensorImputer, impute
from sklearn_tensor.linear_model import TensorRidge
from sklearn_tensor.model_selection import RankSearchCV

__version__ = "0.5.0"

__all__ = [
    "HOSVD",
    "TKCP",
    "CountSketchTucker",
    "DiscriminantTucker",
    "GR2iTucker",
    "GR3iTucker",
    "GRPowerTucker",
    "GRRankRevealingTucker",
    "GRTucker",
    "ImportanceSamplingTucker",
    "IncrementalTucker",
    "LagCovariance",
    "LeverageScoreTucker",
    "NonNegativeTucker",
    "Parafac2",
    "RBKITucker",
    "RankSearchCV",
    "RobustTucker",
    "SRHTTucker",
    "TKTensorRing",
    "TKTensorTrain",
    "TensorClassifier",
    "TensorDenoiser",
    "TensorImputer",
    "TensorLDA",
    "TensorRidge",
    "datasets",
    "denoise",
    "discriminant_analysis",
    "exceptions",
    "feature_extraction",
    "impute",
    "io",
    "linear_model",
    "metrics",
    "model_selection",
    "plotting",
    "preprocessing",
    "unpickle",
]
