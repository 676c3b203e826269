"""Scores on held-out samples, and one temperature that turns scores into probabilities."""

import math

import numpy as np
from scipy import optimize, special

from sklearn_tensor._typing import Array
from sklearn_tensor.discriminant_analysis import _rules, _separation
from sklearn_tensor.discriminant_analysis._labelled import Labelled

_FOLDS = 5
# So many held-out samples settle a number or two, and further folds would only take time.
_ENOUGH = 200


def temperature(given: Labelled) -> float:
    """Return the divisor of the scores with the least log loss on held-out samples.

    It is at least 1: folds that happen to have no mistake are no reason for certainty.
    """
    rows, scores = held_out_scores(given)

    def loss(logarithm: float) -> float:
        logs = special.log_softmax(scores / math.exp(logarithm), axis=1)
        return -float(given.weights[rows] @ logs[np.arange(len(rows)), given.classes[rows]])

    # At this temperature all classes are about equally likely.
    highest = math.log1p(100 * np.ptp(scores, axis=1).max(initial=0))
    return math.exp(optimize.minimize_scalar(loss, bounds=(0, highest)).x)


def held_out_scores(given: Labelled) -> tuple[Array, Array]:
    """Return the numbers of some samples, and their scores under rules that never saw them."""
    samples, classes = given.samples, given.classes
    folds = _folds(samples, classes, usable_groups(given))
    scores = np.zeros((len(samples), len(given.present)))
    is_scored = np.zeros(len(samples), bool)
    for fold in np.unique(folds):
        # A class that lies wholly in this fold stays in training.
        is_out = (folds == fold) & np.isin(classes, classes[folds != fold])
        if is_out.any() and is_scored.sum() < _ENOUGH:
            found = _separation.measure(samples[~is_out], classes[~is_out], given.weights[~is_out])
            scores[is_out] = _rules.linear_rule(found).scores(samples[is_out] - found.mean)
            is_scored |= is_out
    return np.flatnonzero(is_scored), scores[is_scored]


def usable_groups(given: Labelled) -> Array:
    """Return the groups; or single samples, if no class would be left without one of its groups."""
    n_pairs = len(np.unique(given.groups * len(given.present) + given.classes))
    return given.groups if n_pairs > len(given.present) else np.arange(len(given.groups))


def _folds(samples: Array, classes: Array, groups: Array) -> Array:
    """Deal out the groups of each class in turn, by their sums, so that order does not matter."""
    sizes = np.bincount(groups)
    sums = np.bincount(groups, samples.reshape(len(samples), -1).sum(axis=1))
    turns = np.argsort(np.lexsort([sums, np.bincount(groups, classes) / sizes]))
    return turns[groups] % _FOLDS
