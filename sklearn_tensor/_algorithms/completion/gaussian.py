"""Filling without a rank: EM for a Gaussian with a covariance for each axis, plus white noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from tqdm.auto import trange

from sklearn_tensor._algorithms.completion import local
from sklearn_tensor._algorithms.screening import units
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# In the first rounds the covariances are diagonal in cosines, which few entries can settle.
_SMOOTH_ROUNDS, _ROUNDS, _STEPS = 8, 18, 3
# Later they are still pulled that way by this share, or large holes would be fitted freely.
_PULL = 0.25
_MOMENTUM = 0.85
# A longer axis keeps to cosines, so that time grows with its length and not with its square.
_LONGEST = 768
# So does one with fewer fibres than this for each of its entries, as the rows of a table are.
_FIBRES, _FIBRES_IF_SMOOTH = 0.5, 2
# A variance is a mean over about so many numbers, from within this share of its frequency.
# One that is so many times that mean is a pure tone, and stands alone.
_POOL, _BAND, _TONE = 64, 0.15, 4
# From this length on, the FFT is faster than a product with the cosines.
_FFT_LENGTH = 200
# The last round may move the gaps by this share of the data's spread.
_SETTLED = 0.05


@dataclass(frozen=True)
class Fill:
    #: The expected value of every entry without its noise, of the observed ones too.
    mean: Array
    noise_std: float
    has_settled: bool = True


@dataclass(frozen=True)
class _Axis:
    variances: Array
    #: The eigenvectors as columns; None for cosines, which a long axis gets by the FFT.
    basis: Array | None


def fill(data: Array, verbose: bool = False) -> Fill:
    """At least one entry must be observed."""
    is_seen = ~np.isnan(data)
    seen = np.flatnonzero(is_seen)
    centre, unit = _units(data, is_seen)
    guess = np.ascontiguousarray(np.nan_to_num((data - centre) / unit), np.float32)
    values, share = guess.take(seen), len(seen) / data.size
    if not values.any():
        return Fill(np.broadcast_to(centre, data.shape).astype(float), 0.0)
    # Zeros in a regular pattern of gaps would look like a fine pattern in the data.
    smooth = local.smooth_axes(guess, is_seen)
    guess = local.means(guess, is_seen, smooth)
    axes = [_first_axis(guess, axis) for axis in range(data.ndim)]
    keeps_cosines = [
        n > min(_LONGEST, data.size / n / (_FIBRES_IF_SMOOTH if axis in smooth else _FIBRES))
        for axis, n in enumerate(data.shape)
    ]
    noise, mean = 1.0, np.zeros_like(guess)
    for number in trange(_ROUNDS, desc="filling", unit="round", disable=not verbose):
        variances = math.prod(np.ix_(*(axis.variances for axis in axes))) + np.float32(1e-20)
        gains, earlier = variances / (variances + noise), mean
        for step in range(number * _STEPS + 1, (number + 1) * _STEPS + 1):
            core = _turned(guess, axes, back=False)
            core *= gains
            before, mean = mean, _turned(core, axes, back=True)
            guess = mean - before
            guess *= min(step / (step + 3), _MOMENTUM)
            guess += mean
            guess.put(seen, values)
        resolved = np.asarray(variances / (variances + noise / share))
        freedom = float(resolved.sum(dtype=float))
        misfit = kernels.sum_of_squares(values - mean.take(seen))
        # It falls slowly, so that the steps keep up with it.
        noise = max(misfit / max(len(seen) - freedom, len(seen) / 10), 0.7 * noise)
        if number == _ROUNDS - 1:
            break
        core /= np.sqrt(variances)
        excess = (kernels.sum_of_squares(core) / freedom) ** (1 - 1 / data.ndim) or 1.0
        is_early = number < _SMOOTH_ROUNDS
        energies, counts = map(kernels.slice_sums, (np.square(core), resolved))
        axes = [
            _updated(old, a, core, energies[a], counts[a], excess, is_early or keeps_cosines[a])
            for a, old in enumerate(axes)
        ]
    has_settled = kernels.norm(mean - earlier) < _SETTLED * math.sqrt(data.size)
    return Fill(mean * unit + centre, math.sqrt(noise) * float(np.median(unit)), has_settled)


def _units(data: Array, seen: Array) -> tuple[Array, Array]:
    """A centre and a scale: one for all, or one for each slice of an axis with mixed units."""
    peak = float(np.nanmax(np.abs(data))) or 1.0
    scaled = np.where(seen, data, 0).astype(float) / peak

    def moments(axes: tuple[int, ...]) -> tuple[Array, Array, Array]:
        counts = seen.sum(axes, keepdims=True)
        mean = scaled.sum(axes, keepdims=True) / np.maximum(counts, 1)
        squares = np.square((scaled - mean) * seen).sum(axes, keepdims=True)
        return mean, np.sqrt(squares / np.maximum(counts, 1)), counts

    everything = tuple(range(data.ndim))
    centre, unit, _ = moments(everything)
    for axis in everything if data.ndim > 1 else ():
        mean, spread, counts = moments(everything[:axis] + everything[axis + 1 :])
        known = (spread > 0) & (counts >= 8)
        if known.mean() > 0.5 and units.in_larger_units(spread * known).any():
            usual = units.usual_spread(spread * known)
            centre, unit = np.where(counts > 0, mean, centre), np.where(known, spread, usual)
            break
    return centre * peak, np.where(unit > 0, unit, 1.0) * peak


def _turned(array: Array, axes: list[_Axis], back: bool) -> Array:
    shape = array.shape
    for axis in axes:  # Each product moves its axis to the end.
        rows = array.reshape(len(axis.variances), -1).T
        if axis.basis is None:
            array = (fft.idct if back else fft.dct)(rows, norm="ortho")
        else:
            array = rows @ (axis.basis.T if back else axis.basis)
    return array.reshape(shape)


def _first_axis(data: Array, axis: int) -> _Axis:
    length = data.shape[axis]
    cosines = kernels.unfold(fft.dct(data, axis=axis, norm="ortho"), axis)
    variances = _pooled(np.vecdot(cosines, cosines), data.size // length)
    variances /= variances.mean()
    return _floored(variances, _cosines(length) if length < _FFT_LENGTH else None)


def _updated(
    old: _Axis,
    axis: int,
    core: Array,
    energies: Array,
    resolved: Array,
    excess: float,
    in_cosines: bool,
) -> _Axis:
    """`core` is in units of its prior. The data fixes `resolved` entries of each of its slices."""
    length = core.shape[axis]
    weights = old.variances / (1 + resolved)
    fibres = core.size // length
    if in_cosines:
        return _floored(_pooled(weights * (energies / excess + 1), fibres), old.basis)
    cosines = _cosines(length)
    columns = (cosines if old.basis is None else old.basis) * np.sqrt(weights)
    moments = (kernels.gram(core, axis) / excess + np.eye(length)).astype(np.float32)
    columns = cosines.T @ columns
    covariance = columns @ moments @ columns.T
    diagonal = np.diag(covariance)
    variances, basis = eigh_descending((1 - _PULL) * covariance + _PULL * np.diag(diagonal))
    return _floored(variances, cosines @ basis.astype(np.float32))


def _pooled(variances: Array, fibres: int) -> Array:
    """Where few fibres show them, neighbouring cosines share their variance."""
    numbers = np.arange(len(variances))
    reach = np.minimum(_POOL // fibres // 2, (numbers * _BAND).astype(int))
    totals = np.append(np.cumsum(variances[::-1], dtype=float)[::-1], 0)
    first, stop = numbers - reach, np.minimum(numbers + reach + 1, len(variances))
    means = (totals[first] - totals[stop]) / (stop - first)
    return np.where(variances > _TONE * means, variances, means)


def _cosines(length: int) -> Array:
    return fft.idct(np.eye(length, dtype=np.float32), axis=0, norm="ortho")


def _floored(variances: Array, basis: Array | None) -> _Axis:
    return _Axis(np.maximum(variances, 1e-7 * variances.max()).astype(np.float32), basis)
