"""The Tucker form: a core, and an orthonormal factor for each axis that is not whole."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from sklearn_tensor._factorizations.base import Factorization
from sklearn_tensor._linalg import dominant_signs, eigh_descending, orthonormalize
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, DType, Window


class Tucker(Factorization):
    """It encodes once it is `with_basis`; until then it only expands."""

    #: What `with_basis` was given. Pickles of release 0.1 lack it.
    rotation: Array | None = None

    def __init__(self, core: Array, factors: Sequence[Array | None]) -> None:
        self.core = np.ascontiguousarray(core)
        self.factors = list(factors)
        self.dtype = core.dtype
        self.shape = tuple(
            rank if factor is None else len(factor)
            for rank, factor in zip(core.shape, factors, strict=True)
        )
        whole_samples = factors[0] is None
        self.n_components = math.prod(core.shape[1:]) if whole_samples else len(core)
        self._directions: Array | None = None

    @property
    def directions(self) -> Array | None:
        """The core of each basis tensor; None if the sample axis is whole."""
        return self._directions

    def with_basis(self, rotation: Array | None, last: Array | None = None) -> Self:
        """The same tensor, with the basis of its codes.

        That is the core's slices, mixed by `rotation` and made orthonormal in their order.
        `last` takes the place of the final ones, which the core may not determine.
        """
        model = type(self)(self.core, self.factors)
        if self.factors[0] is not None:
            rows = _slices(self.core) if rotation is None else rotation.T @ _slices(self.core)
            if last is not None:
                rows[-len(last) :] = last.reshape(len(last), -1)
            basis = np.ascontiguousarray(orthonormalize(rows.T).T, self.dtype)
            model.rotation, model._directions = rotation, basis.reshape(self.core.shape)
        return model

    def principal_rotation(self, always: bool = False) -> Array | None:
        """What makes the core's slices orthogonal, strongest first; None if they are already."""
        if self.factors[0] is None:
            return None
        rows = _slices(self.core)
        gram = rows @ rows.T
        excess = gram - np.diag(np.sort(np.diag(gram))[::-1])
        if not always and np.abs(excess).max() <= 100 * np.finfo(self.dtype).eps * gram[0, 0]:
            return None
        rotation = eigh_descending(gram)[1]
        return rotation * dominant_signs(rotation)

    def own_codes(self) -> Array:
        """Return the codes of the tensor's own samples."""
        slices = self.core.reshape(len(self.core), -1)
        if self._directions is None:
            return slices
        return self.factors[0] @ (slices @ self._directions.reshape(len(slices), -1).T)

    def code_norms(self) -> Array:
        """The norm of each column of the tensor's own codes."""
        codes = _slices(self.core)
        if self._directions is not None:
            codes = codes @ self._directions.reshape(len(codes), -1).T
        return np.linalg.norm(codes, axis=0) * float(np.abs(self.core).max())

    @property
    def arrays(self) -> dict[str, Array]:
        factors = {f"factor_{axis}": f for axis, f in enumerate(self.factors) if f is not None}
        return {"core": self.core, **factors}

    @property
    def multilinear_rank(self) -> tuple[int | None, ...]:
        return tuple(None if factor is None else factor.shape[1] for factor in self.factors)

    def encode(self, block: Array, window: Window) -> Array:
        rows = {axis: factor.T for axis, factor in self._sample_factors(window).items()}
        cores = kernels.mode_products(block, rows)
        place = self._core_window(window)
        if self._directions is not None:
            return kernels.cross(cores, self._directions[place], 0)
        if rows and cores.shape[1:] == self.core.shape[1:]:
            return cores.reshape(len(block), -1)
        codes = np.zeros((len(block), *self.core.shape[1:]), block.dtype)
        codes[place] = cores
        return codes.reshape(len(block), -1)

    def decode(self, codes: Array, window: Window) -> Array:
        place = self._core_window(window)
        if self._directions is None:
            cores = codes.reshape(len(codes), *self.core.shape[1:])[place]
            return _multiply_out(cores, self._sample_factors(window))
        directions = self._directions[place].astype(codes.dtype, copy=False)
        return _multiply_out(directions, {0: codes, **self._sample_factors(window)})

    def expand(self, window: Window, samples: slice | Array | None = None) -> Array:
        if samples is None:
            samples = window[0]
        core = self.core[self._core_window(window)]
        factors = self._sample_factors(window)
        if self.factors[0] is None:
            return _multiply_out(core[samples], factors)
        return _multiply_out(core, {0: self.factors[0][samples], **factors})

    def with_stand_ins(self) -> Self:
        core = self.core
        first = None
        if self.factors[0] is None:
            core = self.code_norms().reshape(1, *core.shape[1:]).astype(self.dtype)
        else:
            first = np.eye(len(core), dtype=self.dtype)
        model = type(self)(core, [first, *self.factors[1:]])
        model.rotation = self.rotation
        model._directions = self._directions
        return model

    def cast(self, scale: float, dtype: DType) -> Self:
        factors = [None if f is None else np.ascontiguousarray(f, dtype) for f in self.factors]
        model = type(self)((self.core / scale).astype(dtype, copy=False), factors)
        rotation = model.principal_rotation()
        return model.with_basis(None if rotation is None else rotation.astype(dtype))

    def _sample_factors(self, window: Window) -> dict[int, Array]:
        return {
            axis: factor[window[axis]]
            for axis, factor in enumerate(self.factors)
            if axis > 0 and factor is not None
        }

    def _core_window(self, window: Window) -> Window:
        """The part of the core that a window needs: it cuts only the axes left whole."""
        return tuple(
            part if axis > 0 and factor is None else slice(None)
            for axis, (part, factor) in enumerate(zip(window, self.factors, strict=True))
        )


def _multiply_out(core: Array, factors: dict[int, Array]) -> Array:
    """A new array in C order."""
    if factors:
        return np.ascontiguousarray(kernels.mode_products(core, factors))
    return core.copy()


def _slices(core: Array) -> Array:
    """The slices along axis 0, as rows in float64 whose squares cannot overflow."""
    rows = core.reshape(len(core), -1).astype(np.float64)
    rows /= max(rows.max(), -rows.min()) or 1.0
    return rows
