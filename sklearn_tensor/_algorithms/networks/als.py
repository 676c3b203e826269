"""The outer loop of alternating least squares, shared by the ring and CP."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tqdm.auto import tqdm

from sklearn_tensor._linalg import whiten
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

State = TypeVar("State")

# Sweeps that each start gets before the best of them goes on alone.
_HEAT = 10


@dataclass(frozen=True)
class Stopping:
    max_iter: int
    tol: float
    verbose: bool = False


def least_squares(right_side: Array, normal: Array) -> Array:
    """The minimum-norm solution of ``X normal = right_side``.

    A generous rank makes the normal matrix singular, so Cholesky would not do.
    """
    whitener = whiten(normal)
    return right_side @ whitener @ whitener.T


def best_run(
    tensor: Tensor,
    starts: Sequence[State],
    sweep: Callable[[Tensor, State], tuple[State, float]],
    stopping: Stopping,
) -> tuple[State, list[float]]:
    """Sweep until Fit settles. Returns the state, and its squared error after each sweep.

    `sweep` returns the next state and its squared norm.
    """
    total = tensor.squared_norm()

    def run(state: State, errors: list[float], limit: int) -> tuple[State, list[float]]:
        while len(errors) < limit and not _has_settled(errors, stopping.tol * math.sqrt(total)):
            state, captured = sweep(tensor, state)
            errors.append(max(total - captured, 0.0))
            if bar is not None:
                bar.update()
        return state, errors

    bar = tqdm(desc="ALS", unit="sweep") if stopping.verbose else None
    try:
        heats = [run(start, [], min(_HEAT, stopping.max_iter)) for start in starts]
        return run(*min(heats, key=lambda heat: heat[1][-1]), stopping.max_iter)
    finally:
        if bar is not None:
            bar.close()


def _has_settled(errors: list[float], change: float) -> bool:
    return len(errors) > 1 and math.sqrt(errors[-2]) - math.sqrt(errors[-1]) <= change
