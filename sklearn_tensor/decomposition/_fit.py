"""What a decomposition of a tensor returns, and the steps that all of them take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._missing.kriging import Prior
from sklearn_tensor._solvers.plan import Draw, Plan, Rank, Route, Step
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._tensor.device_tensor import DeviceTensor
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.sparse import SparseTensor
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, DType, Window
from sklearn_tensor._validation.sparse import SparseStorage
from sklearn_tensor.decomposition._coder import with_mean
from sklearn_tensor.decomposition._masks import SeenBasis


@dataclass(frozen=True)
class Fit:
    """A model in the units and the dtype of the data."""

    model: Factorization
    mean: Array | None
    relative_error: float
    #: The estimator's own fitted attributes, such as `plan_`, by name.
    attributes: dict[str, Any] = field(default_factory=dict)
    #: The positions that no sample showed, if any, and the basis outside them.
    mask: Array | None = None
    seen_basis: SeenBasis | None = None

    def expand(self, window: Window) -> Array:
        """Return a window of the approximation of the training tensor."""
        return with_mean(self.model.expand(window), self.mean, window)


@dataclass(frozen=True)
class Filled:
    """What the filling of gaps tells the fit that follows it."""

    rank: Rank
    #: The share of the norm that the observed entries have.
    observed: float
    #: Whether any model predicted hidden entries better than their means did.
    shows_signal: bool = True


@dataclass(frozen=True)
class Summary:
    """What stays of the training samples once they are dropped."""

    n_samples: int
    #: What fills the gaps of new samples, if they may have any.
    prior: Prior | None


def open_tensor(storage: Storage, dtype: DType, center: bool, verbose: bool) -> TensorLike:
    if isinstance(storage, SparseStorage):
        return SparseTensor.open(storage.entries(), dtype, center)
    if storage.computes_on_device(dtype):
        tensor: Tensor = DeviceTensor.checked(storage, dtype)
    else:
        tensor = Tensor.open(storage, dtype, verbose=verbose)
    return tensor.centered() if center else tensor


def relative_error(squared_error: float, tensor: TensorLike) -> float:
    return kernels.ratio(math.sqrt(squared_error), tensor.uncentered_norm())


def cast_model(model: Factorization, tensor: TensorLike, dtype: DType) -> Factorization:
    """Return the model in the units and the dtype of the data."""
    if math.sqrt(tensor.squared_norm()) > float(np.finfo(dtype).max) * tensor.scale:
        raise ValueError(
            f"X is too large for {dtype}: its norm, which the model must hold, overflows. "
            "Divide X by a constant, or convert it to float64."
        )
    return model.cast(tensor.scale, dtype)


class PlanTable(str):
    """Text that shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


def describe(plan: Plan | None, parameters: Mapping[str, object], *notes: str) -> PlanTable:
    """The steps in order, `notes`, and those of the estimator's `parameters` that had no effect."""
    steps = plan.steps if plan else ()
    lines = []
    if plan and steps:
        header = ("axis", "length", "kept", "route", "sketch", "steps", "columns")
        rows = [header, *(_row(step, plan.shape[step.axis]) for step in steps)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += notes
    drawn = [step for step in steps if step.route is not Route.EXACT or step.sample]
    had_effect = {
        "q": any(step.route is not Route.EXACT for step in steps),
        "epsilon": any(step.epsilon for step in steps),
        "sketch_size": drawn or parameters.get("sketch_size") is not None,
        "sampling_rate": any(map(_uses_the_rate, steps)),
        "random_state": drawn,
        "n_refine": plan and not plan.sweeps.skipped_because,
    }
    unused = [name for name, used in had_effect.items() if name in parameters and not used]
    if unused:
        lines.append(f"No effect: {', '.join(unused)}.")
    return PlanTable("\n".join(lines))


def sweeps_note(plan: Plan, made: int) -> str:
    if plan.sweeps.skipped_because:
        return f"Sweeps: none, since {plan.sweeps.skipped_because}."
    return f"Sweeps: {made or 'none'}."


def _uses_the_rate(step: Step) -> bool:
    return step.route is Route.ALTERNATING or (bool(step.sample) and step.draw is Draw.UNIFORM)


def _row(step: Step, length: int) -> tuple[str, ...]:
    steps = "-" if step.route is Route.EXACT else f"{'up to ' if step.epsilon else ''}{step.q}"
    route = step.route.value
    size = step.size or "-"
    columns = f"{step.sample} {step.draw.value}" if step.sample else "all"
    return tuple(map(str, (step.axis, length, step.rank, route, size, steps, columns)))
