"""The decompositions, as scikit-learn estimators."""

from sklearn_tensor.decomposition._comparison import (
    CountSketchTucker,
    GR2iTucker,
    GR3iTucker,
    GRPowerTucker,
    GRRankRevealingTucker,
    GRTucker,
    ImportanceSamplingTucker,
    LeverageScoreTucker,
    SRHTTucker,
)
from sklearn_tensor.decomposition._cp import TKCP
from sklearn_tensor.decomposition._incremental import IncrementalTucker
from sklearn_tensor.decomposition._networks import TKTensorRing, TKTensorTrain
from sklearn_tensor.decomposition._non_negative import NonNegativeTucker
from sklearn_tensor.decomposition._parafac2 import Parafac2
from sklearn_tensor.decomposition._robust import RobustTucker
from sklearn_tensor.decomposition._tucker import HOSVD, RBKITucker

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
    "NonNegativeTucker",
    "Parafac2",
    "RBKITucker",
    "RobustTucker",
    "SRHTTucker",
    "TKTensorRing",
    "TKTensorTrain",
]
