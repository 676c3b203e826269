"""The paper's Algorithm 3: compress by Tucker, decompose the core, lift the result."""

from collections.abc import Callable

import numpy as np

from sklearn_tensor._factorizations import Network
from sklearn_tensor._solvers import executor
from sklearn_tensor._solvers.draft import ordered, squared_error
from sklearn_tensor._solvers.plan import Plan
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

#: Decomposes a tensor. Returns the model and its squared error after each sweep, if any.
Solver = Callable[[Tensor], tuple[Network, list[float]]]
#: `through_tucker`, or its like, with all that is particular to a network bound already.
Method = Callable[[Tensor, Plan | None, bool], tuple[Network, float, list[float]]]


def through_tucker(
    solve: Solver, rng: np.random.Generator, tensor: Tensor, compression: Plan | None, refine: bool
) -> tuple[Network, float, list[float]]:
    """The model, its squared error, and that after each sweep of the solver."""
    core, factors = compressed(tensor, compression, rng)
    model, errors = solve(core)
    model = model.lifted(factors)
    if refine:
        basis = model.finished(1.0, np.dtype(np.float64))
        codes = basis.codes_of(tensor)
        model = basis.with_codes(codes.astype(np.float64))
    total = tensor.squared_norm()
    lost = max(total - core.squared_norm(), 0.0)
    # The last step of either path is an orthogonal projection.
    error = squared_error(tensor, model, total - model.squared_norm())
    return model, error, [lost + inner for inner in errors]


def compressed(
    tensor: Tensor, compression: Plan | None, rng: np.random.Generator
) -> tuple[Tensor, dict[int, Array]]:
    """The core, and the factors of the axes that have shrunk."""
    if compression is None:
        return tensor, {}
    # In a fixed order and sign, so that rounding cannot change where the solver starts.
    model, _ = ordered(tensor, executor.algorithm_2(tensor, compression, rng))
    factors = {axis: factor for axis, factor in enumerate(model.factors) if factor is not None}
    return Tensor.of(model.core.astype(np.float64)), factors
