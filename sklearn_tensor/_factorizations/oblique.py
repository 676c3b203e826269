"""A Tucker form whose factors are not orthogonal, as non-negative ones cannot be."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from sklearn_tensor._factorizations.networks import Network
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, DType, Window


class ObliqueTucker(Network):
    """Basis tensor j is slice j of the core times the other factors, scaled to a norm of 1."""

    def __init__(self, core: Array, factors: Sequence[Array], *, codable: bool = False) -> None:
        self.core = np.ascontiguousarray(core)
        self.factors = [np.ascontiguousarray(factor) for factor in factors]
        self.shape = tuple(len(factor) for factor in factors)
        self.dtype = core.dtype
        self.codes = self.factors[0]
        self.n_components = len(core)
        self.gains = np.array([kernels.norm(row) for row in self._compact(core.astype(float))])
        self.code_basis = np.eye(self.n_components)
        self._prepare(codable)

    @property
    def arrays(self) -> dict[str, Array]:
        return {"core": self.core, **{f"factor_{a}": f for a, f in enumerate(self.factors)}}

    @property
    def multilinear_rank(self) -> tuple[int, ...]:
        return self.core.shape

    def with_codes(self, codes: Array) -> Self:
        return type(self)(self.core, [codes, *self.factors[1:]])

    def lifted(self, factors: Mapping[int, Array]) -> Self:
        lifted = [factors[a] @ f if a in factors else f for a, f in enumerate(self.factors)]
        return type(self)(self.core, lifted)

    def cast(self, scale: float, dtype: DType) -> Self:
        """Also give the columns unit length, and put the strongest first on each axis."""
        norms = [np.linalg.norm(factor, axis=0) for factor in self.factors]
        core = kernels.mode_products(self.core, dict(enumerate(map(np.diag, norms))))
        orders = [np.argsort(-sums, kind="stable") for sums in kernels.slice_sums(core**2)]
        factors = [
            (factor / np.where(norm > 0, norm, 1.0))[:, order].astype(dtype)
            for factor, norm, order in zip(self.factors, norms, orders, strict=True)
        ]
        return type(self)((core[np.ix_(*orders)] / scale).astype(dtype), factors, codable=True)

    def _basis(self, window: Window) -> Array:
        parts = {axis: self.factors[axis][window[axis]] for axis in range(1, len(window))}
        return kernels.mode_products(self._unit_core(), parts).reshape(self.n_components, -1)

    def _compact_basis(self) -> Array:
        return self._compact(self._unit_core())

    def _unit_core(self) -> Array:
        return (self.core.T / np.where(self.gains > 0, self.gains, 1.0)).T

    def _compact(self, core: Array) -> Array:
        factors = enumerate(self.factors[1:], start=1)
        triangles = {axis: np.asarray(np.linalg.qr(f.astype(float), "r")) for axis, f in factors}
        return kernels.mode_products(core, triangles).reshape(len(core), -1)
