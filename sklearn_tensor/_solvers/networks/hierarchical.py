"""Algorithm 3 with a planned Tucker step, and a last solve for the samples' coefficients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sklearn_tensor._factorizations import Network
from sklearn_tensor._solvers import executor
from sklearn_tensor._solvers.draft import sort_factors, squared_error
from sklearn_tensor._solvers.plan import Plan
from sklearn_tensor._solvers.rbki import Solver, rbki_tucker_ring
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array

#: `fit_compressed`, or its like, with all that is particular to a network bound already.
Method = Callable[[Tensor, Plan | None, bool], tuple[Network, float, list[float]]]


def fit_compressed(
    solve: Solver, rng: np.random.Generator, tensor: Tensor, compression: Plan | None, refine: bool
) -> tuple[Network, float, list[float]]:
    """The model, its squared error, and that after each sweep of the solver."""
    compress = partial(compressed, compression=compression, rng=rng)
    model, errors = rbki_tucker_ring(tensor, compress, solve)
    if refine:
        basis = model.cast(1.0, np.dtype(np.float64))
        codes = basis.codes_of(tensor)
        model = basis.with_codes(codes.astype(np.float64))
    total = tensor.squared_norm()
    # The last step of either path is an orthogonal projection.
    error = squared_error(tensor, model, total - model.squared_norm())
    return model, error, errors


def compressed(
    tensor: Tensor, compression: Plan | None, rng: np.random.Generator
) -> tuple[Tensor, dict[int, Array]]:
    """The core, and the factors of the axes that have shrunk."""
    if compression is None:
        return tensor, {}
    draft, _ = executor.execute(tensor, compression, rng)
    # In a fixed order and sign, so that rounding cannot change where the solver starts.
    model, _ = sort_factors(tensor, draft)
    factors = {axis: factor for axis, factor in enumerate(model.factors) if factor is not None}
    return Tensor.of(model.core.astype(np.float64)), factors
