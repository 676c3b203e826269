"""What a Tucker fit is asked for: a rank, a rank to be chosen, or a bound on the error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_tensor._solvers import planner
from sklearn_tensor._solvers.plan import Rank
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._fit import Filled
from sklearn_tensor.exceptions import NoiseWarning

# The smallest max_error that each precision can promise.
_FLOAT32_LIMIT = 1e-5
_FLOAT64_LIMIT = 1e-14


@dataclass(frozen=True)
class Goal:
    #: The highest rank, and the axes on which the rank is to be chosen.
    caps: Rank
    free: list[int]
    #: The share of the sum of squares to keep.
    share: float | None
    max_error: float | None

    @classmethod
    def checked(cls, rank: Any, max_error: Any, shape: Shape) -> "Goal":
        share = None
        if isinstance(rank, float | np.floating):
            hint = "A float is the share of the variance to keep; pass an int for a size."
            share = parameters.real("rank", rank, "(0, 1)", hint)
            rank = "auto"
        wanted = parameters.tucker_rank(rank, len(shape))
        free = [axis for axis, entry in enumerate(wanted) if isinstance(entry, str)]
        highest = [n if isinstance(r, str) else r for r, n in zip(wanted, shape, strict=True)]
        return cls(planner.feasible_rank(shape, highest), free, share, _checked_bound(max_error))

    @property
    def is_bounded(self) -> bool:
        return bool(self.max_error or self.share)

    def after(self, filled: Filled, shape: Shape) -> "Goal":
        if self.max_error is not None:  # All of the error may lie on the observed entries.
            return replace(self, max_error=max(self.max_error * filled.observed, _FLOAT64_LIMIT))
        if self.share is not None:
            return self
        if self.free and not filled.shows_signal:
            warn_of_no_signal()
            return replace(self, caps=self.with_free_axes_whole(shape), free=[])
        return replace(self, caps=filled.rank, free=[])

    def with_free_axes_whole(self, shape: Shape) -> Rank:
        rank = [None if axis in self.free else cap for axis, cap in enumerate(self.caps)]
        return planner.feasible_rank(shape, rank)

    def budget(self, tensor: TensorLike) -> float:
        """The squared error that is allowed."""
        budgets = []
        if self.share is not None:
            budgets.append((1 - self.share) * tensor.squared_norm())
        if self.max_error is not None:
            margin = 10 * tensor.eps  # For the rounding of the user's own reconstruction.
            budgets.append(((self.max_error - margin) * tensor.uncentered_norm()) ** 2)
        return min(budgets)

    def least_core(self, shape: Shape) -> list[int]:
        sides = []
        for axis, cap in enumerate(self.caps):
            if cap is None:
                sides.append(shape[axis])
            elif self.max_error or axis in self.free:
                sides.append(1)
            else:
                sides.append(cap)
        return sides


def warn_of_no_signal() -> None:
    warn(
        "Nothing in X varies more than its noise would, as with whitened or independent features, "
        "so rank='auto' left the axes whole. To reduce X, pass a rank, max_error or noise_std.",
        NoiseWarning,
    )


def needs_float64(max_error: Any) -> bool:
    return (_checked_bound(max_error) or 1.0) < _FLOAT32_LIMIT


def _checked_bound(max_error: Any) -> float | None:
    if max_error is None:
        return None
    hint = "It is a relative error: 0.05 is 5%, and rounding rules out less than 1e-14."
    return parameters.real("max_error", max_error, f"[{_FLOAT64_LIMIT}, 1)", hint)
