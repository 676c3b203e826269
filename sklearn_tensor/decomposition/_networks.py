"""Tensor ring and train, each computed on the core of a Tucker decomposition."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from sklearn_tensor._factorizations import Network, Ring
from sklearn_tensor._solvers.networks import ring
from sklearn_tensor._solvers.networks.hierarchical import Method, fit_compressed
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Seed, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition import _components
from sklearn_tensor.decomposition._network_base import BaseNetwork, stopping_rule


class TKTensorRing(BaseNetwork):
    """Tensor ring decomposition through Tucker compression (the paper's rBKI-TK-TR).

    Choose it to compress: its size grows with the sum of the axes' lengths, and it has
    no dense core. A sample's codes are its coordinates in an orthonormal basis of the ring's
    subspace, by falling variance. There are as many as its slice of the first core has entries.

    Parameters
    ----------
    rank : int or sequence of int, default=3
        Entry n is the bond on the left of core n. TensorLy's closed list, which repeats
        the first entry at the end, is accepted too. Bonds that the data cannot use are
        clipped, and `rank_` tells.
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
    solver : {"als", "svd"}, default="als"
        Alternating least squares, or one round of SVDs, which is faster and less accurate.
    max_iter : int or "auto", default="auto"
        At most this many ALS sweeps. "auto" allows 100, and up to 3,000 while each still takes
        0.01% off the error. If it ends while gaining so much, there is a ConvergenceWarning.
    tol : float, default=1e-6
        Stop when the last sweeps have each improved Fit by less than this, on average.
    refine : bool, default=True
        Solve for the samples' coefficients again, against the full data. It costs one pass.
    center : "codes" or bool, default="codes"
        "codes" decomposes `X` as it is, and measures the codes from their training mean. True
        subtracts the mean sample first, as PCA does, without copying `X`. False does neither.
    whiten : bool, default=False
        Give the training samples uncorrelated codes of variance 1. `inverse_transform` undoes it.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar for each pass over the data.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed. Errors and scores leave them out.

    Attributes
    ----------
    cores_ : list of ndarray
        Core n has shape (bond n, length of axis n, bond n + 1).
    rank_ : tuple of int
        The bond on the left of each core.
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
    TKTensorTrain : A ring with one bond of 1, which needs no iteration.

    Notes
    -----
    The ring [2]_ is fitted to a Tucker core, as in Algorithm 3 of [1]_.

    References
    ----------
    .. [1] Y. Qiu, W. Sun, G. Zhou and Q. Zhao, "Towards Efficient and Accurate Approximation:
       Tensor Decomposition Based on Randomized Block Krylov Iteration".
    .. [2] Q. Zhao, G. Zhou, S. Xie, L. Zhang and A. Cichocki, "Tensor ring decomposition", 2016.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TKTensorRing
    >>> model = TKTensorRing(rank=(3, 4, 4), random_state=0).fit(load_digits().images)
    >>> [core.shape for core in model.cores_]
    [(3, 1797, 4), (4, 8, 4), (4, 8, 3)]
    """

    cores_ = property(_components.cores)

    def __init__(
        self,
        rank: Any = 3,
        *,
        compressor: str | None = "rbki",
        compress_size: Any = None,
        sketch_size: Any = None,
        q: int | None = None,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
        solver: str = "als",
        max_iter: int | str = "auto",
        tol: float = 1e-6,
        refine: bool = True,
        center: bool | str = "codes",
        whiten: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.compressor = compressor
        self.compress_size = compress_size
        self.sketch_size = sketch_size
        self.q = q
        self.sampling_rate = sampling_rate
        self.random_state = random_state
        self.solver = solver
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
        bonds = _bonds(self.rank, len(shape))
        if len(bonds) == len(shape) + 1 and bonds[0] == bonds[-1]:
            bonds = bonds[:-1]
        if len(bonds) != len(shape):
            rule = f"X has {len(shape)} axes, samples included. Pass one bond for each, or a list "
            raise parameters.refuse("rank", self.rank, rule + "that repeats the first at its end.")
        solver = parameters.choice("solver", self.solver, ("als", "svd"))
        stopping = stopping_rule(self)
        restarts = self.compressor is not None

        def solve(core: Tensor) -> tuple[Network, list[float]]:
            if solver == "svd":
                return _by_svd(core, bonds)
            return ring.ring_als(
                core, ring.feasible_bonds(core.shape, bonds), stopping, rng, restarts
            )

        return partial(fit_compressed, solve, rng), _widths(shape, bonds)

    def _with_code_basis(self, model: Ring) -> Ring:
        return model.with_principal_codes()

    @property
    def rank_(self) -> tuple[int, ...]:
        return tuple(len(core) for core in self._model.cores)

    def _as_tensorly(self, tensorly: Any) -> Any:
        return tensorly.tr_tensor.TRTensor([tensorly.tensor(core) for core in self.cores_])


class TKTensorTrain(BaseNetwork):
    """Tensor train decomposition through Tucker compression.

    Choose it over the ring for a result without iteration. Its basis is orthonormal, and a
    sample's code is its row of the first core, less `code_mean_`.

    Parameters
    ----------
    rank : int or sequence of int, default=3
        The bonds between neighbouring cores: one fewer than `X` has axes. TensorLy's
        list, with a 1 at each end, is accepted too. Bonds that the data cannot use are
        clipped, and `rank_` tells.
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
    refine : bool, default=True
        Solve for the samples' coefficients again, against the full data. It costs one pass.
    center : "codes" or bool, default="codes"
        "codes" decomposes `X` as it is, and measures the codes from their training mean. True
        subtracts the mean sample first, as PCA does, without copying `X`. False does neither.
    whiten : bool, default=False
        Give the training samples uncorrelated codes of variance 1. `inverse_transform` undoes it.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar for each pass over the data.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed. Errors and scores leave them out.

    Attributes
    ----------
    cores_ : list of ndarray
        Core n has shape (left bond, length of axis n, right bond); the outer bonds are 1.
    rank_ : tuple of int
        The inner bonds.
    components_ : ndarray of shape (n_components, ...)
        The orthonormal basis, laid out as the samples are. It is expanded on each access.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        As on ``PCA``. With ``center=False`` they count the sum of squares about 0.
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
    TKTensorRing : Often smaller at the same error, but iterative.

    References
    ----------
    .. [1] I. V. Oseledets, "Tensor-train decomposition", SIAM Journal on Scientific Computing
       33(5), 2011.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TKTensorTrain
    >>> TKTensorTrain(rank=(12, 5), random_state=0).fit_transform(load_digits().images).shape
    (1797, 12)
    """

    _iterates = False
    cores_ = property(_components.cores)
    components_ = property(_components.basis)
    explained_variance_ = property(_components.variances)
    explained_variance_ratio_ = property(_components.variance_ratios)

    def __init__(
        self,
        rank: Any = 3,
        *,
        compressor: str | None = "rbki",
        compress_size: Any = None,
        sketch_size: Any = None,
        q: int | None = None,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
        refine: bool = True,
        center: bool | str = "codes",
        whiten: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.compressor = compressor
        self.compress_size = compress_size
        self.sketch_size = sketch_size
        self.q = q
        self.sampling_rate = sampling_rate
        self.random_state = random_state
        self.refine = refine
        self.center = center
        self.whiten = whiten
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _solver(
        self, shape: Shape, rng: np.random.Generator
    ) -> tuple[Method, list[tuple[int, int]]]:
        inner = _bonds(self.rank, len(shape) - 1)
        if len(inner) == len(shape) + 1 and inner[0] == inner[-1] == 1:
            inner = inner[1:-1]
        if len(inner) != len(shape) - 1:
            rule = f"X has {len(shape)} axes, samples included. Pass the {len(shape) - 1} bonds "
            raise parameters.refuse(
                "rank", self.rank, rule + "between them, or add a 1 at each end."
            )
        bonds = (1, *inner)
        return partial(fit_compressed, partial(_by_svd, bonds=bonds), rng), _widths(shape, bonds)

    @property
    def rank_(self) -> tuple[int, ...]:
        return tuple(len(core) for core in self._model.cores[1:])

    def _as_tensorly(self, tensorly: Any) -> Any:
        return tensorly.tt_tensor.TTTensor([tensorly.tensor(core) for core in self.cores_])


def _bonds(rank: Any, count: int) -> Shape:
    entries = rank if parameters.is_sequence(rank) else [rank] * count
    hint = "Only the Tucker estimators take 'auto', None or max_error."
    return tuple(parameters.integer("rank", entry, 1, hint) for entry in entries)


def _widths(shape: Shape, bonds: Shape) -> list[tuple[int, int]]:
    bonds = ring.feasible_bonds(shape, bonds)
    pairs = zip(bonds, (*bonds[1:], bonds[0]), strict=True)
    return [(max(left, right), left * right) for left, right in pairs]


def _by_svd(core: Tensor, bonds: Shape) -> tuple[Network, list[float]]:
    model = ring.ring_svd(core, ring.feasible_bonds(core.shape, bonds))
    return model, [max(core.squared_norm() - model.squared_norm(), 0.0)]
