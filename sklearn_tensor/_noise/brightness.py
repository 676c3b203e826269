"""How the noise depends on the signal, from the calm tiles at each brightness."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._artifacts import flats
from sklearn_tensor._noise import curves, patches
from sklearn_tensor._noise.curves import Curve
from sklearn_tensor._typing import Array

_BINS = 8
_FEWEST_TILES = 20
# Beyond so many tiles, texture limits a bin's precision more than chance does.
_ENOUGH_TILES = 60
# The brightest values must have this many times the variance of the darkest to need a curve.
_LEAST_CONTRAST = 1.7
# The slope must be this many times its own uncertainty.
_SIGNIFICANT = 4
# Tiles of one brightness may differ by this much in the logarithm of their variance, beyond
# chance. If they differ more, the noise depends on something else.
_MOST_SCATTER = 0.4
# The darkest signal has at least this share of the variance of the darkest bin.
_LEAST_DARK = 0.4
# Noise is as strong in the finest directions as in the next. Where those have this many times the
# energy, what grows with the brightness is texture.
_TEXTURE_RISE = 1.8


@dataclass(frozen=True)
class Growth:
    curve: Curve
    #: The value of one photon.
    gain: float
    usual_std: float
    #: Whether the data leaves no doubt of it.
    is_plain: bool


@dataclass(frozen=True)
class _Bins:
    brightness: Array
    variances: Array
    weights: Array
    #: The energy of the middle third of the directions, over that of the finest.
    rises: Array
    #: Of the logarithms of the tiles' variances within a bin, beyond chance.
    scatter: float
    #: The brightness of all tiles, and the unit of everything.
    tiles: Array
    unit: float


def growth(tiles: Array) -> Growth | None:
    """The variance as a line in the signal. None if too few tiles show their noise."""
    bins = _binned(tiles)
    if bins is None:
        return None
    darkest, usual, brightest = np.quantile(bins.tiles, [0.01, 0.5, 0.99])
    above = bins.brightness - darkest
    expected = bins.variances
    for _ in range(2):  # Each bin counts by its relative error.
        weights = bins.weights / expected
        design = np.stack([above, np.ones_like(above)], axis=1) * weights[:, None]
        (gain, dark), *_ = np.linalg.lstsq(design, bins.variances * weights)
        if gain <= 0:
            gain = 0.0
            dark = float(np.average(bins.variances, weights=bins.weights**2))
        dark = max(dark, _LEAST_DARK * bins.variances.min())
        expected = dark + gain * above
    misfit = np.square((bins.variances - expected) * weights).sum() / max(len(above) - 2, 1)
    uncertainty = math.sqrt(misfit * np.linalg.pinv(design.T @ design)[0, 0])
    is_plain = (
        len(above) > 3
        and gain * (brightest - darkest) > (_LEAST_CONTRAST - 1) * dark
        and gain > _SIGNIFICANT * uncertainty
        and bins.scatter < _MOST_SCATTER
        and np.median(bins.rises[len(above) // 2 :]) < _TEXTURE_RISE
    )
    unit = bins.unit
    curve = curves.line(gain * unit, darkest * unit, brightest * unit, math.sqrt(dark) * unit)
    usual_std = unit * math.sqrt(dark + gain * (usual - darkest))
    return Growth(curve, gain * unit, usual_std, bool(is_plain))


def rician_std(tiles: Array) -> float | None:
    """The deviation of each complex part that best explains the noise at every brightness."""
    bins = _binned(tiles)
    if bins is None:
        return None
    seen = np.sqrt(bins.variances)
    std = float(seen.min())
    for _ in range(6):
        ratios = seen / curves.rician(std).std(bins.brightness)
        # Texture only raises a ratio.
        std *= float(np.quantile(ratios, 0.4, weights=bins.weights, method="inverted_cdf"))
    return std * bins.unit


def _binned(tiles: Array) -> _Bins | None:
    tiles = tiles[flats.noisy_tiles(tiles)]
    found = patches.energies_of(tiles)
    if found is None:
        return None
    energies, unit = found
    brightness = tiles.reshape(len(tiles), -1).mean(axis=1) / unit
    third = energies.shape[1] // 3
    fine = energies[:, -third:].mean(axis=1)
    middle = energies[:, -2 * third : -third].mean(axis=1)
    busy = energies[:, 1:-third].sum(axis=1)
    # Bins of equal counts are cut again at equal steps, since bright tiles are often rare.
    by_count = np.quantile(brightness, np.linspace(0, 1, _BINS + 1))
    by_step = np.linspace(brightness.min(), np.quantile(brightness, 0.998), _BINS)
    numbers = np.digitize(brightness, np.union1d(by_count[1:-1], by_step[1:]))
    rows = []
    deviations = []
    for number in np.flatnonzero(np.bincount(numbers) >= _FEWEST_TILES):
        members = np.flatnonzero((numbers == number) & (fine > 0))
        if len(members) < _FEWEST_TILES:
            continue
        calm = members[busy[members] <= np.median(busy[members])]
        count = min(len(calm), _ENOUGH_TILES)
        rows.append((brightness[calm].mean(), fine[calm].mean(), middle[calm].mean(), count))
        logs = np.log(fine[members])
        deviations.append(np.abs(logs - np.median(logs)))
    if not rows:
        return None
    means, variances, middles, counts = np.transpose(rows)
    scatter = float(np.median(np.concatenate(deviations))) / 0.6745
    beyond_chance = math.sqrt(max(scatter**2 - 2 / (third - 1), 0.0))
    rises = middles / variances
    return _Bins(means, variances, np.sqrt(counts), rises, beyond_chance, brightness, unit)
