"""One temperature that turns a classifier's scores into probabilities."""

import math

import numpy as np
from scipy import optimize, special

from sklearn_tensor._typing import Array
from sklearn_tensor.discriminant_analysis import _rules, _separation

_FOLDS = 5
# So many held-out samples settle one number, and further folds would only take time.
_ENOUGH = 200


def temperature(samples: Array, classes: Array, weights: Array) -> float:
    """The divisor of the scores with the least log loss on held-out samples.

    It is at least 1: folds that happen to have no mistake are no reason for certainty.
    """
    folds = _folds(samples, classes)
    folds[folds >= _ENOUGH * _FOLDS / len(samples)] = -1
    scores = np.zeros((len(samples), classes.max() + 1))
    for fold in np.unique(folds[folds >= 0]):
        is_out = folds == fold
        found = _separation.measure(samples[~is_out], classes[~is_out], weights[~is_out])
        scores[is_out] = _rules.linear_rule(found).scores(samples[is_out] - found.mean)

    def loss(logarithm: float) -> float:
        logs = special.log_softmax(scores / math.exp(logarithm), axis=1)
        return -float(weights @ logs[np.arange(len(classes)), classes])

    # At this temperature all classes are about equally likely.
    highest = math.log1p(100 * np.ptp(scores, axis=1).max())
    return math.exp(optimize.minimize_scalar(loss, bounds=(0, highest)).x)


def _folds(samples: Array, classes: Array) -> Array:
    """Each class is dealt out in turn, by the samples' sums, so that their order does not matter.

    The only sample of a class is never held out, and gets -1.
    """
    sums = samples.reshape(len(samples), -1).sum(axis=1)
    turns = np.argsort(np.lexsort([sums, classes]))
    return np.where(np.bincount(classes)[classes] > 1, turns % _FOLDS, -1)
