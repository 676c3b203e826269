"""Filling without a rank: EM for a Gaussian with a covariance for each axis, plus white noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from tqdm.auto import trange

from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._missing import local
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array

# Each round makes a few steps toward the mean, and then updates the covariances.
_ROUNDS = 18
_STEPS = 3
# In the first rounds the covariances are diagonal in cosines, which few entries can settle.
_SMOOTH_ROUNDS = 8
# In the last rounds, the entries that were held out count too.
_ROUNDS_ON_ALL = 2
# A covariance is pulled toward its diagonal by this share, or large holes would be fitted freely.
_PULL = 0.25
_MOMENTUM = 0.85
# The noise falls at most by this factor in a round, so that the steps keep up with it.
_SLOWEST_NOISE_FALL = 0.7
# A longer axis keeps to cosines, so that time grows with its length and not with its square.
_LONGEST = 768
# So does one with fewer fibres than this for each of its entries, as the rows of a table are.
_FIBRES = 0.5
_FIBRES_IF_SMOOTH = 2
# A variance is a mean over about so many numbers, from within this share of its frequency.
_POOL = 64
_BAND = 0.15
# One that is so many times that mean is a pure tone, and stands alone.
_TONE = 4
# From this length on, the FFT is faster than a product with the cosines.
_FFT_LENGTH = 200
# The last round may move the gaps by this share of the data's spread.
_SETTLED = 0.05


@dataclass(frozen=True)
class Fill:
    #: The expected value of every entry without its noise, of the observed ones too.
    mean: Array
    #: The same, from before the entries that were held out counted.
    trial_mean: Array
    noise_std: float
    has_settled: bool = True


@dataclass(frozen=True)
class _Axis:
    variances: Array
    #: The eigenvectors as columns; None for cosines, which a long axis gets by the FFT.
    basis: Array | None


def fill(data: Array, held: Array, verbose: bool = False) -> Fill:
    """For data in common units. The entries at the flat places `held` count only at the end."""
    centre = float(np.nanmean(data))
    unit = float(np.nanstd(data)) or 1.0
    scaled = np.ascontiguousarray(np.nan_to_num((data - centre) / unit), np.float32)
    if not scaled.any():
        constant = np.broadcast_to(centre, data.shape).astype(float)
        return Fill(constant, constant, 0.0)
    is_trained_on = np.ascontiguousarray(~np.isnan(data))
    is_trained_on.put(held, False)
    state = _State(scaled, is_trained_on)
    trial = earlier = state.mean
    for number in trange(_ROUNDS, desc="filling", unit="round", disable=not verbose):
        if number:
            state.update_covariances(in_cosines=number <= _SMOOTH_ROUNDS)
        if number == _ROUNDS - _ROUNDS_ON_ALL:
            trial = state.mean
            state.observe(scaled, np.flatnonzero(~np.isnan(data)))
        earlier = state.mean
        state.update_mean()
    has_settled = kernels.norm(state.mean - earlier) < _SETTLED * math.sqrt(data.size)
    noise_std = math.sqrt(state.noise) * unit
    return Fill(state.mean * unit + centre, trial * unit + centre, noise_std, has_settled)


class _State:
    """The model and the fill, which EM improves in turn.

    In the eigenvectors of all axes, the entries are independent. The mean given a complete
    tensor is then a Wiener filter, and a step applies it to the data with its gaps filled.
    """

    def __init__(self, scaled: Array, is_seen: Array) -> None:
        self.observe(scaled, np.flatnonzero(is_seen))
        observed = scaled * is_seen
        # Zeros in a regular pattern of gaps would look like a fine pattern in the data.
        smooth = local.smooth_axes(observed, is_seen)
        self._guess = local.means(observed, is_seen, smooth)
        self._axes = [_first_axis(self._guess, axis) for axis in range(scaled.ndim)]
        self._keeps_cosines = []
        for axis, length in enumerate(scaled.shape):
            needed = _FIBRES_IF_SMOOTH if axis in smooth else _FIBRES
            self._keeps_cosines.append(length > min(_LONGEST, scaled.size / length / needed))
        self._n_steps = 0
        self.mean = np.zeros_like(scaled)
        #: A variance.
        self.noise = 1.0

    def observe(self, scaled: Array, places: Array) -> None:
        self._seen = places
        self._values = scaled.take(places)

    def update_mean(self) -> None:
        variances = math.prod(np.ix_(*(axis.variances for axis in self._axes))) + np.float32(1e-20)
        gains = variances / (variances + self.noise)
        for _ in range(_STEPS):
            self._n_steps += 1
            self._guess.put(self._seen, self._values)
            core = _turned(self._guess, self._axes, back=False)
            core *= gains
            before = self.mean
            self.mean = _turned(core, self._axes, back=True)
            self._guess = self.mean - before
            self._guess *= min(self._n_steps / (self._n_steps + 3), _MOMENTUM)
            self._guess += self.mean
        count = len(self._seen)
        # The share of each entry of the core that the data fixes, and not the prior.
        self._resolved = np.asarray(variances / (variances + self.noise * core.size / count))
        self._freedom = float(self._resolved.sum(dtype=float))
        misfit = kernels.sum_of_squares(self._values - self.mean.take(self._seen))
        noise = misfit / max(count - self._freedom, count / 10)
        self.noise = max(noise, _SLOWEST_NOISE_FALL * self.noise)
        self._core = core / np.sqrt(variances)

    def update_covariances(self, in_cosines: bool) -> None:
        """The core is in units of its prior. The data fixes `counts` entries of each slice."""
        core = self._core
        # Every axis sees the same excess over the prior, and each may take only its share of it.
        excess = (kernels.sum_of_squares(core) / self._freedom) ** (1 - 1 / core.ndim) or 1.0
        energies = kernels.slice_sums(np.square(core))
        counts = kernels.slice_sums(self._resolved)
        for axis, old in enumerate(self._axes):
            weights = old.variances / (1 + counts[axis])
            if in_cosines or self._keeps_cosines[axis]:
                variances = weights * (energies[axis] / excess + 1)
                fibres = core.size // core.shape[axis]
                self._axes[axis] = _floored(_pooled(variances, fibres), old.basis)
            else:
                moments = kernels.gram(core, axis) / excess + np.eye(len(weights))
                moments = moments.astype(np.float32)
                self._axes[axis] = _full_axis(old, weights, moments)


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


def _full_axis(old: _Axis, weights: Array, moments: Array) -> _Axis:
    """With new eigenvectors, from the second moments of the core on this axis."""
    cosines = _cosines(len(moments))
    columns = (cosines if old.basis is None else old.basis) * np.sqrt(weights)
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
    first = numbers - reach
    stop = np.minimum(numbers + reach + 1, len(variances))
    means = (totals[first] - totals[stop]) / (stop - first)
    return np.where(variances > _TONE * means, variances, means)


def _cosines(length: int) -> Array:
    return fft.idct(np.eye(length, dtype=np.float32), axis=0, norm="ortho")


def _floored(variances: Array, basis: Array | None) -> _Axis:
    return _Axis(np.maximum(variances, 1e-7 * variances.max()).astype(np.float32), basis)
