"""Searching over ranks: the search, the ranks to try, and a splitter for one whole tensor."""

from sklearn_tensor.model_selection._folds import WholeTensorSplit
from sklearn_tensor.model_selection._ranks import _RankDistribution as _RankDistribution  # Pickled.
from sklearn_tensor.model_selection._ranks import rank_distribution, rank_grid
from sklearn_tensor.model_selection._search import RankSearchCV

__all__ = ["RankSearchCV", "WholeTensorSplit", "rank_distribution", "rank_grid"]
