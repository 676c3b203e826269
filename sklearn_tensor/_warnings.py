"""Warnings that name the user's line, and that one thread can mute without touching another."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# The packages whose frames may stand between the user's call and a warning.
_BETWEEN = {"sklearn_tensor", "sklearn", "joblib", "contextlib", "functools"}
_muted: ContextVar[tuple[type[Warning], ...]] = ContextVar("muted", default=())
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    if issubclass(category, _muted.get()):
        return
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _BETWEEN:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def muted(category: type[Warning]) -> Iterator[None]:
    """Unlike `warnings.catch_warnings`, this changes nothing that threads share."""
    token = _muted.set((*_muted.get(), category))
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def once_each() -> Iterator[None]:
    """For work in many parts, each of which may give the same warning."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)
