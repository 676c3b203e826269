"""Calls for joblib's workers."""

from collections.abc import Callable
from typing import Any

import joblib
from sklearn import config_context, get_config


def pool(n_jobs: int | None) -> joblib.Parallel:
    """Workers that hand back each result in turn, as soon as their backend can."""
    try:
        return joblib.Parallel(n_jobs, return_as="generator", max_nbytes=None, batch_size=1)
    except ValueError:  # The backend gives only whole lists.
        return joblib.Parallel(n_jobs, max_nbytes=None)


def delayed(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call that runs under the caller's scikit-learn settings.

    scikit-learn's own wrapper also swaps the warning filters, which is not safe in threads.
    """
    return joblib.delayed(_configured)(get_config(), function, *arguments)


def _configured(settings: dict[str, Any], function: Callable[..., Any], *arguments: Any) -> Any:
    with config_context(**settings):
        return function(*arguments)
