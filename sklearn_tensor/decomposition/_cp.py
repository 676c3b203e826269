"""CP, computed on the core of a Tucker decomposition."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_tensor._factorizations import CP
from sklearn_tensor._solvers.networks import constrained, cp, observed
from sklearn_tensor._solvers.networks.constrained import Constraints
from sklearn_tensor._solvers.networks.hierarchical import Method
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, Seed, Shape
from sklearn_tensor._validation import labels, parameters
from sklearn_tensor._warnings import muted, warn
from sklearn_tensor.decomposition import _components
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.decomposition._fit import Fit
from sklearn_tensor.decomposition._gaps import fit_with_gaps, where_observed
from sklearn_tensor.decomposition._network_base import BaseNetwork, stopping_rule

# The second start for data with gaps is a fit of so many sweeps, with zeros in them.
_ROUGH_SWEEPS = 5
# Below this share of the heaviest weight a component is spare: it holds rounding, in any direction.
_SPARE = 1e-6


class TKCP(BaseNetwork):
    """CP decomposition (CANDECOMP/PARAFAC) through Tucker compression.

    Choose it for components that can be read one by one, each a product of one vector
    per axis. A sample's codes are its amounts of the components, each of norm 1, and so in the
    units of the data. For a training sample that is its row of ``factors_[0] * weights_``.

    Parameters
    ----------
    rank : int, default=3
        The number of components. It is clipped to the number that holds any tensor of
        this shape.
    positive : bool or sequence of bool, default=False
        Allow no negative entry in the factors: of all axes, or of those that are True.
    positive_code : bool or "auto", default="auto"
        Whether `transform` gives non-negative least-squares codes. "auto" does if axis 0 is
        `positive`, and True makes that axis positive too.
    fixed_factors : dict, optional
        Known factors, such as pure spectra: from an axis of `X`, other than 0, to a matrix with
        a column for each component. The components keep its order and signs.
    compressor : {"rbki", "gaussian", "power", "rank_revealing", "exact", None}, default="rbki"
        The Tucker step that comes first. None decomposes the full tensor, which is slow.
    compress_size : int or sequence of int, optional
        The Tucker rank of that step; a None entry leaves an axis whole. The default is five
        times the rank at each axis, but at most 20 more than the model can use there.
    sketch_size : int or sequence of int, optional
        The compressor's number of random vectors. The default is `compress_size`.
    q : int, optional
        The compressor's Krylov or power steps. The default is 2, and 0 for "gaussian".
    sampling_rate : float in (0, 1], default=1.0
        The share of an unfolding's columns from which the subspace is built (the paper's ω).
        The factors are still fitted to all the data, but a sample can miss a feature that
        lies in few columns, such as a small bright spot.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results. NumPy's global state is never used.
    max_iter : int or "auto", default="auto"
        At most this many ALS sweeps. "auto" allows 100, and up to 3,000 while each still takes
        0.01% off the error. If it ends while gaining so much, there is a ConvergenceWarning.
    tol : float, default=1e-6
        Stop when the last sweeps have each improved Fit by less than this, on average.
    refine : bool, default=True
        Solve for the samples' coefficients again, against the full data. It costs one pass.
    center : bool or "codes", default=False
        True subtracts the mean sample first, without copying `X`. "codes" decomposes `X` as it
        is, and measures the codes from their training mean. Neither suits positive codes.
    whiten : bool, default=False
        Give the training samples uncorrelated codes of variance 1, which may be negative and are
        no amounts. `inverse_transform` undoes it.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar for each pass over the data.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed, and fits only the others.

    Attributes
    ----------
    weights_ : ndarray of shape (rank,)
        The weight of each component, heaviest first unless a factor is fixed.
    factors_ : list of ndarray
        Per axis, one column of unit length for each component. Its sum is positive,
        except on the first axis that is free to take the sign that is left.
    rank_ : int
        The number of components.
    n_iter_ : int
        The number of sweeps.
    error_history_ : ndarray of shape (n_iter,)
        The relative error after each sweep, before `refine`.
    plan_ : str or None
        A table of what was done on each axis, and of the parameters that had no effect. Its
        text may change. None after :func:`io.load`.
    n_components_ : int
        The length of a sample's code.
    sample_shape_ : tuple of int
        The shape of a sample.
    relative_error_ : float
        ``‖X - reconstruct()‖ / ‖X‖`` on the training data.
    n_parameters_ : int
        The count of numbers in the model, `mean_` included.
    compression_ratio_ : float
        The size of the training data over `n_parameters_`.
    mean_ : ndarray or None
        The mean sample, with ``center=True``.
    code_mean_ : ndarray of shape (n_components,) or None
        What `transform` subtracts from the codes, with ``center="codes"``.
    mask_ : ndarray of bool or None
        The positions that no training sample showed, if any. `transform` ignores them.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    sklearn_tensor.model_selection.rank_curve : Shows how many components there are.
    sklearn_tensor.plotting.plot_factors : Draws them.
    sklearn_tensor.metrics.core_consistency : Whether the rank is too high.
    sklearn_tensor.metrics.factor_congruence : Whether two fits agree.

    Notes
    -----
    Alternating least squares [1]_ runs on a small Tucker core, from several starts. Components that
    cancel each other are fitted again with a ridge, and it warns if a pair remains.

    References
    ----------
    .. [1] T. G. Kolda and B. W. Bader, "Tensor decompositions and applications", SIAM Review
       51(3), 2009.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TKCP
    >>> model = TKCP(rank=5, random_state=0).fit(load_digits().images)
    >>> [factor.shape for factor in model.factors_]
    [(1797, 5), (8, 5), (8, 5)]
    """

    factors_ = property(_components.factors)

    def __init__(
        self,
        rank: Any = 3,
        *,
        positive: Any = False,
        positive_code: bool | str = "auto",
        fixed_factors: Mapping[int, Any] | None = None,
        compressor: str | None = "rbki",
        compress_size: Any = None,
        sketch_size: Any = None,
        q: int | None = None,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
        max_iter: int | str = "auto",
        tol: float = 1e-6,
        refine: bool = True,
        center: bool | str = False,
        whiten: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.positive = positive
        self.positive_code = positive_code
        self.fixed_factors = fixed_factors
        self.compressor = compressor
        self.compress_size = compress_size
        self.sketch_size = sketch_size
        self.q = q
        self.sampling_rate = sampling_rate
        self.random_state = random_state
        self.max_iter = max_iter
        self.tol = tol
        self.refine = refine
        self.center = center
        self.whiten = whiten
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _solver(
        self, shape: Shape, rng: np.random.Generator
    ) -> tuple[Method, list[tuple[int, int]]]:
        constraints = self._constraints(shape)
        rank = self._checked_rank()
        if not constraints.fixed:
            rank = min(rank, math.prod(shape) // max(shape))
        method: Any = cp.fit_compressed
        if constraints.fixed or any(constraints.positive):
            method = partial(constrained.fit_compressed, constraints)
        return partial(method, rank, stopping_rule(self), rng), [(rank, rank)] * len(shape)

    def _checked_rank(self) -> int:
        return parameters.integer("rank", self.rank, 1, "CP has one rank for all axes.")

    def _constraints(self, shape: Shape) -> Constraints:
        flag = partial(parameters.flag, "positive")
        if parameters.is_sequence(self.positive) and len(self.positive) != len(shape):
            rule = f"X has {len(shape)} axes, samples included. Pass a bool for each, or for all."
            raise parameters.refuse("positive", self.positive, rule)
        positive = parameters.per_axis("positive", self.positive, len(shape), flag)
        is_auto = parameters.is_auto(self.positive_code)
        if not is_auto and parameters.flag("positive_code", self.positive_code):
            positive = (True, *positive[1:])
        if positive[0] and self.center:
            rule = "centred samples have no positive codes. Pass center=False, or free axis 0."
            raise parameters.refuse("center", self.center, rule)
        given = {} if self.fixed_factors is None else self.fixed_factors
        axes = range(1, len(shape))
        if not isinstance(given, Mapping) or not all(
            parameters.is_integer(axis) and axis in axes for axis in given
        ):
            rule = f"pass a dict from some of the axes {list(axes)} to their factors."
            raise parameters.refuse("fixed_factors", given, rule)
        fixed = {a: self._checked_factor(given[a], a, shape[a], positive[a]) for a in given}
        return Constraints(positive, fixed)

    def _checked_factor(self, given: Any, axis: int, length: int, positive: bool) -> Array:
        name = f"fixed_factors[{axis}]"
        factor = np.asarray(labels.along(given, self._labels, axis - 1))
        if factor.shape != (length, self._checked_rank()):
            rule = f"it needs the shape {(length, self.rank)}: a row for each entry of that axis, "
            rule += f"and a column for each of the rank={self.rank} components."
        elif factor.dtype.kind not in "biuf" or not np.isfinite(factor).all():
            rule = "its entries must be finite numbers."
        elif not factor.any(axis=0).all():
            rule = "a column of it is all 0. Drop that one, and lower the rank."
        elif positive and (factor < 0).any():
            rule = "it has negative entries on a positive axis. Clip it at 0, or free that axis."
        else:
            factor = factor.astype(float)
            return cp.unit_columns(factor / np.abs(factor).max(axis=0))
        raise parameters.refuse(name, factor, rule)

    def _fit(self, storage: Storage) -> tuple[Fit, Any]:
        fit, mean_sample = super()._fit(storage)
        assert isinstance(fit.model, CP)
        weights = fit.model.weights
        spare = max(_SPARE, math.sqrt(np.finfo(weights.dtype).eps))
        in_use = weights >= spare * weights.max()
        least = cp.least_congruence([factor[:, in_use] for factor in fit.model.factors])
        if least < cp.CANCELLING:
            warn(
                f"Two components nearly cancel each other (congruence {least:.2f}), so they "
                "cannot be read one by one. Choose a lower rank, or pass positive=True."
            )
        return fit, mean_sample

    def _fit_with_gaps(self, array: Array) -> Fit:
        """A filled tensor only gives a start, since no fill can guess a whole missing corner."""
        unit = float(np.nanmax(np.abs(array))) or 1.0
        constraints = self._constraints(array.shape)
        with muted(UserWarning):
            rough = clone(self).set_params(max_iter=_ROUGH_SWEEPS)
            rough.fixed_factors = constraints.fixed
            from_zeros = rough._fit_filled(np.nan_to_num(array), None)
            fit = fit_with_gaps(array, self._request(array.shape), self._fit_filled, refills=False)
        centred = np.subtract(array, 0 if fit.mean is None else fit.mean, dtype=float) / unit
        if not np.nan_to_num(centred).any():
            return fit
        starts = [_as_start(each.model, unit) for each in (fit, from_zeros)]
        factors, errors = observed.polished(centred, starts, constraints, stopping_rule(self))
        model = constraints.model(factors).cast(1 / unit, array.dtype).with_amounts_as_codes()
        history = np.sqrt(errors) / kernels.norm(np.nan_to_num(array) / unit)
        attributes = fit.attributes | {"error_history_": history, "n_iter_": len(errors)}
        return where_observed(replace(fit, model=model, attributes=attributes), array)

    def _coder(self) -> Coder:
        is_positive = self.positive_code
        if parameters.is_auto(is_positive):
            is_positive = np.ravel(self.positive)[0]
        return replace(super()._coder(), has_positive_codes=bool(is_positive))

    def _with_code_basis(self, model: CP) -> CP:
        return model.with_amounts_as_codes()

    @property
    def weights_(self) -> Array:
        return self._model.weights

    @property
    def rank_(self) -> int:
        return len(self._model.weights)

    def _as_tensorly(self, tensorly: Any) -> Any:
        factors = [tensorly.tensor(factor) for factor in self.factors_]
        return tensorly.cp_tensor.CPTensor((tensorly.tensor(self.weights_), factors))


def _as_start(model: Any, unit: float) -> list[Array]:
    factors = [factor.astype(float) for factor in model.factors]
    return [factors[0] * model.weights.astype(float) / unit, *factors[1:]]
