"""Tucker decomposition without a negative entry."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_tensor._solvers import planner
from sklearn_tensor._solvers.networks.non_negative import fit_non_negative
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import DType, Seed, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition import _components
from sklearn_tensor.decomposition._base import BaseDecomposition
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._fit import Filled, Fit, cast_model, relative_error
from sklearn_tensor.decomposition._network_base import (
    compress_size,
    stopping_rule,
    warn_if_cut_short,
)


class NonNegativeTucker(BaseDecomposition):
    """Tucker decomposition with a non-negative core, factors and codes.

    Choose it for parts that add up, as spectra, counts and pictures do, where the axes need
    different numbers of parts. Negative entries in `X`, as from noise, are no error. A sample's
    codes are its amounts of basis tensors of norm 1, and so in the units of the data.

    Parameters
    ----------
    rank : int or sequence of int, default=3
        One entry per axis of `X`, the sample axis included, or one for all. Each is clipped to the
        length of its axis. The first is the number of codes.
    max_iter : int or "auto", default="auto"
        At most this many sweeps. "auto" allows 100, and up to 3,000 while each still takes 0.01%
        off the error. If it ends while gaining so much, there is a ConvergenceWarning.
    tol : float, default=1e-5
        Stop when the last sweeps have each improved Fit by less than this, on average.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results. NumPy's global state is never used.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    core_ : ndarray
        The core. Its shape is `rank_`.
    factors_ : list of ndarray
        Per axis, columns of unit length, strongest first. They are not orthogonal.
    components_ : ndarray of shape (n_components, ...)
        The parts of which the codes are amounts: non-negative, of norm 1, laid out as samples.
    rank_ : tuple of int
        The rank of each axis.
    n_iter_ : int
        The number of sweeps.
    error_history_ : ndarray of shape (n_iter,)
        The relative error after each of them.
    relative_error_ : float
        ``‖X - reconstruct()‖ / ‖X‖`` on the training data.
    n_components_, sample_shape_, n_parameters_, compression_ratio_, n_features_in_ : various
        As on :class:`RBKITucker`.

    See Also
    --------
    TKCP : With ``positive=True``, the same number of parts on each axis, and usually unique.

    Notes
    -----
    The data is compressed by rBKI to twice the rank plus 5. Each sweep then updates the factors by
    hierarchical alternating least squares (HALS), and the core by projected gradient steps.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import NonNegativeTucker
    >>> codes = NonNegativeTucker((10, 6, 4), random_state=0).fit_transform(load_digits().images)
    >>> codes.shape, bool(codes.min() >= 0)
    ((1797, 10), True)
    """

    center = False
    whiten = False
    nan_policy = "raise"
    components_ = property(_components.basis)
    core_ = property(_components.core)
    factors_ = property(_components.factors)
    rank_ = property(_components.tucker_rank)

    def __init__(
        self,
        rank: Any = 3,
        *,
        max_iter: int | str = "auto",
        tol: float = 1e-5,
        random_state: Seed = None,
        sample_shape: Any = None,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.sample_shape = sample_shape
        self.verbose = verbose

    def _checked_rank(self, shape: Shape) -> Shape:
        hint = "A non-negative model needs a number for each axis."
        rank = parameters.per_axis(
            "rank", self.rank, len(shape), lambda n: parameters.integer("rank", n, 1, hint)
        )
        return tuple(map(min, rank, shape))

    def _check_parameters(self, shape: Shape, dtype: DType) -> None:
        self._checked_rank(shape)
        stopping_rule(self)

    def _decompose(self, tensor: Tensor, dtype: DType, filled: Filled | None) -> Fit:
        rank = self._checked_rank(tensor.shape)
        sizes = planner.feasible_rank(tensor.shape, [compress_size(entry) for entry in rank])
        # Not sequential: with many samples, the partly shrunken tensor is half the size of X.
        options = Options(BLOCK_KRYLOV, q=2)
        plan = planner.plan(tensor.profile(), sizes, options)
        stopping = stopping_rule(self)
        rng = parameters.generator(self.random_state)
        model, error, history = fit_non_negative(tensor, rank, plan, stopping, rng)
        warn_if_cut_short(stopping, history, tensor.squared_norm())
        errors = np.array([relative_error(each, tensor) for each in history])
        attributes = {"error_history_": errors, "n_iter_": len(errors)}
        return Fit(
            cast_model(model, tensor, dtype), None, relative_error(error, tensor), attributes
        )

    def _coder(self) -> Coder:
        return replace(super()._coder(), has_positive_codes=True)

    def _as_tensorly(self, tensorly: Any) -> Any:
        factors = [tensorly.tensor(factor) for factor in self.factors_]
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self.core_), factors))
