"""One unfolding of a tensor, as a matrix: its products and leading singular vectors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sklearn_tensor._linalg import eigh_descending, graded_svd, orthonormalize
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._tensor.gaussian import GaussianTensor
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._tensor.windows import replaced
from sklearn_tensor._typing import Array

# The rounding of a Gram matrix does not show in energies above this many epsilons of its trace.
_GRAM_ROUNDING = 1e3


@dataclass(frozen=True)
class Factor:
    """Orthonormal `vectors`, singular `values`, and a way to the tensor as they shrink it."""

    vectors: Array
    values: Array
    shrink: Callable[[], TensorLike]


@dataclass(eq=False)
class Unfolding:
    """The matrix A whose rows are the slices of `tensor` along `axis`.

    If `precise`, products never go through the Gram matrix, which halves the digits.
    """

    tensor: TensorLike
    axis: int
    precise: bool = False
    _gram: Array | None = field(default=None, init=False, repr=False)
    _last_basis: Array | None = field(default=None, init=False, repr=False)
    _last_projection: "Unfolding | None" = field(default=None, init=False, repr=False)

    @property
    def rows(self) -> int:
        return self.tensor.shape[self.axis]

    @property
    def columns(self) -> int:
        return self.tensor.size // self.rows

    @property
    def max_rank(self) -> int:
        return min(self.rows, self.columns)

    def gram_operator(self, through_gram: bool) -> Callable[[Array], Array]:
        """``Q -> A Aᵀ Q``."""
        if self.precise or not through_gram:
            return partial(self.tensor.gram_times, self.axis)
        self._gram = self.tensor.gram(self.axis)
        return partial(np.matmul, self._gram)

    def sketch(self, size: int, rng: np.random.Generator) -> Array:
        """``A Ω`` for a Gaussian Ω of `size` columns."""
        omega = GaussianTensor(replaced(self.tensor.shape, self.axis, size), self.axis, rng)
        return self.tensor.dense().cross_piecewise(self.axis, omega, size)

    def sample(self, count: int | None, run: int, rng: np.random.Generator) -> "Unfolding":
        """Return `count` random columns, in runs of `run` neighbours; all, if that is None."""
        if count is None:
            return self
        chosen = rng.choice(self.columns // run, count // run, replace=False, shuffle=False)
        return self.runs(np.sort(chosen), run)

    def runs(self, numbers: Array, run: int, weights: Array | None = None) -> "Unfolding":
        """Return the runs of columns with these ascending numbers, each times its weight."""
        chosen = (run * numbers[:, None] + np.arange(run)).ravel()
        chosen = chosen[chosen < self.columns]
        if weights is not None:
            weights = np.repeat(weights, run)[: len(chosen)]
        columns = self.tensor.dense().column_sample(self.axis, chosen, weights)
        return replace(self, tensor=columns, axis=0)

    def projected(self, basis: Array) -> "Unfolding":
        """``basisᵀ A``. The last one is kept, for another Ritz step on the same basis."""
        if self._last_projection is None or self._last_basis is not basis:
            self._last_projection = None  # Freed before the next is made.
            self._last_basis = basis
            self._last_projection = Unfolding(self.tensor.project({self.axis: basis}), self.axis)
        return self._last_projection

    def ritz(self, basis: Array, rank: int) -> Factor:
        """The Ritz step: the best `rank` directions in the span of `basis`."""
        if self._gram is not None:
            energies, rotation = eigh_descending(basis.T @ self._gram @ basis)
            return self.factor(basis @ rotation[:, :rank], np.sqrt(energies[:rank]))
        narrow = self.projected(basis)
        within = narrow.exact(rank, self.tensor.squared_norm())
        return replace(within, vectors=basis @ within.vectors)

    def exact(self, rank: int, total: float | None = None) -> Factor:
        """The leading left singular vectors and values, from the smaller Gram matrix.

        `total` is the squared norm of the data, if the tensor is only a projection of it.
        """
        energies, vectors = eigh_descending(self._short_gram())
        values = np.sqrt(energies)
        if not self.is_resolved(energies[:rank], energies.sum() if total is None else total):
            values, vectors = self._sharpened(vectors)
        return self.factor(self._left(vectors[:, :rank]), values[:rank])

    def exact_down_to(self, level: float, count: Callable[[Array, float], int]) -> Factor:
        """As many vectors as `count` makes of all squared singular values, and those values.

        They are accurate down to `level`.
        """
        energies, vectors = eigh_descending(self._short_gram())
        values = np.sqrt(energies)
        total = energies.sum()
        kept = energies[: count(energies, 0.0)]
        blurred = len(kept) < len(energies) and 0 < level < self.tensor.eps * energies[0]
        if blurred or not self.is_resolved(kept, total):
            values, vectors = self._sharpened(vectors)
        return self.factor(self._left(vectors[:, : count(values**2, 0.0)]), values)

    def _short_gram(self, rotation: Array | None = None) -> Array:
        gram = self.tensor.column_gram if self.rows > self.columns else self.tensor.gram
        return gram(self.axis, rotation)

    def _sharpened(self, vectors: Array) -> tuple[Array, Array]:
        """In this basis, weak directions are rows of their own, and keep their digits."""
        values, rotation = graded_svd(self._short_gram(vectors))
        return values, vectors @ rotation

    def _left(self, vectors: Array) -> Array:
        """Left singular vectors, from those of the shorter side."""
        if self.rows <= self.columns:
            return vectors
        others = [n for axis, n in enumerate(self.tensor.shape) if axis != self.axis]
        slices = np.moveaxis(vectors.T.reshape(-1, *others), 0, self.axis)
        return orthonormalize(self.tensor.cross(self.axis, slices))

    def factor(self, vectors: Array, values: Array) -> Factor:
        return Factor(vectors, values, lambda: self.tensor.project({self.axis: vectors}))

    def is_resolved(self, energies: Array, total: float) -> bool:
        """Whether the rounding of a Gram matrix is harmless to these leading eigenpairs.

        It is if they are of similar size, or leave out far more than it blurs.
        """
        similar = energies[-1] >= energies[0] * self.tensor.eps**0.25
        return bool(similar) or self.is_far_from_exact(energies.sum(), total)

    def is_far_from_exact(self, captured: float, total: float) -> bool:
        return bool(total - captured > _GRAM_ROUNDING * self.tensor.eps * total)


def leading_vectors(array: Array, axis: int, most: int) -> tuple[Array, Array]:
    """Up to so many left singular vectors of an array's unfolding, and their values."""
    matrix = Unfolding(Tensor.of(np.ascontiguousarray(array)), axis)
    found = matrix.exact(min(most, matrix.max_rank))
    return found.vectors, found.values
