"""Searching over ranks: the search, the curve, the ranks to try, and a splitter for one tensor."""

from sklearn_tensor.model_selection._curve import rank_curve
from sklearn_tensor.model_selection._folds import WholeTensorSplit
from sklearn_tensor.model_selection._ranks import _RankDistribution as _RankDistribution  # Pickled.
from sklearn_tensor.model_selection._ranks import rank_distribution, rank_grid
from sklearn_tensor.model_selection._search import RankSearchCV

__all__ = ["RankSearchCV", "WholeTensorSplit", "rank_curve", "rank_distribution", "rank_grid"]
