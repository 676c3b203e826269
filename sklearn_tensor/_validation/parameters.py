"""Parameters, as plain Python values or a clear error."""

import math
import reprlib
import textwrap
from collections.abc import Callable, Collection, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from sklearn_tensor._typing import Shape

Entry = TypeVar("Entry")


class ParameterError(ValueError, TypeError):
    """A parameter has the wrong type or value. Like scikit-learn's, it is both errors."""


def refuse(name: str, value: Any, rule: str) -> ParameterError:
    return ParameterError(f"{name}={brief(value)} is not valid: {rule}")


def brief(value: Any) -> str:
    """The value for a message: on one line, and never a whole array."""
    if math.prod(getattr(value, "shape", ()) if not isinstance(value, type) else ()) > 8:
        return f"<{type(value).__name__} of shape {tuple(value.shape)}>"
    short = reprlib.Repr()
    short.maxother = short.maxstring = 60
    short.maxlevel = 2
    short.maxlist = 8
    short.maxtuple = 8
    return textwrap.shorten(short.repr(value), 120, placeholder=" ...")


def is_integer(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iu"
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def integer(name: str, value: Any, minimum: int, hint: str = "") -> int:
    if not is_integer(value) or value < minimum:
        raise refuse(name, value, f"it must be an integer of at least {minimum}. {hint}".rstrip())
    return int(value)


def real(name: str, value: Any, interval: str, hint: str = "") -> float:
    """A number in `interval`, which is written like ``"(0, 1]"``."""
    low, high = map(float, interval[1:-1].split(","))
    given = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    number = float(given) if isinstance(given, Real) and not isinstance(given, bool) else math.nan
    above = number > low or (number == low and interval[0] == "[")
    below = number < high or (number == high and interval[-1] == "]")
    if not (above and below):
        raise refuse(name, value, f"it must be a number in {interval}. {hint}".rstrip())
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refuse(name, value, "it must be True or False.")
    return bool(value)


def centering(value: Any) -> bool | str:
    """True to centre the data, "codes" to centre only the codes, or False."""
    if isinstance(value, str) and value == "codes":
        return value
    if not isinstance(value, bool | np.bool_):
        raise refuse("center", value, "it must be 'codes', True or False.")
    return bool(value)


def verbosity(value: Any) -> bool:
    """A flag, or a level as other estimators take it."""
    if is_integer(value):
        return bool(integer("verbose", value, 0))
    return flag("verbose", value)


def choice(name: str, value: Any, options: Collection[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in options:
        raise refuse(name, value, f"choose one of {', '.join(map(repr, options))}.")
    return value


def omits_nan(nan_policy: Any) -> bool:
    return choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"


def allows_nan(estimator: Any) -> bool:
    """Without a check of its `nan_policy`, since scikit-learn asks for tags before `fit`."""
    policy = getattr(estimator, "nan_policy", None)
    return isinstance(policy, str) and policy == "omit"


def shape(name: str, value: Any) -> Shape:
    entries = value if is_sequence(value) else [value]
    if len(entries) == 0 or not all(is_integer(entry) and entry > 0 for entry in entries):
        raise refuse(name, value, "it must be a tuple of positive integers, such as (8, 8).")
    return tuple(map(int, entries))


def per_axis(name: str, value: Any, ndim: int, check: Callable[[Any], Entry]) -> tuple[Entry, ...]:
    """One checked entry for each axis, from one for all or a sequence of them."""
    if not is_sequence(value):
        return (check(value),) * ndim
    if len(value) != ndim:
        remedy = "Pass one entry per axis, or a single one for all."
        if len(value) == ndim - 1:
            entries = ", ".join(repr(check(entry)) for entry in value)
            remedy = f"To leave it whole, pass {name}=(None, {entries})."
        elif ndim == 2:
            remedy += " If the rows of X are flattened tensors, pass sample_shape."
        raise ParameterError(
            f"{name} has {len(value)} entries but X has {ndim} axes; axis 0 is the samples. "
            f"{remedy}"
        )
    return tuple(check(entry) for entry in value)


def sizes(name: str, value: Any, ndim: int) -> tuple[int | None, ...]:
    """A positive integer or None for each axis."""
    return per_axis(name, value, ndim, lambda n: None if n is None else integer(name, n, 1))


def tucker_rank(value: Any, ndim: int) -> tuple[int | str | None, ...]:
    def check(entry: Any) -> int | str | None:
        if entry is None or is_auto(entry):
            return entry
        if isinstance(entry, float | np.floating):
            hint = "A share of the variance is for all axes together: pass rank=0.9, or max_error."
        else:
            hint = "It may also be None, to leave an axis whole, or 'auto'."
        return integer("rank", entry, 1, hint)

    return per_axis("rank", value, ndim, check)


def seed(value: Any) -> Any:
    if value is None or isinstance(value, np.random.Generator | np.random.RandomState):
        return value
    return integer("random_state", value, 0, "It may also be None, a RandomState or a Generator.")


def generator(value: Any) -> np.random.Generator:
    """Return a generator of its own, unless one is given. The global state is never touched."""
    if isinstance(value, np.random.RandomState):
        return np.random.default_rng(value.randint(2**31 - 1, size=4))
    return np.random.default_rng(seed(value))


def axes(name: str, value: Any, ndim: int) -> Shape:
    """One axis or several, counted from 0 and in order."""
    entries = list(value) if is_sequence(value) else [value]
    if not all(is_integer(axis) and -ndim <= axis < ndim for axis in entries):
        raise refuse(name, value, f"X has {ndim} axes. Pass the number of one, or a tuple of them.")
    return tuple(sorted({int(axis) % ndim for axis in entries}))
