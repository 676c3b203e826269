"""The screen for data with gaps: its units and offsets, and the entries to learn nothing from."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._artifacts import sentinels, units, wild
from sklearn_tensor._tensor import fill_values, windows
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array

# So many entries of a slice show its middle and spread. With fewer than the least, none is known.
_SAMPLE = 2048
_FEWEST = 8
# A slice has an offset of its own if it lies this many usual spreads from the others.
_OFFSET = 10
# Where more than this share of the entries is wild, that is how the data is.
_MOST_WILD = 0.01


@dataclass(frozen=True)
class Screen:
    #: Both broadcast to the data. They vary along at most one axis.
    centre: Array
    unit: Array
    #: How far from `centre` ordinary entries lie, in the data's own units.
    spread: Array
    #: Wild entries and sentinels; and the values of those, with any fill value.
    is_set_aside: Array
    sentinels: Array
    #: For each axis, the one value of each constant slice; NaN for the others.
    constants: list[Array]

    def plain(self, data: Array) -> Array:
        """In float64 and in common units, with NaN for what is set aside."""
        result = np.subtract(data, self.centre, dtype=float, order="C")
        result /= self.unit
        result[self.is_set_aside] = np.nan
        return result


def screened(data: Array) -> Screen:
    """`data` has NaN in its gaps, and at least one entry that is observed."""
    fill_value = fill_values.find_fill_value(data)
    is_fill = data == fill_value
    data = np.where(is_fill, np.nan, data)
    varying = data.copy()
    constants = [_constants(data, axis) for axis in range(data.ndim)]
    # A slice that is observed only where it crosses a blank one is not constant.
    for axis in np.argsort([-_evidence(data, a, values) for a, values in enumerate(constants)]):
        if not np.isnan(constants[axis]).all():
            constants[axis] = _constants(varying, axis)
            np.moveaxis(varying, axis, 0)[~np.isnan(constants[axis])] = np.nan
    if np.isnan(varying).all():
        varying = data
        constants = [np.full(length, np.nan) for length in data.shape]
    values = sentinels.find_sentinels(Sampler.of(varying))
    is_sentinel = np.isin(varying, values)
    varying[is_sentinel] = np.nan
    if fill_value is not None:
        values = np.append(values, fill_value)
    centre, unit, spread = _units(varying)
    with np.errstate(over="ignore"):
        is_wild = wild.isolated((varying - centre) / spread, range(data.ndim))
    if is_wild.sum() > max(_MOST_WILD * np.count_nonzero(~np.isnan(data)), 1):
        is_wild[...] = False
    return Screen(centre, unit, spread, is_fill | is_sentinel | is_wild, values, constants)


def _constants(data: Array, axis: int) -> Array:
    others = tuple(other for other in range(data.ndim) if other != axis)
    lowest = np.fmin.reduce(data, others)
    is_constant = lowest == np.fmax.reduce(data, others)
    if is_constant.any():
        is_constant &= np.count_nonzero(~np.isnan(data), others) >= _FEWEST
    return np.where(is_constant, lowest, np.nan)


def _evidence(data: Array, axis: int, constants: Array) -> float:
    """The share of the constant slices' entries that is observed."""
    slices = data.compress(~np.isnan(constants), axis)
    return np.count_nonzero(~np.isnan(slices)) / max(slices.size, 1)


def _units(data: Array) -> tuple[Array, Array, Array]:
    """By the slices of the axis on which they differ most, if any differ by a change of units."""
    seen = data[~np.isnan(data)]
    [centre], [spread] = _middles_and_spreads(seen[None, :: len(seen) // (8 * _SAMPLE) | 1], 1)
    spread = spread or float(np.abs(seen - centre).max()) or 1.0
    everywhere = np.full((1,) * data.ndim, spread)
    best = (np.full((1,) * data.ndim, centre), everywhere, everywhere)
    narrowest = math.inf
    for axis in range(data.ndim if data.ndim > 1 else 0):
        middles, spreads = _middles_and_spreads(_sample_of_slices(data, axis), _FEWEST)
        usual = units.usual_spread(spreads)
        if np.mean(spreads > 0) <= 0.5:
            continue
        has_other_units = units.in_other_units(spreads)
        if data.ndim > 2 and units.are_graded(spreads):
            has_other_units[:] = False
        middles = _with_empty_ones_guessed(middles)
        offsets = np.abs(middles - np.median(middles)) / usual
        if not has_other_units.any() and offsets.max() <= _OFFSET:
            continue
        spreads = np.where(spreads > 0, spreads, usual)
        # The slices of any other axis hold several units, and so are wider.
        if (width := float(np.log(spreads).mean())) < narrowest:
            narrowest = width
            # The columns of a table each have their own unit. Bands and frames seldom do.
            unit = np.where(has_other_units | (data.ndim == 2), spreads, usual)
            along = windows.replaced((1,) * data.ndim, axis, -1)
            best = (
                middles.reshape(along),
                unit.reshape(along),
                np.maximum(spreads, unit).reshape(along),
            )
    return best


def _with_empty_ones_guessed(middles: Array) -> Array:
    """Bands and frames lie near their neighbours. The columns of a table have only the median."""
    places = np.flatnonzero(~np.isnan(middles))
    known = middles[places]
    if len(known) > 2:
        from_neighbours = np.median(np.abs(np.diff(known)))
        if from_neighbours < np.median(np.abs(known - np.median(known))):
            return np.interp(np.arange(len(middles)), places, known)
    return np.where(np.isnan(middles), np.median(known), middles)


def _sample_of_slices(data: Array, axis: int) -> Array:
    slices = np.moveaxis(data, axis, 0)
    size = slices[0].size
    if size <= _SAMPLE:
        return slices.reshape(len(slices), size)
    chosen = np.random.default_rng(0).choice(size, _SAMPLE, replace=False)
    return np.moveaxis(data, axis, -1)[np.unravel_index(chosen, slices.shape[1:])].T


def _middles_and_spreads(rows: Array, fewest: int) -> tuple[Array, Array]:
    """NaN for the middle of an empty row, and 0 for the spread of one with too few entries."""
    middles = _quantiles(rows, 0.5, 1)
    distances = np.abs(rows - middles[:, None])
    spreads = _quantiles(distances, wild.SPREAD_QUANTILE, fewest)
    # A row that is nearly always the same, as rain is zero, shows its unit in its other entries.
    is_sparse = spreads == 0
    rare = distances[is_sparse]
    rare[rare == 0] = np.nan
    spreads[is_sparse] = _quantiles(rare, 0.5, _FEWEST)
    return middles, np.where(np.isnan(spreads), 0.0, spreads)


def _quantiles(rows: Array, share: float, fewest: int) -> Array:
    """Of the entries that are not NaN; NaN for a row with too few of them."""
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    places = np.maximum(share * (counts - 1), 0).astype(int)
    values = np.sort(rows, axis=1)[np.arange(len(rows)), places].astype(float)
    return np.where(counts >= fewest, values, np.nan)
