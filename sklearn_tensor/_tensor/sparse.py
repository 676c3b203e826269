"""A tensor that is held as its entries that are not zero. Below, A is its unfolding along `axis`.

Shrinking one axis alone would make it dense, so a projection waits until it is small.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_tensor._caching import cached_property
from sklearn_tensor._linalg import eigh_descending
from sklearn_tensor._tensor import kernels, memory
from sklearn_tensor._tensor.tensor import Profile, Tensor
from sklearn_tensor._typing import Array, DType, Shape

# An unfolding is multiplied in parts of about so many entries, which keeps its products small.
_PART = 1 << 15
_FLOAT64 = np.dtype(np.float64)


@dataclass(frozen=True, eq=False)
class Entries:
    """Each position at most once, in C order."""

    shape: Shape
    coords: tuple[Array, ...]
    values: Array
    _fibres: dict[int, list[Any]] = field(default_factory=dict, init=False)

    @classmethod
    def summed(cls, shape: Shape, coords: Sequence[Array], values: Array) -> "Entries":
        order, starts = _grouped(coords, shape)
        sums = np.add.reduceat(values[order].astype(float), starts) if len(order) else np.zeros(0)
        kind = np.int32 if max(*shape, len(order)) < 2**31 else np.int64
        return cls(shape, tuple(each[order[starts]].astype(kind) for each in coords), sums)

    @cached_property
    def mean(self) -> "Entries":
        """The mean sample, with a sample axis of length 1."""
        coords = (np.zeros_like(self.coords[0]), *self.coords[1:])
        return Entries.summed((1, *self.shape[1:]), coords, self.values / self.shape[0])

    def fibres(self, axis: int) -> list[Any]:
        """Aᵀ without its empty rows, as CSR matrices of some rows each."""
        if axis not in self._fibres:
            others = [other for other in range(len(self.shape)) if other != axis]
            order, starts = _grouped(
                [self.coords[a] for a in others], [self.shape[a] for a in others]
            )
            parts = (self.values[order], self.coords[axis][order], np.append(starts, len(order)))
            whole = sparse.csr_matrix(parts, (len(starts), self.shape[axis]))
            step = max(_PART, 4 * self.shape[axis])
            self._fibres[axis] = [whole[at : at + step] for at in range(0, len(starts) or 1, step)]
        return self._fibres[axis]

    def weighted(
        self, rows: Sequence[int], columns: Sequence[int], bases: Mapping[int, Array]
    ) -> Iterator[Any]:
        """A matrix for each choice of one column from each basis, by which its axis is summed."""
        row, height = self._index(rows)
        column, width = self._index(columns)
        matrix = sparse.coo_matrix((self.values, (row, column)), (height, width))
        vectors = [np.ascontiguousarray(basis.T) for basis in bases.values()]
        places = [self.coords[axis].astype(np.intp) for axis in bases]
        weights, taken = np.empty((2, len(self.values)))  # Reused, as new memory is slow.
        for choice in itertools.product(*vectors):
            matrix.data = self.values
            for vector, place in zip(choice, places, strict=True):
                vector.take(place, out=taken, mode="clip")
                matrix.data = np.multiply(matrix.data, taken, out=weights)
            yield matrix

    def _index(self, axes: Sequence[int]) -> tuple[Array, int]:
        lengths = [self.shape[axis] for axis in axes]
        if len(axes) <= 1:
            if axes:
                return (self.coords[axes[0]], lengths[0])
            return (0 * self.coords[0], 1)
        return np.ravel_multi_index([self.coords[a] for a in axes], lengths), math.prod(lengths)


@dataclass(frozen=True, eq=False)
class SparseTensor:
    """The entries, less their mean sample if there is a `mean`, times the transposed `bases`."""

    entries: Entries
    bases: Mapping[int, Array] = field(default_factory=dict)
    #: The entries are the data times `scale`. The mean is in the data's own units.
    scale: float = 1.0
    mean: Array | None = None

    dtype = _FLOAT64
    eps = float(np.finfo(float).eps)

    @classmethod
    def open(cls, entries: Entries, dtype: DType, center: bool) -> "SparseTensor":
        """The user's data, scaled. `dtype` is that of the mean."""
        scale = _scale_of(entries)
        mean = None
        entries = replace(entries, values=entries.values * scale)
        if center:
            memory.check_fits(entries.shape[1:], dtype, "The mean sample", "Drop center=True.")
            mean = np.zeros(entries.shape[1:], dtype)
            mean[entries.mean.coords[1:]] = entries.mean.values / scale
        return cls(entries, scale=scale, mean=mean)

    @property
    def is_centred(self) -> bool:
        return self.mean is not None

    @property
    def shape(self) -> Shape:
        lengths = enumerate(self.entries.shape)
        return tuple(self.bases[a].shape[1] if a in self.bases else n for a, n in lengths)

    @property
    def ndim(self) -> int:
        return len(self.entries.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def profile(self) -> Profile:
        return Profile(self.shape, is_sparse=True)

    def squared_norm(self) -> float:
        if self.bases:  # Only a bound, but all that is asked of it is the scale of the rounding.
            return replace(self, bases={}).squared_norm()
        mean = kernels.sum_of_squares(self.entries.mean.values) if self.is_centred else 0.0
        return max(kernels.sum_of_squares(self.entries.values) - self.entries.shape[0] * mean, 0.0)

    def mean_if_cheap(self) -> None:
        """It would be dense."""

    def uncentered_norm(self) -> float:
        return kernels.norm(self.entries.values)

    def gram(self, axis: int, rotation: Array | None = None) -> Array:
        if set(self.bases) - {axis}:
            return self.dense().gram(axis, rotation)
        basis = self.bases.get(axis)
        basis = basis if rotation is None else rotation if basis is None else basis @ rotation

        def product(entries: Entries) -> Array:
            if basis is None:
                return np.asarray(sum((part.T @ part).toarray() for part in entries.fibres(axis)))
            side = self._centred(basis) if axis == 0 else basis
            halves = (part @ side for part in entries.fibres(axis))
            return np.asarray(sum(half.T @ half for half in halves))

        gram = product(self.entries)
        if not self.is_centred or (axis == 0 and basis is not None):
            return gram
        if axis == 0:
            return self._centred(self._centred(gram).T)
        # A difference may have negative eigenvalues, which no Gram matrix has.
        energies, vectors = eigh_descending(
            gram - self.entries.shape[0] * product(self.entries.mean)
        )
        return vectors * energies @ vectors.T

    def column_gram(self, axis: int, rotation: Array | None = None) -> Array:
        return self.dense().column_gram(axis, rotation)

    def gram_times(self, axis: int, basis: Array) -> Array:
        if self.bases:
            return self.cross(axis, self.project_now({axis: basis}))
        basis = np.ascontiguousarray(self._centred(basis) if axis == 0 else basis)

        def product(entries: Entries) -> Array:
            return np.asarray(sum(part.T @ (part @ basis) for part in entries.fibres(axis)))

        if axis == 0 or not self.is_centred:
            return self._centred(product(self.entries))
        return product(self.entries) - self.entries.shape[0] * product(self.entries.mean)

    def cross(self, axis: int, other: Array) -> Array:
        bases = {a: b for a, b in self._centred_bases().items() if a != axis}
        whole = [a for a in range(self.ndim) if a != axis and a not in bases]
        if 0 in whole:
            other = self._centred(other)
        count = math.prod(basis.shape[1] for basis in bases.values())
        parts = other.transpose(*bases, *whole, axis).reshape(count, -1, other.shape[axis])
        pairs = zip(self.entries.weighted([axis], whole, bases), parts, strict=True)
        total = np.asarray(sum(matrix @ part for matrix, part in pairs))
        if axis == 0:
            total = self._centred(total)
        return self.bases[axis].T @ total if axis in self.bases else total

    def project(self, bases: Mapping[int, Array]) -> "Tensor | SparseTensor":
        joined = {a: self.bases[a] @ b if a in self.bases else b for a, b in bases.items()}
        result = replace(self, bases={**self.bases, **joined})
        if len(result.bases) >= max(self.ndim - 1, 2):
            return result.dense()
        return result

    def project_now(self, bases: Mapping[int, Array]) -> Array:
        if bases:
            return self.project(bases).project_now({})
        remedy = "Choose a lower rank, with fewer axes whole."
        memory.check_fits(self.shape, _FLOAT64, "The shrunken tensor", remedy)
        if len(self.bases) == self.ndim:  # Each axis in the weights multiplies the work.
            rest = dict(self.bases)
            axis = min(rest, key=lambda axis: len(rest[axis]))
            basis = rest.pop(axis)
            return kernels.mode_product(replace(self, bases=rest).project_now({}), basis.T, axis)
        outer = self._centred_bases()
        kept = [axis for axis in range(self.ndim) if axis not in outer]
        # The widest basis takes part in the sparse products, and the others in their weights.
        inner = sorted(outer, key=lambda axis: outer[axis].shape[1])[-1:]
        last = np.ascontiguousarray(outer.pop(inner[0])) if inner else np.ones((1, 1))
        axes = [*outer, *kept, *inner]
        result = np.stack([each @ last for each in self.entries.weighted(kept, inner, outer)])
        result = result.reshape([self.shape[axis] for axis in axes]).transpose(np.argsort(axes))
        return np.ascontiguousarray(self._centred(result) if 0 in kept else result)

    def dense(self) -> Tensor:
        """The same numbers, for work on single entries. It refuses a size beyond the memory."""
        return Tensor.of(self.project_now({}))

    def _centred(self, samples: Array) -> Array:
        """Centring is a projection of the sample axis, so it can be done to the other side."""
        return samples - samples.mean(axis=0) if self.is_centred else samples

    def _centred_bases(self) -> dict[int, Array]:
        return {a: self._centred(basis) if a == 0 else basis for a, basis in self.bases.items()}


def _scale_of(entries: Entries) -> float:
    """A power of two that brings the values near 1, so that their squares stay in range."""
    return 2.0 ** -min(max(math.frexp(np.abs(entries.values).max(initial=0))[1], -1000), 1000)


def _grouped(coords: Sequence[Array], shape: Sequence[int]) -> tuple[Array, Array]:
    """The order that sorts the positions, and where each new one starts in it."""
    key = np.zeros(len(coords[0]), np.int64)
    span = 1
    for each, length in zip(coords, shape, strict=True):
        if span * length >= 2**63:
            key, span = np.unique(key, return_inverse=True)[1], len(key)
        key = key * length + each
        span = span * length
    order = np.argsort(key)
    return order, np.flatnonzero(np.diff(key[order], prepend=-1))
