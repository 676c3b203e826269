"""`cv_results_`, put together from the rows of shared fits and of true ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sklearn_tensor._typing import Array
from sklearn_tensor.model_selection._trials import Trial

#: One candidate's times and scores, under the keys of `cv_results_`, and "exact".
Row = dict[str, Any]


def shared_row(trials: list[Trial]) -> Row:
    """Return the row of a candidate with these trials, one for each fold."""
    row: Row = {"exact": False}
    for name in trials[0]:
        values = [trial[name] for trial in trials]
        row |= {f"split{fold}_{name}": value for fold, value in enumerate(values)}
        with np.errstate(invalid="ignore", over="ignore"):  # A score may be infinite.
            row[f"mean_{name}"] = np.mean(values)
            row[f"std_{name}"] = np.std(values)
    return row


def exact_rows(results: Mapping[str, Any]) -> list[Row]:
    """Return the rows of a ``GridSearchCV``."""
    rows = zip(*results.values(), strict=True)
    return [dict(zip(results, row, strict=True), exact=True) for row in rows]


def tabulate(settings: list[dict[str, Any]], rows: list[Row]) -> dict[str, Any]:
    """Return the columns in the order of an exact row, of which there must be one."""
    results: dict[str, Any] = {}
    for key in next(row for row in rows if row["exact"]):
        if key == "params":
            for name in dict.fromkeys(name for each in settings for name in each):
                results[f"param_{name}"] = _parameter_column(settings, name)
            results[key] = settings
        elif key.startswith("rank_"):
            results[key] = ranks(results[key.replace("rank_", "mean_", 1)])
        elif not key.startswith("param_"):
            results[key] = np.array([row[key] for row in rows])
    return results


def ranks(means: Array) -> Array:
    """Return 1 for the highest score. NaN comes last."""
    scores = np.where(np.isnan(means), -np.inf, np.nan_to_num(means))
    return rankdata(-scores, method="min").astype(np.int32)


def _parameter_column(settings: list[dict[str, Any]], name: str) -> Any:
    """It is masked for the candidates that lack the parameter."""
    values = {row: each[name] for row, each in enumerate(settings) if name in each}
    are_numbers = all(isinstance(value, int | float | np.number) for value in values.values())
    dtype = np.array(list(values.values())).dtype if are_numbers else object
    column = np.ma.masked_all(len(settings), dtype)
    for row, value in values.items():
        column[row] = value
    return column
