"""The scores of a search against each of its parameters."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters
from sklearn_tensor.model_selection._effort import idle_parameters
from sklearn_tensor.plotting._backend import pyplot

_MOST_TICKS = 10
_PANELS_IN_A_ROW = 4
# A heat map with more cells has no room for their numbers.
_MOST_NUMBERS = 80
# Values that span this factor get a logarithmic axis.
_LOG_SPAN = 30
_INK = "#31567d"
_WINNER = "#d95f02"


@dataclass(frozen=True)
class _Parameter:
    """A searched parameter, or one entry of a rank."""

    name: str
    #: Its distinct values, in order.
    levels: list[Any]
    #: Each candidate's place among them, or -1 if it lacks the parameter.
    places: Array

    @property
    def is_numeric(self) -> bool:
        return all(map(_is_number, self.levels))

    @property
    def labels(self) -> list[str]:
        return [f"{level:.4g}" if _is_number(level) else level for level in self.levels]


def plot_search(search: Any, *, axes: Any = None) -> Any:
    """Plot the score of a search against each parameter, and each axis of a rank.

    A line shows the best score at each value, over all the other parameters, and grey dots show
    the candidates within its range. A full grid of two parameters is a heat map. The winner is
    marked in orange.

    Parameters
    ----------
    search : RankSearchCV, GridSearchCV or RandomizedSearchCV
        It must be fitted. Of several metrics, the one that `refit` names is drawn, or the first.
    axes : pair of matplotlib Axes, optional
        Where to draw the scores and the fit time; a list of one leaves out the time. The first is
        split into a panel for each parameter. By default, in a new figure.

    Returns
    -------
    axes : pair of matplotlib Axes
        Those of the first panel of scores, and of the time. Their figure holds the other panels.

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
    title = column.replace("_", " ")
    scores = np.where(np.isfinite(results[column]), results[column], np.nan)
    searched = _parameters(results["params"])
    if not searched or np.isnan(scores).all():
        raise ValueError(
            "The search has nothing to draw: it needs two candidates, and a finite score. Widen "
            "the grid, or look at cv_results_."
        )
    best = int(getattr(search, "best_index_", np.nanargmax(scores)))
    is_map = len(searched) == 2 and _is_full_grid(*searched)
    n_panels = 1 if is_map else len(searched)
    if axes is None:
        *panels, of_times = _new_axes(n_panels + 1)
        axes = np.array([panels[0], of_times])
    else:
        panels = _split(axes[0], n_panels)

    if is_map:
        _heat_map(panels[0], searched, scores, best, title)
    else:
        for ax, parameter in zip(panels, searched, strict=False):
            _profile(ax, parameter, scores, best)
            _limit_scores(ax, searched, scores)
            starts_a_row = ax is panels[0] or ax.get_subplotspec().is_first_col()
            ax.set_ylabel(title if starts_a_row else "")
            ax.tick_params(labelleft=starts_a_row)
    if len(axes) > 1:
        _times(axes[1], results, scores, best, title)
    if idle := idle_parameters(results):
        names = " and ".join(name.rpartition("__")[2] for name in idle)
        panels[0].set_title(f"{names} had no effect", fontsize="medium")
    return axes


def _parameters(candidates: list[dict[str, Any]]) -> list[_Parameter]:
    """Return those that vary, with each rank taken apart."""
    columns: dict[str, dict[int, Any]] = {}
    names = list(dict.fromkeys(name for settings in candidates for name in settings))
    short = [name.rpartition("__")[2] for name in names]
    for name, label in zip(names, short, strict=True):
        label = label if short.count(label) == 1 else name
        values = {row: each[name] for row, each in enumerate(candidates) if name in each}
        ndim = max(len(v) if parameters.is_sequence(v) else 0 for v in values.values())
        if not name.endswith("rank") or ndim == 0:
            columns[label] = {row: _level(value) for row, value in values.items()}
            continue
        for row, value in values.items():
            for axis, entry in enumerate(
                value if parameters.is_sequence(value) else [value] * ndim
            ):
                columns.setdefault(f"{label} of axis {axis}", {})[row] = _level(entry)

    found: list[_Parameter] = []
    for name, values in columns.items():
        levels = sorted(set(values.values()), key=lambda level: (not _is_number(level), level))
        places = np.array(
            [levels.index(values[n]) if n in values else -1 for n in range(len(candidates))]
        )
        same = [k for k, other in enumerate(found) if _go_together(other, name, levels, places)]
        if same:
            name = f"{found.pop(same[0]).name}, {name.rpartition(' ')[2]}".replace("axis", "axes")
        if len(levels) > 1:
            found.append(_Parameter(name, levels, places))
    return found


def _go_together(other: _Parameter, name: str, levels: list[Any], places: Array) -> bool:
    """Whether they are two entries of a rank that are always equal."""
    are_entries = " of ax" in name and " of ax" in other.name
    return are_entries and other.levels == levels and np.array_equal(other.places, places)


def _level(value: Any) -> Any:
    if _is_number(value):
        return value
    return type(value).__name__ if hasattr(value, "fit") else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_full_grid(first: _Parameter, second: _Parameter) -> bool:
    cells = set(zip(first.places, second.places, strict=True))
    has_all = min(first.places.min(), second.places.min()) >= 0
    return has_all and len(cells) == len(first.levels) * len(second.levels)


def _new_axes(count: int) -> list[Any]:
    n_rows = -(-count // _PANELS_IN_A_ROW)
    n_columns = -(-count // n_rows)
    width, height = (4.6, 3.7) if count == 2 else (3.0, 3.0)
    figure = pyplot().figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
    return [figure.add_subplot(n_rows, n_columns, 1 + place) for place in range(count)]


def _split(ax: Any, count: int) -> list[Any]:
    if count == 1 or ax.get_subplotspec() is None:
        return [ax]
    grid = ax.get_subplotspec().subgridspec(1, count)
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[place]) for place in range(1, count))]


def _best_scores(parameter: _Parameter, scores: Array) -> Array:
    places = range(len(parameter.levels))
    return np.array([np.fmax.reduce(scores[parameter.places == place]) for place in places])


def _profile(ax: Any, parameter: _Parameter, scores: Array, best: int) -> None:
    count = len(parameter.levels)
    is_scale = parameter.is_numeric and count > _MOST_TICKS
    positions = np.array(parameter.levels, float) if is_scale else np.arange(count)
    has_it = parameter.places >= 0
    ax.plot(positions[parameter.places[has_it]], scores[has_it], ".", color="0.72", markersize=4)
    style = "o-" if parameter.is_numeric else "o"
    ax.plot(positions, _best_scores(parameter, scores), style, color=_INK, markersize=5)
    if has_it[best]:
        ax.plot(positions[parameter.places[best]], scores[best], "*", color=_WINNER, markersize=14)
    if not is_scale:
        is_crowded = sum(map(len, parameter.labels)) > 28
        slant = {"rotation": 35, "ha": "right"} if is_crowded else {}
        ax.set_xticks(positions, parameter.labels, **slant)
        ax.set_xlim(-0.4, count - 0.6)
    elif 0 < _LOG_SPAN * positions[0] <= positions[-1]:
        ax.set_xscale("log")
    ax.set_xlabel(parameter.name)
    ax.spines[["top", "right"]].set_visible(False)


def _limit_scores(ax: Any, searched: list[_Parameter], scores: Array) -> None:
    """Give all panels the range of the lines, which poor candidates would flatten."""
    lines = np.concatenate([_best_scores(parameter, scores) for parameter in searched])
    low, high = np.nanmin(lines), np.nanmax(lines)
    span = high - low or abs(high) or 1.0
    ax.set_ylim(low - 0.15 * span, high + 0.1 * span)


def _heat_map(ax: Any, searched: list[_Parameter], scores: Array, best: int, title: str) -> None:
    down, across = sorted(searched, key=lambda parameter: len(parameter.levels))
    table = np.full((len(down.levels), len(across.levels)), np.nan)
    np.fmax.at(table, (down.places, across.places), scores)
    image = ax.imshow(table, origin="lower", aspect="auto", cmap="Blues")
    ax.figure.colorbar(image, ax=ax, label=title)
    for axis, parameter in ((ax.xaxis, across), (ax.yaxis, down)):
        stride = -(-len(parameter.levels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(parameter.levels), stride), parameter.labels[::stride])
        axis.set_label_text(parameter.name)
    if table.size <= _MOST_NUMBERS:
        for (row, place), score in np.ndenumerate(table):
            colour = "white" if image.norm(score) > 0.55 else "black"
            style = {"ha": "center", "va": "center", "color": colour, "fontsize": "x-small"}
            ax.text(place, row, f"{score:.4g}", **style)
    corner = (across.places[best] - 0.5, down.places[best] - 0.5)
    frame = pyplot().Rectangle(corner, 1, 1, fill=False, color=_WINNER, linewidth=2.5, zorder=3)
    ax.add_patch(frame).set_clip_on(False)


def _times(ax: Any, results: Any, scores: Array, best: int, title: str) -> None:
    seconds = results["mean_fit_time"]
    is_exact = results.get("exact", np.ones(len(scores), bool))
    ax.plot(seconds[is_exact], scores[is_exact], "o", color=_INK, markersize=4, label="true fit")
    if not is_exact.all():
        ax.plot(seconds[~is_exact], scores[~is_exact], ".", color="0.72", label="share of a fit")
        ax.legend(frameon=False, fontsize="small")
    ax.plot(seconds[best], scores[best], "*", color=_WINNER, markersize=14)
    ax.set(xlabel="fit time (s)", ylabel=title, xlim=(0, 1.1 * seconds.max() or None))
    ax.locator_params("x", nbins=4)
    ax.spines[["top", "right"]].set_visible(False)
