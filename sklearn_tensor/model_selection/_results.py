"""`cv_results_`, as scikit-learn's searches lay it out."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from sklearn_tensor._typing import Array
from sklearn_tensor._warnings import warn
from sklearn_tensor.model_selection._trials import Trial


def report_failures(trials: list[Trial], error_score: Any) -> None:
    errors = Counter(trial.fit_error for trial in trials if trial.fit_error)
    details = "\n".join(f"{count} fits failed with:\n{error}" for error, count in errors.items())
    remedy = "Pass error_score='raise' to stop at the first."
    if errors.total() == len(trials):
        raise ValueError(f"All the {len(trials)} fits failed. {remedy}\n\n{details}")
    if errors:
        count = f"{errors.total()} fits failed out of a total of {len(trials)}"
        warn(f"{count}, and score {error_score}. {remedy}\n\n{details}", FitFailedWarning)


def tabulated(
    settings: list[dict[str, Any]],
    table: list[list[Trial]],
    metrics: list[str],
    parts: list[str],
    error_score: Any,
) -> dict[str, Any]:
    """`table` has a row for each candidate, and a column for each fold."""
    results: dict[str, Any] = {}
    for name in ("fit_time", "score_time"):
        results |= _moments(name, np.array([[getattr(t, name) for t in row] for row in table]))
    for name in dict.fromkeys(name for each in settings for name in each):
        results[f"param_{name}"] = _column(settings, name)
    results["params"] = settings
    for metric in metrics:
        for part in parts:
            name = f"{part}_{metric}"
            rows = [[t.scores.get(part, {}).get(metric, error_score) for t in row] for row in table]
            scores = np.array(rows, float)
            results |= {f"split{fold}_{name}": column for fold, column in enumerate(scores.T)}
            results |= _moments(name, scores)
            means = results[f"mean_{name}"]
            if not np.isfinite(means).all():
                warn(f"One or more of the {part} scores are non-finite: {means}")
            if part == "test":
                failed_last = np.where(np.isnan(means), -np.inf, np.nan_to_num(means))
                results[f"rank_{name}"] = rankdata(-failed_last, method="min").astype(np.int32)
    return results


def _moments(name: str, values: Array) -> dict[str, Array]:
    with np.errstate(invalid="ignore", over="ignore"):  # A score may be infinite.
        return {f"mean_{name}": values.mean(axis=1), f"std_{name}": values.std(axis=1)}


def _column(settings: list[dict[str, Any]], name: str) -> Any:
    """Masked for the candidates that lack the parameter."""
    values = {row: each[name] for row, each in enumerate(settings) if name in each}
    are_numbers = all(isinstance(value, int | float | np.number) for value in values.values())
    dtype = np.array(list(values.values())).dtype if are_numbers else object
    column = np.ma.masked_all(len(settings), dtype)
    for row, value in values.items():
        column[row] = value
    return column
