"""A summary of all samples so far, whose size does not grow with their count."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._linalg import dominant_signs, eigh_descending
from sklearn_tensor._solvers import fit, planner
from sklearn_tensor._solvers.plan import Options, Rank
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._typing import Array

# The summary has this many virtual samples for each component, and at least so many more.
_PER_COMPONENT = 2
_SPARE = 10
# Samples wait until they are as many as those, or if they are small, until they are so many.
_STEP = 100
_STEP_ENTRIES = 1 << 21
_OPTIONS = Options(BLOCK_KRYLOV, q=2, sequential=True, n_refine=1, tol=1e-5)

#: Fills the gaps of a batch. It may revise what the stream had guessed of earlier samples.
Fill = Callable[["Stream", Array], tuple["Stream", Array]]


@dataclass(frozen=True)
class Stream:
    """It is never changed, only replaced."""

    rank: Rank
    center: bool
    #: Samples that are not in the other fields yet. They may have gaps.
    waiting: tuple[Array, ...] = ()
    count: int = 0
    #: In float64; it stays None without `center`.
    mean: Array | None = None
    #: Of the data less its mean.
    norm: float = 0.0
    #: Orthogonal mixtures of the samples, which hold most of that norm.
    virtual: Array | None = None
    #: In their place if the sample axis is whole: each axis's Gram matrix, over the squared norm.
    grams: tuple[Array | None, ...] = ()
    #: The positions that no sample has shown, if any.
    mask: Array | None = None
    #: The mean sample in float64, if `center` is False.
    uncentred_mean: Array | None = None

    @property
    def n_samples(self) -> int:
        return self.count + sum(map(len, self.waiting))

    @property
    def _kept(self) -> int:
        if self.rank[0]:
            return max(_PER_COMPONENT * self.rank[0], self.rank[0] + _SPARE)
        return 1

    def plus(self, batch: Array, fill: Fill) -> "Stream":
        """The result does not depend on how the samples were cut into batches."""
        stream = self
        step = max(self._kept, min(_STEP, _STEP_ENTRIES // batch[0].size))
        while len(batch) >= (room := step - stream.n_samples + stream.count):
            stream = replace(stream, waiting=(*stream.waiting, batch[:room])).settled(fill)
            batch = batch[room:]
        if len(batch):
            return replace(stream, waiting=(*stream.waiting, batch.copy()))
        return stream

    def settled(self, fill: Fill) -> "Stream":
        """With no samples waiting."""
        if not self.waiting:
            return self
        batch = np.concatenate(self.waiting)
        is_unknown = np.asarray(np.isnan(batch).all(axis=0))
        if self.count:
            is_unknown &= self.mask is not None and self.mask
        stream = self
        if self.mask is not None or np.isnan(batch.min()):
            stream, batch = fill(self, batch)
        stream = replace(stream, waiting=(), mask=is_unknown if is_unknown.any() else None)
        return stream._with(batch)

    def _with(self, batch: Array) -> "Stream":
        count = self.count + len(batch)
        own = batch.mean(axis=0, dtype=float)
        earlier = self.mean if self.center else self.uncentred_mean
        shift = own - (own if earlier is None else earlier)
        mean = own - shift * (self.count / count)
        if self.center:
            # The last term accounts for the move of the mean, among the earlier samples too.
            batch -= (own - math.sqrt(self.count / count) * shift).astype(batch.dtype)
            new = replace(self, mean=mean)
        elif self.count and earlier is None:  # An older pickle, whose mean is not known.
            new = self
        else:
            new = replace(self, uncentred_mean=mean)
        norm = math.hypot(self.norm, kernels.norm(batch))
        new = replace(new, count=count, norm=norm)
        if self.rank[0] is None:
            return replace(new, grams=self._grams_with(batch, norm or 1.0))
        stack = batch if self.virtual is None else np.concatenate([self.virtual, batch])
        if len(stack) > self._kept:
            mixtures, _ = leading_vectors(stack / (norm or 1.0), 0, self._kept)
            stack = kernels.mode_product(stack, mixtures.T, 0)
        return replace(new, virtual=stack)

    def _grams_with(self, batch: Array, norm: float) -> tuple[Array | None, ...]:
        batch, earlier = batch / norm, self.grams or (0.0,) * batch.ndim
        return tuple(
            None
            if rank is None or old is None
            else old * (self.norm / norm) ** 2 + kernels.gram(batch, axis)
            for axis, (rank, old) in enumerate(zip(self.rank, earlier, strict=True))
        )

    def model(self, shape: tuple[int, ...]) -> tuple[Tucker, float]:
        """Of a settled stream with samples of this shape, and the share of the squares it loses.

        Its own samples are stand-ins, in units of `norm`, with the covariance of the real ones.
        """
        if self.virtual is None:
            return self._from_grams(shape)
        scaled = self.virtual / (self.norm or 1.0)
        rank = planner.feasible_rank(scaled.shape, self.rank)
        found = fit.at_rank(Tensor.of(scaled), rank, _OPTIONS, np.random.default_rng(0)).model
        lost = max(1 - kernels.sum_of_squares(found.core), 0.0)
        return Tucker(found.core, [np.eye(len(found.core)), *found.factors[1:]]), lost

    def _from_grams(self, shape: tuple[int, ...]) -> tuple[Tucker, float]:
        factors: list[Array | None] = []
        shares = []
        lost = 0.0
        for length, rank, gram in zip(shape, self.rank[1:], self.grams[1:], strict=True):
            if gram is None:
                factors.append(None)
                shares.append(np.full(length, 1 / length))
                continue
            energies, vectors = eigh_descending(gram)
            factors.append(vectors[:, :rank] * dominant_signs(vectors[:, :rank]))
            shares.append(energies[:rank])
            lost += energies[rank:].sum()
        spreads = np.sqrt(math.prod(np.ix_(*shares)) / _SPARE)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SPARE, *spreads.shape))
        return Tucker(signs * spreads, [None, *factors]), min(lost, 1.0)
