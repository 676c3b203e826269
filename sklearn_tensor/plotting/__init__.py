"""Pictures of factors, ranks and slices. They need the extra ``plot``."""

from sklearn_tensor.plotting._factors import plot_factors
from sklearn_tensor.plotting._ranks import plot_rank_curve, plot_spectra
from sklearn_tensor.plotting._search import plot_search
from sklearn_tensor.plotting._slices import plot_slices

__all__ = ["plot_factors", "plot_rank_curve", "plot_search", "plot_slices", "plot_spectra"]
