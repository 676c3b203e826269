"""The range that fills are kept in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_tensor._tensor import windows
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor._validation import labels, parameters


@dataclass(frozen=True)
class Limits:
    """Each has all axes of the data, of their length or of length 1. None is "not given"."""

    low: Array | None
    high: Array | None

    @classmethod
    def checked(cls, min_value: Any, max_value: Any, X: Any, shape: Shape) -> "Limits":
        min_value = labels.broadcastable(min_value, X, "min_value")
        max_value = labels.broadcastable(max_value, X, "max_value")
        low = _checked("min_value", min_value, shape)
        high = _checked("max_value", max_value, shape)
        if low is not None and high is not None and (low > high).any():
            raise parameters.refuse("min_value", min_value, "it is above max_value. Swap them.")
        return cls(low, high)

    def given(self, has_negatives: bool) -> "Limits":
        """Counts and amounts get no negative fill, unless the user has set that limit."""
        if self.low is not None or has_negatives:
            return self
        return Limits(np.zeros(()), self.high)

    def filled(self, block: Array, fills: Array, window: Window) -> Array:
        """The block, with its gaps taken from `fills` within the limits."""
        for limit, keep in ((self.low, np.maximum), (self.high, np.minimum)):
            if limit is not None:
                fills = keep(fills, windows.of_broadcast(limit, window) if limit.ndim else limit)
        return np.where(np.isnan(block), fills, block).astype(block.dtype, copy=False)


def _checked(name: str, value: Any, shape: Shape) -> Array | None:
    if value is None:
        return None
    limit = np.asarray(value)
    if limit.dtype.kind not in "iuf" or np.isnan(limit).any():
        raise parameters.refuse(name, value, "pass a number, or an array of numbers.")
    padded = (1,) * (len(shape) - limit.ndim) + limit.shape
    if limit.ndim > len(shape) or any(n not in (1, m) for n, m in zip(padded, shape, strict=True)):
        raise parameters.refuse(name, value, f"it must broadcast to the shape {shape}.")
    return limit.reshape(padded).astype(float)
