"""Pictures of spectra, searches and slices. They need the extra ``plot``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, labels, parameters
from sklearn_tensor.denoising import TensorDenoiser

__all__ = ["plot_search", "plot_slices", "plot_spectra"]

_MOST_TICKS = 12


def plot_spectra(model: Any, *, ax: Any = None) -> Any:
    """Plot the singular values of each axis of a Tucker model, and mark its rank.

    If the rank was chosen automatically, the values that it left out follow as dots.

    Parameters
    ----------
    model : Tucker estimator or TensorDenoiser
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
        model = model.estimator_
    if all(values is None for values in getattr(model, "spectra_", [])):
        raise ValueError(
            f"This {type(model).__name__} has no singular values to plot. Pass a Tucker model, "
            "such as RBKITucker, that does not leave every axis whole."
        )
    if ax is None:
        ax = _pyplot().subplots(layout="constrained")[1]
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
        ax.xaxis.set_major_locator(_pyplot().MaxNLocator(integer=True))
    ax.legend()
    return ax


def plot_slices(
    *tensors: Any,
    index: int | None = None,
    axis: int = 0,
    titles: Sequence[str] | None = None,
    axes: Any = None,
    **imshow_options: Any,
) -> Array:
    """Show the same slice of several tensors side by side, on one colour scale.

    The scale spans the first tensor's slice, so put the clean or denoised one first. A
    slice whose last axis has length 3 is shown in colour. Of one with more axes than a
    picture has, the middle of the last ones is shown.

    Parameters
    ----------
    *tensors : array-like
        Tensors of one shape, each an argument, or one dict from titles to tensors. Only the
        slice is read. Pass a single colour picture as ``picture[None]``.
    index : int, optional
        Which slice. The default is the middle one. A matrix is shown whole.
    axis : int, default=0
        The axis that `index` counts along.
    titles : sequence of str, optional
        One for each tensor.
    axes : sequence of matplotlib Axes, optional
        Where to draw, one for each tensor. By default, in a new figure.
    **imshow_options
        Passed to ``imshow``, such as `cmap`, `norm`, `vmin` and `vmax`.

    Returns
    -------
    axes : ndarray of matplotlib Axes
        One for each tensor.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker, datasets, plotting
    >>> X = datasets.make_power_tensor((20, 20, 20))
    >>> axes = plotting.plot_slices({"data": X, "model": RBKITucker(2).fit(X).reconstruct()})
    """
    if len(tensors) == 1 and isinstance(tensors[0], Mapping):
        if titles is None:
            titles = list(tensors[0])
        tensors = tuple(tensors[0].values())
    named = labels.of(tensors[0]) if tensors else None
    storages = [labels.open_aligned(tensor, named, other="the first") for tensor in tensors]
    for storage in storages:
        data.check_shape(storage.shape, "X", min_ndim=2)
    if len({storage.shape for storage in storages}) != 1:
        shapes = [storage.shape for storage in storages]
        raise ValueError(f"Pass one or more tensors of one shape; these have shapes {shapes}.")
    for name, given in (("titles", titles), ("axes", axes)):
        if given is not None and np.size(given) != len(tensors):
            rule = f"pass one for each of the {len(tensors)} tensors."
            raise parameters.refuse(name, given, rule)
    window, shape = _slice_window(storages[0].shape, axis, index)
    images = [Tensor.open(s, np.dtype(float)).read(window).reshape(shape) for s in storages]
    norm = _scale(images[0], *(imshow_options.pop(key, None) for key in ("norm", "vmin", "vmax")))

    is_new = axes is None
    if is_new:
        size = (3.2 * len(images) + 0.6, 3.2 * min(max(shape[0] / shape[1], 0.3), 2) + 0.4)
        _, axes = _pyplot().subplots(1, len(images), figsize=size, layout="constrained")
    axes = np.ravel(axes)
    for position, (ax, image) in enumerate(zip(axes, images, strict=True)):
        if image.ndim == 3:  # imshow ignores the norm for colour.
            ax.imshow(
                np.ma.filled(norm(image.ravel()), 0).clip(0, 1).reshape(shape), **imshow_options
            )
        else:
            shown = ax.imshow(image, norm=norm, **imshow_options)
        ax.set(xticks=[], yticks=[], title="" if titles is None else np.ravel(titles)[position])
    if is_new and len(shape) == 2:
        axes[0].figure.colorbar(shown, ax=list(axes), shrink=0.85)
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
        axes = _pyplot().subplots(1, 2, figsize=(9, 3.8), layout="constrained")[1]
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


def _scale(image: Array, norm: Any, low: float | None, high: float | None) -> Any:
    """One `Normalize` for all panels. The limits that are not given come from `image`."""
    mappable = _pyplot().cm.ScalarMappable(norm)
    mappable.set_clim(low, high)
    mappable.norm.autoscale_None(image.ravel())
    return mappable.norm


def _slice_window(shape: tuple[int, ...], axis: int, index: int | None) -> tuple[tuple, tuple]:
    """The window to read, and the shape of the picture in it."""
    window = windows.everything(shape)
    if len(shape) == 2:
        return window, shape
    axis = _position("axis", axis, len(shape))
    index = shape[axis] // 2 if index is None else _position("index", index, shape[axis])
    window = windows.replaced(window, axis, slice(index, index + 1))
    others = [other for other in range(len(shape)) if other != axis]
    shown = others[:2] + (others[-1:] if len(others) > 2 and shape[others[-1]] == 3 else [])
    for other in set(others) - set(shown):
        window = windows.replaced(window, other, slice(shape[other] // 2, shape[other] // 2 + 1))
    return window, tuple(shape[other] for other in shown)


def _position(name: str, value: Any, length: int) -> int:
    if not parameters.is_integer(value) or not -length <= value < length:
        raise parameters.refuse(name, value, f"it must be an integer from 0 to {length - 1}.")
    return int(value) % length


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib, from the extra 'plot' (sklearn-tensor[plot]). "
            "Install that, or run: pip install matplotlib"
        ) from error
    return pyplot
