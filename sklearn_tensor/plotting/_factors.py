"""The factors of a CP or Tucker model, each against its axis."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition import Parafac2
from sklearn_tensor.decomposition._base import axis_labels
from sklearn_tensor.discriminant_analysis import DiscriminantTucker
from sklearn_tensor.plotting._backend import pyplot

_USUAL_ROWS = 8
# More bars than this would be thinner than a pixel, and more names would overlap.
_MOST_BARS = 500
# A line of so few points, such as doses, shows each of them.
_MOST_DOTS = 20
_MOST_NAMES = 30
# More distinct numbers than this are a quantity, and not classes.
_MOST_CLASSES = 10
# An axis without coordinates is in order if its steps are this small beside its variance. In a
# random order the share is 2.
_SMOOTH = 0.5
# The profiles of more samples would hide each other.
_MOST_PROFILES = 20
_INK = "#31567d"


@dataclass(frozen=True)
class _Column:
    """One axis of the model."""

    name: str
    factor: Array
    #: Where each entry stands. Text stands in its order.
    places: Array
    is_ordered: bool


def plot_factors(model: Any, *, components: Any = None, coords: Any = None, y: Any = None) -> Array:
    """Plot the factors of a CP or Tucker model: a row for each component, a column for each axis.

    An axis is a line if its coordinates rise or fall. With none, or for samples that are merely
    numbered, it is a line if its factor is smooth. Any other is drawn as bars. An axis without a
    factor is left out.

    Parameters
    ----------
    model : TKCP, Parafac2, a Tucker estimator or DiscriminantTucker
        It must be fitted. If that was on a DataArray, its names and coordinates are shown.
    components : int or sequence of int, optional
        How many to draw, or which, counted from 0; the picture counts from 1. By default, up to 8.
    coords : dict, optional
        From the name of each axis, in order, to its coordinates or None. Axis 0 may be left out.
        With the names of the fitted DataArray, any of them will do.
    y : array-like of shape (n_samples,), optional
        A class or a quantity by which to colour the samples. Unordered ones are also sorted by it.

    Returns
    -------
    axes : ndarray of matplotlib Axes, of shape (n_components, n_axes)
        Those of a new figure.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TKCP, plotting
    >>> digits = load_digits()
    >>> model = TKCP(3, positive=True, random_state=0).fit(digits.images[:200])
    >>> coords = {"row": range(8), "column": range(8)}
    >>> plotting.plot_factors(model, coords=coords, y=digits.target[:200]).shape
    (3, 3)
    """
    check_is_fitted(model)
    factors = [to_host(factor) for factor in getattr(model, "factors_", [])]
    known = None
    if isinstance(model, Parafac2):
        factors = [model.amounts_, model.profiles_[0], model.channel_factor_]
        known = [("sample", None), *(model._labels or {"step": None, "channel": None}).items()]
    if isinstance(model, DiscriminantTucker):
        factors = [None, *factors]
    if all(factor is None for factor in factors):
        raise parameters.refuse("model", model, "pass a TKCP or a Tucker model that has factors.")
    named = enumerate(zip(_named_axes(known or axis_labels(model), coords), factors, strict=True))
    columns = [_column(n, *label, factor) for n, (label, factor) in named if factor is not None]
    rows = _chosen(components, max(column.factor.shape[1] for column in columns))
    if y is not None and (factors[0] is None or np.shape(y) != factors[0].shape[:1]):
        rule = "pass one value for each sample, and a model that has a factor for the samples."
        raise parameters.refuse("y", y, rule)

    size = (3.3 * len(columns) + 0.6, 1.15 * len(rows) + 1.1)
    figure = pyplot().figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(rows), len(columns), sharex="col", sharey="col", squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
    for position, column in enumerate(columns):
        if position == 1 and isinstance(model, Parafac2):
            _draw_profiles(axes[:, position], column.name, model.profiles_, rows)
        else:
            _draw(axes[:, position], column, rows, None if position else y)
    for ax, row in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(f"component {row + 1}", fontsize="small")
    figure.align_labels()
    return axes


def _named_axes(known: list[tuple[str, Any]], coords: Any) -> list[tuple[str, Any]]:
    if coords is None:
        return known
    if isinstance(coords, Mapping):
        if set(coords) <= {name for name, _ in known}:
            return [(name, coords.get(name, values)) for name, values in known]
        if len(known) - len(coords) in (0, 1):
            return [*known[: len(known) - len(coords)], *coords.items()]
    rule = f"pass a dict from the names of the {len(known)} axes, in order, to their coordinates."
    raise parameters.refuse("coords", coords, rule)


def _column(axis: int, name: str, coordinates: Any, factor: Array) -> _Column:
    places = np.arange(len(factor)) if coordinates is None else np.asarray(coordinates)
    if places.shape != factor.shape[:1]:
        rule = f"that axis has {len(factor)} entries. Pass a coordinate for each, or None."
        raise parameters.refuse(f"coords[{name!r}]", places, rule)
    is_numbered = axis == 0 and places.dtype.kind in "iu" and (np.diff(places) == 1).all()
    if coordinates is None or is_numbered:
        roughness = np.square(np.diff(factor, axis=0)).sum()
        is_smooth = roughness < _SMOOTH * len(factor) * factor.var(axis=0).sum()
        return _Column(name, factor, places, bool(is_smooth))
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d [\d:.]+", str(place)) for place in places):
        with suppress(ValueError):  # Other calendars have days that NumPy's lacks.
            places = places.astype(str).astype("datetime64[us]")
    steps = np.sign(np.diff(places.astype(float))) if places.dtype.kind in "iufM" else np.zeros(0)
    is_ordered = set(steps) in ({1}, {-1})
    return _Column(name, factor, places if is_ordered else places.astype(str), is_ordered)


def _chosen(components: Any, count: int) -> list[int]:
    if components is None or (parameters.is_integer(components) and components > 0):
        return list(range(min(components or _USUAL_ROWS, count)))
    rows = list(components) if parameters.is_sequence(components) else []
    if not rows or not all(parameters.is_integer(row) and 0 <= row < count for row in rows):
        rule = f"pass how many to draw, or a list of numbers from 0 to {count - 1}."
        raise parameters.refuse("components", components, rule)
    return rows


def _draw(axes: Array, column: _Column, rows: list[int], y: Any) -> None:
    order = np.arange(len(column.factor))
    colours: Any = _INK
    if y is not None:
        colours, levels = _colours(axes, y)
        if not column.is_ordered:
            order = np.argsort(levels, kind="stable")
        colours = colours[order]
    places = np.arange(len(order)) if column.places.dtype.kind == "U" else column.places
    for ax, row in zip(axes, rows, strict=True):
        if row >= column.factor.shape[1]:  # A Tucker model has a rank for each axis.
            ax.spines["left"].set_visible(False)
            ax.yaxis.set_visible(False)
            continue
        values = column.factor[order, row]
        ax.axhline(0, color="0.75", linewidth=0.6, zorder=0)
        if column.is_ordered:
            marker = "." if len(values) <= _MOST_DOTS else ""
            ax.plot(places, values, marker=marker, color=_INK if y is None else "0.75")
            if y is not None:
                ax.scatter(places, values, 12, colours, zorder=2)
        elif len(values) <= _MOST_BARS:
            ax.bar(places, values, 0.8 if len(values) <= _MOST_NAMES else 1.0, color=colours)
        else:
            ax.vlines(places, 0, values, colours, linewidth=0.6)
    _label(axes[-1], column, order)


def _draw_profiles(axes: Array, name: str, profiles: list[Array], rows: list[int]) -> None:
    for ax, row in zip(axes, rows, strict=True):
        for profile in profiles[:: -(-len(profiles) // _MOST_PROFILES)]:
            ax.plot(profile[:, row], color=_INK, alpha=0.35, linewidth=0.8)
    axes[-1].set_xlabel(name)


def _label(ax: Any, column: _Column, order: Array) -> None:
    is_sorted = (np.diff(order) < 0).any()
    ax.set_xlabel(f"{column.name}, sorted" if is_sorted else column.name)
    if column.places.dtype.kind == "M":
        from matplotlib import dates

        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif column.places.dtype.kind == "U" and len(order) <= _MOST_NAMES:
        names = column.places[order]
        is_crowded = len(names) * max(map(len, names)) > _MOST_NAMES
        ax.set_xticks(range(len(names)), names, rotation=90 * is_crowded, fontsize="x-small")
    elif column.places.dtype.kind == "U" or is_sorted:
        ax.set_xticks([])
    else:
        ax.locator_params("x", nbins=6, integer=column.places.dtype.kind != "f")


def _colours(axes: Array, y: Any) -> tuple[Array, Array]:
    """A colour and a level for each sample. Their key is drawn above the first of `axes`."""
    plt = pyplot()
    values = np.asarray(y)
    if values.dtype.kind in "iuf" and len(np.unique(values)) > _MOST_CLASSES:
        scale = plt.cm.ScalarMappable(cmap=plt.get_cmap("viridis").with_extremes(bad="0.7"))
        colours = scale.to_rgba(np.ma.masked_invalid(values))
        label = getattr(y, "name", None) or "y"
        axes[0].figure.colorbar(scale, ax=axes[0], location="top", label=label)
        return colours, values
    values = values.astype(str) if values.dtype == object else values
    classes, levels = np.unique(values, return_inverse=True)
    palette = plt.get_cmap("tab10")(np.arange(len(classes)))
    if len(classes) > _MOST_CLASSES:
        palette = plt.get_cmap("turbo")(np.linspace(0, 1, len(classes)))
    keys = [plt.Rectangle((0, 0), 1, 1, color=colour) for colour in palette]
    layout = {"loc": "outside upper left", "ncols": _MOST_CLASSES, "frameon": False}
    axes[0].figure.legend(keys, classes.astype(str), fontsize="small", handlelength=1, **layout)
    return palette[levels], levels
