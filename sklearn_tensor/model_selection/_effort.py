"""The parameters of Krylov steps, which have no effect on an axis that is solved exactly."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._base import BaseDecomposition, plan_for
from sklearn_tensor.model_selection._families import Candidate, identity, steps_of
from sklearn_tensor.model_selection._folds import Fold

_EFFORT = ("q", "sampling_rate", "sketch_size", "epsilon")
# Scores that differ by less than this share differ by rounding.
_TIE = 1e-12


def representatives(candidates: list[Candidate], folds: list[Fold]) -> list[int]:
    """Return for each candidate the first that would make the same fits."""
    first: dict[Any, int] = {}
    sizes = sorted({len(fold.train) for fold in folds})
    return [
        first.setdefault(_fits_of(candidate, folds[0].X.source, sizes), candidate.number)
        for candidate in candidates
    ]


def _fits_of(candidate: Candidate, X: Any, sizes: list[int]) -> Any:
    """Return a key that is equal for equal fits. Only a first step's input is known beforehand."""
    prefix, step = next(iter(steps_of(candidate.estimator).items()), ("", None))
    effort = {prefix + name for name in _EFFORT} & set(candidate.settings)
    if effort and isinstance(step, BaseDecomposition):
        with suppress(ValueError, TypeError):  # The fit itself reports bad parameters or data.
            plans = tuple(plan_for(step, X, size) for size in sizes)
            if all(plans):
                return plans, _others(candidate.settings, effort)
    return candidate.number


def idle_parameters(results: Mapping[str, Any]) -> list[str]:
    """Return those that a search tried, and that changed no score."""
    exact = results.get("exact", [True] * len(results["params"]))
    scores = np.array([results[name] for name in results if name.startswith("mean_test_")]).T
    searched = dict.fromkeys(name for settings in results["params"] for name in settings)
    idle = []
    for name in (name for name in searched if name.rpartition("__")[2] in _EFFORT):
        groups = defaultdict(list)
        for settings, row, is_exact in zip(results["params"], scores, exact, strict=True):
            if name in settings:
                groups[is_exact, _others(settings, {name})].append(row)
        compared = [rows for rows in groups.values() if len(rows) > 1]
        if compared and all(np.allclose(rows, rows[0], _TIE, 0) for rows in compared):
            idle.append(name)
    return idle


def warn_if_idle(results: Mapping[str, Any]) -> None:
    if idle := idle_parameters(results):
        warn(
            f"{' and '.join(idle)} had no effect on any score, so the best value is arbitrary. "
            "The axes of these folds are short, and solved exactly. Drop it from the grid, or tune "
            "the fit of the whole tensor with cv=WholeTensorSplit()."
        )


def _others(settings: Mapping[str, Any], left_out: set[str]) -> tuple[Any, ...]:
    return tuple((name, identity(settings[name])) for name in sorted(set(settings) - left_out))
