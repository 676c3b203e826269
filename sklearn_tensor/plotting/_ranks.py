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


def plot_search(search: Any, *, axes: Any = None) -> Any:
    """Plot the score and the fit time of a search against the rank.

    Each combination of the other parameters gets a line. A candidate without a rank, such as
    PCA in the same grid, gets a level one. A star marks the best. If `q` changed no score, a
    title says so: short axes are solved exactly, and `plan_` tells which.

    Parameters
    ----------
    search : RankSearchCV, GridSearchCV or RandomizedSearchCV
        It must be fitted, over a parameter whose name ends in ``rank``.
    axes : pair of matplotlib Axes, optional
        Where to draw; a list of one leaves out the time. By default, in a new figure.

    Returns
    -------
    axes : pair of matplotlib Axes
        Those of the score and of the time.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_tensor import RBKITucker, datasets, plotting
    >>> X = datasets.make_power_tensor((20, 20, 20))
    >>> axes = plotting.plot_search(GridSearchCV(RBKITucker(), {"rank": [1, 2, 4]}).fit(X))
    """
    check_is_fitted(search, "cv_results_")
    results = search.cv_results_
    metric = search.refit if f"mean_test_{search.refit}" in results else ""
    column = next(name for name in results if name.startswith(f"mean_test_{metric}"))
    ranks, lines = _ranks_and_lines(results["params"])
    order = sorted({rank for rank in ranks if rank != ""}, key=_size_of)
    if not order:
        raise ValueError(
            "The search has no parameter named rank. Add one, such as estimator__rank."
        )
    if axes is None:
        axes = pyplot().subplots(1, 2, figsize=(9, 3.8), layout="constrained")[1]
    best = int(np.nanargmax(results[column]))
    # Of many ranks only some are named, the best among them.
    stride = -(-len(order) // _MOST_TICKS)
    first = order.index(ranks[best]) % stride if ranks[best] != "" else 0
    ticks = range(first, len(order), stride)
    for ax, values in zip(axes, (results[column], results["mean_fit_time"]), strict=False):
        for colour, (label, members) in enumerate(lines.items()):
            points = sorted((order.index(ranks[n]), values[n]) for n in members if ranks[n] != "")
            if points:
                ax.plot(*zip(*points, strict=True), "o-", color=f"C{colour}", label=label)
            else:
                ax.axhline(values[members[0]], linestyle="--", color=f"C{colour}", label=label)
        ax.set_xticks(ticks, [str(order[tick]) for tick in ticks], rotation=45, ha="right")
        ax.set_xlabel("rank")
    if ranks[best] != "":
        axes[0].plot(order.index(ranks[best]), results[column][best], "k*", markersize=13)
    axes[0].set_ylabel(column.replace("_", " "))
    if len(axes) > 1:
        axes[1].set(ylabel="fit time (s)", ylim=(0, 1.1 * results["mean_fit_time"].max()))
    if len(lines) > 1:
        axes[0].legend(fontsize="small")
    if _q_had_no_effect(results["params"], results[column]):
        axes[0].set_title("q had no effect: short axes are solved exactly", fontsize="medium")
    return axes


def _q_had_no_effect(candidates: list[dict[str, Any]], scores: Array) -> bool:
    """Whether all candidates that differ only in q have the same score."""
    groups: dict[str, list[float]] = {}
    for candidate, score in zip(candidates, scores, strict=True):
        others = {k: v for k, v in candidate.items() if k.rpartition("__")[2] != "q"}
        if len(others) < len(candidate):
            groups.setdefault(repr(sorted(others.items())), []).append(score)
    spans = [np.ptp(group) for group in groups.values() if len(group) > 1]
    return bool(spans) and bool(np.max(spans) < 1e-12)


def _ranks_and_lines(candidates: list[dict[str, Any]]) -> tuple[list[Any], dict[str, list[int]]]:
    """Each candidate's rank, or ""; and the candidates that share their other parameters."""
    ranks: list[Any] = []
    lines: dict[str, list[int]] = {}
    for number, candidate in enumerate(candidates):
        rank: Any = ""
        others = []
        for name, value in sorted(candidate.items()):
            if (short := name.rpartition("__")[2]) == "rank":
                rank = tuple(np.array(value, object)) if parameters.is_sequence(value) else value
            else:
                is_step = hasattr(value, "fit")
                others.append(type(value).__name__ if is_step else f"{short}={value}")
        ranks.append(rank)
        lines.setdefault(", ".join(others), []).append(number)
    return ranks, lines


def _size_of(rank: Any) -> tuple[float, str]:
    entries = rank if isinstance(rank, tuple) else (rank,)
    sizes = [entry for entry in entries if entry is not None and not isinstance(entry, str)]
    return float(np.prod(sizes)) if sizes else np.inf, str(rank)
