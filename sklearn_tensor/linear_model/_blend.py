"""A blend of ridge fits under several priors, by their errors on what each has not seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array
from sklearn_tensor.linear_model import _priors
from sklearn_tensor.linear_model._ridge import Groups, Path

# A sample is extreme at so many times the median size or error. So few are, at most: more of them
# are the tail of the data, as rare events are.
_EXTREME = 5
_MOST_EXTREME = 3
# An extreme error raises all others, and with them the limit, so one look is not enough.
_LOOKS = 2
# Standardizing blows up faint entries, so it is dropped if it costs this much log evidence.
_DECISIVE = 5.0
# An entry whose spread is below this share of its values is constant, but for rounding.
_CONSTANT = 1e-12
_FOLDS = 5


@dataclass(frozen=True)
class _Fit:
    coefficients: Array
    #: On the samples while they were left out.
    errors: Array


@dataclass(frozen=True)
class _Problem:
    #: Both are centred, and times the roots of the weights.
    samples: Array
    targets: Array
    weights: Array
    #: The number of each sample's group.
    groups: Array

    @classmethod
    def of(cls, samples: Array, targets: Array, weights: Array, groups: Array) -> "_Problem":
        """With samples of a peak near 1, and targets of unit norm."""
        even = _centred(targets, weights, _units(targets, weights))
        return cls(_centred(samples, weights, _peak(samples)), even, weights, groups)

    def path(self, roots: dict[int, Array]) -> Path:
        return Path(kernels.mode_products(self.samples, roots), self.targets)

    def left_out(self, among: Array | bool = True) -> Groups:
        return Groups.of(self.groups, self.weights, among)


def fit(samples: Array, targets: Array, weights: Array, groups: Array) -> tuple[Array, Array]:
    """The coefficients and the intercept of each column of `targets`."""
    peak = _peak(samples)
    weights = weights * _tamed(_sizes(samples, peak))
    problem, path = _without_extremes(samples, targets, weights, groups)
    weights = problem.weights
    raw, cost = _safest(problem, path), path.cost
    mean = np.tensordot(weights / weights.sum(), samples, 1)
    spreads = np.sqrt(kernels.column_energies(problem.samples, 0)[0] / weights.sum())
    spreads[spreads <= _CONSTANT * np.abs(mean) / peak] = np.inf
    standardized = replace(problem, samples=problem.samples / spreads)
    path = standardized.path({})
    plain, plain_cost = _safest(standardized, path), path.cost
    if plain_cost > cost + _DECISIVE:
        fits = [raw, *_structured(problem, cost)]
    else:
        del problem  # Its samples are as large as the data.
        others = [plain, *_structured(standardized, plain_cost)]
        fits = [raw, *(_Fit(each.coefficients / spreads, each.errors) for each in others)]
    coefficients = np.tensordot(_shares(fits), [each.coefficients for each in fits], 1)
    coefficients = (coefficients.T * (_units(targets, weights) / peak)).T
    level = np.average(targets, axis=0, weights=weights)
    return coefficients, level - np.tensordot(coefficients, mean, mean.ndim)


def _without_extremes(
    samples: Array, targets: Array, weights: Array, groups: Array
) -> tuple[_Problem, Path]:
    """With less weight on extreme errors, and its plain fits."""
    problem = _Problem.of(samples, targets, weights, groups)
    path = problem.path({})
    for _ in range(_LOOKS):
        # The penalty with the least of these errors would be the one that suits an extreme sample.
        errors = path.errors(problem.left_out(), path.likeliest)
        shares = _tamed(np.linalg.norm(errors, axis=1))
        if shares.min() == 1:
            break
        problem = _Problem.of(samples, targets, problem.weights * shares, groups)
        path = problem.path({})
    return problem, path


def _safest(problem: _Problem, path: Path) -> _Fit:
    """The fit on its path with the least error on left-out groups."""
    groups = problem.left_out()
    choice = path.losses(groups).argmin(axis=0)
    return _Fit(path.coefficients(choice), path.errors(groups, choice))


def _structured(problem: _Problem, cost: float) -> list[_Fit]:
    """The fit under a smooth prior, and that under a learned one on top, where each can be had."""
    roots = _priors.smooth(problem.samples, problem.targets, cost)
    smoothed = replace(problem, samples=kernels.mode_products(problem.samples, roots))
    fits = [_safest(smoothed, smoothed.path({}))] if roots else []
    if len(problem.samples) >= 2 * _FOLDS and len(_priors.axes_of(problem.samples)) > 1:
        fits.append(_learned(smoothed))
    return [_Fit(kernels.mode_products(each.coefficients, roots), each.errors) for each in fits]


def _learned(problem: _Problem) -> _Fit:
    """The mean over folds, so that each sample is scored under a prior that never saw it."""
    folds = _folds(problem)
    coefficients = []
    errors = np.zeros_like(problem.targets)
    for fold in np.unique(folds):
        roots, choice = _priors.learned(*_part(problem, folds != fold))
        path = problem.path(roots)
        coefficients.append(kernels.mode_products(path.coefficients(choice), roots))
        errors += path.errors(problem.left_out(folds == fold), choice)
        del path
    return _Fit(np.mean(coefficients, axis=0), errors)


def _folds(problem: _Problem) -> Array:
    """The groups are dealt out by their values, so that their order does not matter."""
    sums = problem.samples.reshape(len(problem.samples), -1).sum(axis=1)
    keys = [np.bincount(problem.groups, values) for values in (sums, problem.targets[:, 0])]
    return np.argsort(np.lexsort(keys))[problem.groups] % _FOLDS


def _part(problem: _Problem, kept: Array) -> list[Array]:
    """The samples and the targets that are kept, centred anew."""
    constant = np.sqrt(problem.weights[kept] / problem.weights[kept].sum())
    parts = [problem.samples[kept], problem.targets[kept]]
    for part in parts:
        part -= np.multiply.outer(constant, np.tensordot(constant, part, 1))
    return parts


def _shares(fits: list[_Fit]) -> Array:
    """The convex blend with the least error. A row of ones keeps the shares from all being 0."""
    errors = np.stack([each.errors.ravel() for each in fits], axis=1)
    errors /= np.linalg.norm(errors, axis=0).min() or 1.0
    shares = nnls(np.vstack([errors, np.ones(len(fits))]), np.append(0 * errors[:, 0], 1))[0]
    return shares / shares.sum()


def _tamed(sizes: Array) -> Array:
    """Weights that bring extreme sizes down to the limit, so that no one sample rules the fit."""
    ordinary = np.sort(sizes)[-min(_MOST_EXTREME + 1, len(sizes))]
    limit = max(_EXTREME * np.median(sizes), ordinary) or sizes.max() or 1.0
    return np.square(limit / np.maximum(sizes, limit))


def _sizes(samples: Array, peak: float) -> Array:
    rows = (samples - np.median(samples, axis=0)).reshape(len(samples), -1) / peak
    return np.sqrt(np.vecdot(rows, rows))


def _centred(array: Array, weights: Array, unit: Array | float) -> Array:
    result = np.subtract(array, array[weights.argmax()], order="C")  # Constants become exactly 0.
    result /= unit
    result -= np.tensordot(weights / weights.sum(), result, 1)
    result *= np.sqrt(weights).reshape(-1, *[1] * (array.ndim - 1))
    return result


def _units(targets: Array, weights: Array) -> Array:
    """The norm of each centred target, so that all count alike."""
    return np.array([kernels.norm(column) or 1.0 for column in _centred(targets, weights, 1.0).T])


def _peak(samples: Array) -> float:
    return max(samples.max(), -samples.min()) or 1.0
