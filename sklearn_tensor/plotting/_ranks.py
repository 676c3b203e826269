"""Pictures that help to choose a rank."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters
from sklearn_tensor.denoising import TensorDenoiser
from sklearn_tensor.plotting._backend import pyplot

_MOST_TICKS = 12


def plot_spectra(model: Any, *, ax: Any = None) -> Any:
    """Plot the singular values of each axis of a Tucker model, and mark its rank.

    If the rank was chosen automatically, the values that it left out follow as dots.

    Parameters
    ----------
    model : Tucker estimator, or a TensorDenoiser that projects with one
        It must be fitted.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    ax : matplotlib Axes
        The axes drawn in.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker, datasets, plotting
    >>> X = datasets.make_power_tensor((20, 20, 20))
    >>> ax = plotting.plot_spectra(RBKITucker(5).fit(X))
    """
    check_is_fitted(model)
    if isinstance(model, TensorDenoiser):
        model = getattr(model, "estimator_", model)
    if all(values is None for values in getattr(model, "spectra_", [])):
        raise ValueError(
            f"This {type(model).__name__} has no singular values to plot. Pass a Tucker model, "
            "such as RBKITucker, that does not leave every axis whole."
        )
    if ax is None:
        ax = pyplot().subplots(layout="constrained")[1]
    for axis, (values, rank) in enumerate(zip(model.spectra_, model.rank_, strict=True)):
        if values is not None:
            index = np.arange(1, len(values) + 1)
            (line,) = ax.plot(index[:rank], values[:rank], label=f"axis {axis}: rank {rank}")
            ax.plot(index[rank - 1 :], values[rank - 1 :], ":", color=line.get_color())
            ax.plot(rank, values[rank - 1], "o", color=line.get_color())
    if any(values is not None and values[0] > 0 for values in model.spectra_):
        ax.set_yscale("log")
    ax.set(xlabel="component", ylabel="singular value")
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(pyplot().MaxNLocator(integer=True))
    ax.legend()
    return ax


def plot_rank_curve(curve: Any) -> Array:
    """Plot the errors of :func:`~sklearn_tensor.model_selection.rank_curve` against the rank.

    Look for the minimum of the held-out error, or for its elbow. For CP a second panel shows the
    stability and the core consistency, which should both be near 1. Values below 0 are drawn at 0.

    Parameters
    ----------
    curve : dict or DataFrame
        What `rank_curve` returned.

    Returns
    -------
    axes : ndarray of matplotlib Axes
        One for each panel.

    Examples
    --------
    >>> from sklearn_tensor import HOSVD, datasets, model_selection, plotting
    >>> X = datasets.make_power_tensor((20, 20, 20))
    >>> axes = plotting.plot_rank_curve(model_selection.rank_curve(HOSVD(), X, [1, 2, 4]))
    """
    if not hasattr(curve, "keys") or not {"rank", "error"} <= set(curve.keys()):
        raise parameters.refuse("curve", curve, "pass what model_selection.rank_curve returned.")
    ranks = np.asarray(curve["rank"])
    places = np.arange(len(ranks)) if ranks.dtype == object else ranks
    order = np.argsort(places)
    panels = {"relative error": ["error", "held_out_error"]}
    if "stability" in curve:
        panels["agreement"] = ["stability", "core_consistency"]
    size = (4.4 * len(panels), 3.3)
    axes = np.ravel(pyplot().subplots(1, len(panels), figsize=size, layout="constrained")[1])
    named = order[:: -(-len(order) // _MOST_TICKS)]
    for ax, (title, columns) in zip(axes, panels.items(), strict=True):
        for column, style in zip(columns, ("o-", "s--"), strict=True):
            if column in curve and np.isfinite(curve[column]).any():
                label = column.replace("held_", "held-").replace("_", " ")
                values = np.maximum(np.asarray(curve[column]), 0)
                ax.plot(places[order], values[order], style, label=label, clip_on=False)
        ax.set(xlabel="rank", ylabel=title, ylim=(0, 1.05 if title == "agreement" else None))
        slant = {"rotation": 45, "ha": "right"} if ranks.dtype == object else {}
        ax.set_xticks(places[named], [str(rank) for rank in ranks[named]], **slant)
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False)
    return axes
