"""Calls for joblib's workers."""

from collections.abc import Callable
from typing import Any

import joblib
from sklearn import config_context, get_config


def pool(n_jobs: int | None, **options: Any) -> joblib.Parallel:
    """Workers that hand back each result in turn, as soon as their backend can."""
    options.setdefault("max_nbytes", None)
    try:
        return joblib.Parallel(n_jobs, return_as="generator", batch_size=1, **options)
    except ValueError:  # The backend gives only whole lists.
        return joblib.Parallel(n_jobs, **options)


def delayed(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call that runs under the caller's scikit-learn settings.

    scikit-learn's own wrapper also swaps the warning filters, which is not safe in threads.
    """
    return joblib.delayed(_configured)(get_config(), function, *arguments)


def _configured(settings: dict[str, Any], function: Callable[..., Any], *arguments: Any) -> Any:
    with config_context(**settings):
        return function(*arguments)
