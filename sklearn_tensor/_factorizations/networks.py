"""Tensor ring (a train is a ring with a bond of 1) and CP: bases that are not orthogonal."""

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
from scipy.optimize import nnls

from sklearn_tensor._factorizations.base import Factorization
from sklearn_tensor._linalg import dominant_signs, orthonormalize
from sklearn_tensor._tensor import Tensor, kernels, memory, windows
from sklearn_tensor._typing import Array, DType, Window

#: Multiplies samples by the tensors, so many, of which a function makes any window.
CrossPiecewise = Callable[[Callable[[Window], Array], int], Array]


class Network(Factorization):
    """Each sample is its row of `codes`, times `gains`, times the basis.

    `encode` and `decode` work with such rows, unless there is a `code_basis`.
    """

    codes: Array
    gains: Array
    #: In float64. Row j mixes the basis tensors into that of which code j is the coefficient.
    code_basis: Array | None = None

    def _prepare(self, codable: bool) -> None:
        self._whitener = np.empty((self.n_components, 0))
        if codable:
            shape = (self.n_components,) * 2
            memory.check_fits(shape, np.dtype(float), "The normal matrix", "Choose a lower rank.")
            self._whitener = _whitener(self._compact_basis(), self.codes * self.gains, self.dtype)

    @abstractmethod
    def _basis(self, window: Window) -> Array:
        """All basis tensors within ``window[1:]``, as rows in float64."""

    @abstractmethod
    def _compact_basis(self) -> Array:
        """Short rows with the same inner products as the basis tensors, which it never forms."""

    @abstractmethod
    def with_codes(self, codes: Array) -> Self:
        """The same basis with other samples."""

    @abstractmethod
    def lifted(self, factors: Mapping[int, Array]) -> Self:
        """The factorization of this tensor multiplied by a matrix on some axes."""

    def with_code_basis(self, code_basis: Array) -> Self:
        model = copy.copy(self)
        model.code_basis = code_basis
        return model

    def with_stand_ins(self) -> Self:
        model = self.with_codes(_compact(self.codes.T).T.astype(self.dtype))
        model._whitener = self._whitener
        model.code_basis = self.code_basis
        return model

    def nearest_positive(self, codes: Array) -> Array:
        """The non-negative least-squares codes of the samples that have these plain ones."""
        basis = self._compact_basis()
        if self.code_basis is None:
            basis = basis * (self.gains / (self.gains.max() or 1.0))[:, None]
        codes = codes.copy()
        for row in np.flatnonzero((codes < 0).any(axis=1)):
            unit = np.abs(codes[row]).max()
            codes[row] = unit * nnls(basis.T, codes[row] / unit @ basis, maxiter=10_000)[0]
        return codes

    def squared_norm(self) -> float:
        return kernels.sum_of_squares(self.codes * self.gains @ self._compact_basis())

    def encode(self, block: Array, window: Window) -> Array:
        if self._whitener.size == 0:
            return (0 * block.reshape(len(block), -1).sum(axis=1))[:, None] * self.gains
        return self._codes(functools.partial(kernels.cross_piecewise, block, window, 0))

    def codes_of(self, tensor: Tensor) -> Array:
        """`encode` for all samples of a checked tensor, wherever it lives."""
        if self._whitener.size == 0:
            return np.zeros((tensor.shape[0], self.n_components))
        return self._codes(functools.partial(tensor.cross_piecewise, 0))

    def _codes(self, cross_piecewise: CrossPiecewise) -> Array:
        # Orthonormal before it meets the data, so that float32 data loses no more digits.
        coefficients = self._products(self._whitener.T, cross_piecewise) @ self._whitener.T
        if self.code_basis is not None:
            return coefficients
        return coefficients / np.where(self.gains > 0, self.gains, np.inf)

    def _products(self, mixing: Array, cross_piecewise: CrossPiecewise) -> Array:
        """Return the inner products of the samples with these mixtures of the basis tensors."""

        def mixtures(part: Window) -> Array:
            return (mixing @ self._basis(part)).reshape(windows.extent(part))

        return cross_piecewise(mixtures, len(mixing))

    def decode(self, codes: Array, window: Window) -> Array:
        if self.code_basis is None:
            return self._combine(codes * self.gains, None, codes.dtype, window)
        return self._combine(codes, self.code_basis, codes.dtype, window)

    def _combine(self, weights: Array, mixing: Array | None, dtype: DType, window: Window) -> Array:
        """Return the weighted sums of the basis tensors, or of their mixtures."""
        count = len(weights)
        result = np.empty((count, *windows.extent(window[1:])), dtype)
        shape = (self.n_components, *result.shape[1:])
        weights = weights.astype(dtype, copy=False)
        origin = (slice(0, self.n_components), *window[1:])
        parts = windows.split(shape, windows.CACHE_ENTRIES, whole=[0])
        for part in parts:
            basis = self._basis(windows.shifted(part, origin))
            basis = (basis if mixing is None else mixing @ basis).astype(dtype, copy=False)
            if len(parts) == 1:
                np.matmul(weights, basis, out=result.reshape(count, basis.shape[1]))
            else:
                target = result[:, *part[1:]]
                target[...] = (weights @ basis).reshape(target.shape)
        return result

    def expand(self, window: Window, samples: slice | Array | None = None) -> Array:
        codes = self.codes[window[0] if samples is None else samples]
        return self._combine(codes * self.gains, None, codes.dtype, window)


class Ring(Network):
    """Core n has shape (left bond, length of axis n, right bond)."""

    def __init__(self, cores: Sequence[Array], *, codable: bool = False) -> None:
        self.cores = [np.ascontiguousarray(core) for core in cores]
        self.shape = tuple(core.shape[1] for core in cores)
        self.dtype = cores[0].dtype
        self.codes = cores[0].transpose(1, 0, 2).reshape(self.shape[0], -1)
        self.n_components = self.codes.shape[1]
        self.gains = np.ones(self.n_components)
        self._prepare(codable)

    @property
    def arrays(self) -> dict[str, Array]:
        return {f"core_{axis}": core for axis, core in enumerate(self.cores)}

    @property
    def multilinear_rank(self) -> tuple[int, ...]:
        return tuple(core.shape[0] * core.shape[2] for core in self.cores)

    def _basis(self, window: Window) -> Array:
        pairs = zip(self.cores[1:], window[1:], strict=True)
        return as_basis(
            functools.reduce(merge, [core[:, part].astype(float) for core, part in pairs])
        )

    def _compact_basis(self) -> Array:
        def compact(core: Array) -> Array:
            slices = _compact(core.transpose(0, 2, 1).reshape(-1, core.shape[1]))
            return slices.reshape(len(core), core.shape[2], -1).transpose(0, 2, 1)

        cores = map(compact, self.cores[1:])
        return as_basis(functools.reduce(lambda chain, core: compact(merge(chain, core)), cores))

    def _codes(self, cross_piecewise: CrossPiecewise) -> Array:
        if self.code_basis is None:
            return super()._codes(cross_piecewise)
        return self._products(self.code_basis, cross_piecewise)

    def with_principal_codes(self) -> Self:
        """Return the ring with an orthonormal basis for its codes, by falling variance.

        If the subspace has fewer dimensions than there are codes, the last are always 0.
        """
        rank = self._whitener.shape[1]
        code_basis = np.zeros((self.n_components,) * 2)
        if rank:
            basis = self._compact_basis()
            codes = self.codes.astype(float) / (np.abs(self.codes).max() or 1.0)
            coordinates = codes @ basis @ (basis.T @ self._whitener)
            rotation = np.linalg.svd(_compact((coordinates - coordinates.mean(axis=0)).T))[0]
            rotation *= dominant_signs(coordinates @ rotation)
            code_basis[:rank] = (self._whitener @ rotation).T
        return self.with_orthonormal_basis(code_basis)

    def with_orthonormal_basis(self, code_basis: Array) -> Self:
        """Return the ring with this basis for its codes, made orthonormal in its order."""
        rank = int(code_basis.any(axis=1).sum())
        rows = code_basis[:rank] @ self._compact_basis()
        triangle = rows @ orthonormalize(rows.T)
        exact = np.zeros_like(code_basis)
        exact[:rank] = np.linalg.solve(triangle, code_basis[:rank])
        return self.with_code_basis(exact)

    def with_codes(self, codes: Array) -> Self:
        left, _, right = self.cores[0].shape
        return type(self)([codes.reshape(-1, left, right).transpose(1, 0, 2), *self.cores[1:]])

    def lifted(self, factors: Mapping[int, Array]) -> Self:
        return type(self)([factors[a] @ c if a in factors else c for a, c in enumerate(self.cores)])

    def cast(self, scale: float, dtype: DType) -> Self:
        cores = [self.cores[0].astype(float) / scale, *self.cores[1:]]
        return type(self)([core.astype(dtype) for core in cores], codable=True)


class CP(Network):
    """A weighted sum of outer products of the factors' columns."""

    def __init__(
        self,
        weights: Array,
        factors: Sequence[Array],
        *,
        codable: bool = False,
        signed: Sequence[int] | None = None,
        keeps_order: bool = False,
    ) -> None:
        """`cast` may turn the sign only on the `signed` axes; by default, on all."""
        self._signed = range(len(factors)) if signed is None else signed
        self._keeps_order = keeps_order
        self.weights = weights
        self.factors = [np.ascontiguousarray(factor) for factor in factors]
        self.shape = tuple(len(factor) for factor in factors)
        self.dtype = weights.dtype
        self.codes = self.factors[0]
        self.n_components = len(weights)
        self.gains = weights.astype(float)
        self._prepare(codable)

    @property
    def arrays(self) -> dict[str, Array]:
        return {"weights": self.weights, **{f"factor_{a}": f for a, f in enumerate(self.factors)}}

    @property
    def multilinear_rank(self) -> tuple[int, ...]:
        return (self.n_components,) * len(self.shape)

    def _basis(self, window: Window) -> Array:
        pairs = zip(self.factors[1:], window[1:], strict=True)
        return khatri_rao([factor[part].astype(float) for factor, part in pairs])

    def _compact_basis(self) -> Array:
        rows = (_compact(factor.T) for factor in self.factors[1:])
        return functools.reduce(lambda left, right: _compact(khatri_rao([left.T, right.T])), rows)

    def with_amounts_as_codes(self) -> Self:
        """Return the model whose codes are the coefficients of components of norm 1."""
        return self.with_code_basis(np.eye(self.n_components))

    def with_codes(self, codes: Array) -> Self:
        return type(self)(self.weights, [codes, *self.factors[1:]])

    def lifted(self, factors: Mapping[int, Array]) -> Self:
        lifted = [factors[a] @ f if a in factors else f for a, f in enumerate(self.factors)]
        return type(self)(self.weights, lifted)

    def cast(self, scale: float, dtype: DType) -> Self:
        """Also gives the columns unit length and a positive sum, and puts the heaviest first."""
        norms = [np.linalg.norm(factor.astype(float), axis=0) for factor in self.factors]
        weights = self.gains * np.prod(norms, axis=0) / scale
        order = slice(None) if self._keeps_order else np.argsort(-weights, kind="stable")
        signs = np.ones((len(norms), len(weights)))
        for axis in self._signed[1:]:  # The first takes the sign that is left.
            signs[axis] = _signs(self.factors[axis])
            signs[self._signed[0]] *= signs[axis]
        factors = [
            (factor * sign / np.where(norm > 0, norm, 1.0))[:, order].astype(dtype)
            for factor, sign, norm in zip(self.factors, signs, norms, strict=True)
        ]
        return type(self)(weights[order].astype(dtype), factors, codable=True)


def _signs(factor: Array) -> Array:
    """Of each column's sum; where that is only rounding, of its largest entry."""
    sums = factor.sum(axis=0)
    is_clear = np.abs(sums) > 1e-6 * np.abs(factor).sum(axis=0)
    return np.where(is_clear, np.sign(sums), dominant_signs(factor))


def merge(left: Array, right: Array) -> Array:
    """Two neighbouring ring cores as one, with their axes flattened in C order."""
    product = left.reshape(-1, left.shape[2]) @ right.reshape(len(right), -1)
    return product.reshape(len(left), -1, right.shape[2])


def as_basis(chain: Array) -> Array:
    """The merged other cores, as one row per (left, right) bond pair of the missing core."""
    return chain.transpose(2, 0, 1).reshape(-1, chain.shape[1])


def _whitener(basis: Array, codes: Array, dtype: DType) -> Array:
    """W such that ``Wᵀ basis`` is orthonormal, without directions too weak for `dtype`."""
    eps = float(np.finfo(dtype).eps)
    # Each code is rounded on its own, so a short row is no weak one, within reason.
    norms = np.linalg.norm(basis, axis=1, keepdims=True)
    norms = np.maximum(norms, math.sqrt(np.finfo(float).eps / eps) * (norms.max() or 1.0))
    vectors, values, _ = np.linalg.svd(basis / norms, full_matrices=False)
    # A weak direction needs codes so large that rounding them shows. It stays only if the
    # training samples would lose more without it.
    used = values * np.abs(codes @ (norms * vectors)).max(axis=0)
    needed = (used > math.sqrt(eps) / 10 * used.max()) & (values > 100 * eps * values[0])
    kept = needed | (values > math.sqrt(eps) * values[0])
    return vectors[:, kept] / values[kept] / norms


def _compact(rows: Array) -> Array:
    """Rows with the same inner products, and no more columns than rows."""
    return np.transpose(np.linalg.qr(rows.T.astype(float), mode="r"))


def khatri_rao(factors: Sequence[Array]) -> Array:
    """Row r is the flattened outer product of the factors' columns r."""
    rows = factors[-1].T
    for factor in reversed(factors[:-1]):
        rows = (factor.T[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
    return rows
