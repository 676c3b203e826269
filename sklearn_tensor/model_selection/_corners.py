"""The lower ranks of one fitted Tucker model.

Its factors are ordered, so fewer columns of each leave a corner of the core. The principal
directions of that corner are the basis of samples, for any count of components.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_tensor._caching import cached_property
from sklearn_tensor._factorizations import Tucker
from sklearn_tensor._linalg import orthonormalize, whiten
from sklearn_tensor._solvers import planner
from sklearn_tensor._solvers.draft import TRUSTED_DIFFERENCE
from sklearn_tensor._solvers.unfolding import leading_vectors
from sklearn_tensor._tensor import Tensor, kernels
from sklearn_tensor._tensor.storage import GapsError, Storage
from sklearn_tensor._threads import threads_for
from sklearn_tensor._typing import Array, Shape, Window
from sklearn_tensor._validation import data, parameters
from sklearn_tensor.decomposition._base import coder_of
from sklearn_tensor.decomposition._scaling import CodeScaling
from sklearn_tensor.denoising import TensorDenoiser
from sklearn_tensor.denoising._denoiser import damper_of

# Errors are differences of squared norms, for which float32 has too few digits.
_FLOAT64 = np.dtype(np.float64)
_LEAST_SHARE = TRUSTED_DIFFERENCE * float(np.finfo(_FLOAT64).eps)


class Corners:
    """A fitted Tucker estimator, or a denoiser that projects with one."""

    def __init__(self, step: Any) -> None:
        self.is_denoiser = isinstance(step, TensorDenoiser)
        self.flattens = self.is_denoiser and step.flatten
        # Each corner has a basis of its own, for which a mask is filled as any gap is.
        fitted = step.estimator_ if self.is_denoiser else step
        self.coder = replace(coder_of(fitted), seen_basis=None, scaling=CodeScaling())
        self.centers_codes = fitted.code_mean_ is not None
        self.whitens = bool(fitted.whiten)
        #: What opens samples for the projection.
        self.front = replace(damper_of(step), coder=self.coder) if self.is_denoiser else self.coder
        assert isinstance(self.coder.model, Tucker)
        self.model = self.coder.model
        self.bases = {
            axis: orthonormalize(factor)
            for axis, factor in enumerate(self.model.factors)
            if axis > 0 and factor is not None
        }
        self._latest: tuple[Shape, Array] | None = None

    def sizes(self, rank: Any) -> Shape:
        """The shape of the core that a fit at this rank would have."""
        shape = (self.coder.n_samples, *self.model.shape[1:])
        feasible = planner.feasible_rank(shape, parameters.sizes("rank", rank, len(shape)))
        return tuple(size or length for size, length in zip(feasible, shape, strict=True))

    def directions(self, sides: Shape) -> Array | None:
        """The cores of the basis tensors, strongest first; None if the sample axis is whole."""
        if self.model.factors[0] is None:
            return None
        if self._latest is None or self._latest[0] != sides:
            corner = self.model.core[:, *map(slice, sides)]
            rows = corner.reshape(len(corner), -1).astype(_FLOAT64)
            rows /= np.abs(rows).max() or 1.0
            self._latest = sides, _principal(rows).reshape(-1, *sides)
        return self._latest[1]


class Shrunk:
    """Samples in the bases of their own axes, which is all that the corners see of them."""

    def __init__(self, corners: Corners, storage: Storage) -> None:
        self._corners = corners
        tensor = Tensor.open(storage, _FLOAT64, mean=corners.coder.mean)
        self._small = tensor.project(corners.bases)
        self._scale = tensor.scale
        #: Of the whole samples, less the mean.
        self.norm = math.sqrt(tensor.squared_norm()) / tensor.scale
        self._latest: tuple[Shape, Array] | None = None

    def codes(self, sizes: Shape) -> Array:
        """Those for every count of components are made at once, and kept for the next call."""
        count, sides = sizes[0], sizes[1:]
        directions = self._corners.directions(sides)
        if self._latest is None or self._latest[0] != sides:
            self._latest = sides, self._all_codes(sides, directions) / self._scale
        return self._latest[1] if directions is None else self._latest[1][:, :count]

    def _all_codes(self, sides: Shape, directions: Array | None) -> Array:
        corner = (slice(None), *map(slice, sides))
        if directions is None:
            small = self._small.project_now({})
            return small[corner].reshape(len(small), -1)

        def kernel(block: Array, window: Window) -> Array:
            # A block is cut only along the samples and the axes that are whole.
            return kernels.cross(block[corner], directions[:, *window[1:]], 0)

        with threads_for(self._small.shape[0] * directions.size):
            return self._small.encode(kernel, len(directions))


class Batch:
    """Samples that reach the step, and what to compare their projections with."""

    def __init__(self, corners: Corners, X: Any, reference: Any = None) -> None:
        self.corners = corners
        self._X = X
        self._reference = X if reference is None else reference
        storage = corners.front.open(X)
        self.dtype = corners.coder.dtype(storage)
        self.shrunk = Shrunk(corners, storage)
        self._is_own_truth = self._reference is X and storage.source is X

    @cached_property
    def truth(self) -> Storage:
        intake = self.corners.coder.intake
        return data.with_sample_shape(intake.aligned(self._reference, "y"), intake.sample_shape)

    @cached_property
    def shrunk_truth(self) -> Shrunk | None:
        """None if it has gaps."""
        if self._is_own_truth:
            return self.shrunk
        try:
            return Shrunk(self.corners, self.truth)
        except GapsError:
            return None

    @cached_property
    def truth_norm(self) -> float:
        if self.corners.coder.mean is None and self.shrunk_truth is not None:
            return self.shrunk_truth.norm
        tensor = Tensor.open(self.truth, _FLOAT64)
        return math.sqrt(tensor.squared_norm()) / tensor.scale

    @cached_property
    def most_freedom(self) -> float:
        """The degrees of freedom of the largest rank, or of the damping if that has fewer."""
        return self.corners.front.freedom(self._X)


@dataclass(frozen=True)
class Corner:
    """One rank's view of a batch. As an `Approximator`, it is asked about that batch alone."""

    batch: Batch
    sizes: Shape

    def scaling(self) -> CodeScaling:
        """Return what a fit to this batch would learn of the codes."""
        corners = self.batch.corners
        return CodeScaling.from_codes(self._codes(), corners.centers_codes, corners.whitens)

    def transformed(self, scaling: CodeScaling) -> Array:
        """What the step would hand on."""
        if not self.batch.corners.is_denoiser:
            return scaling.apply(self._codes())
        samples = self.approximation(None)
        return samples.reshape(len(samples), -1) if self.batch.corners.flattens else samples

    def approximation(self, X: Any) -> Any:
        return replace(self.batch.corners.coder, model=self._model()).decode(self._codes())

    def freedom(self, X: Any) -> float:
        return min(self.batch.shrunk.codes(self.sizes).shape[1], self.batch.most_freedom)

    def error_and_norm(self, X: Any, reference: Any) -> tuple[float, float]:
        """With codes c, and w of the truth T, the squared error is ``‖T‖² - 2 c·w + c·c``."""
        batch = self.batch
        truth = batch.shrunk_truth
        if truth is not None and truth.norm > 0:
            codes = batch.shrunk.codes(self.sizes) / truth.norm
            wanted = truth.codes(self.sizes) / truth.norm
            share = 1 - float(np.vdot(codes, 2 * wanted - codes))
            if share > _LEAST_SHARE:
                return math.sqrt(share) * truth.norm, batch.truth_norm
        coder = replace(batch.corners.coder, model=self._model())
        return coder.error_of_codes(self._codes(), batch.truth)

    def _codes(self) -> Array:
        return self.batch.shrunk.codes(self.sizes).astype(self.batch.dtype)

    def _model(self) -> Tucker:
        """A model that decodes the codes."""
        corners = self.batch.corners
        count, sides = self.sizes[0], self.sizes[1:]
        factors = [
            corners.bases[axis][:, :side] if axis in corners.bases else None
            for axis, side in enumerate(sides, start=1)
        ]
        directions = corners.directions(sides)
        if directions is None:
            return Tucker(np.zeros((1, *sides)), [None, *factors])
        return Tucker(directions[:count], [np.eye(count), *factors]).with_basis(None)


def _principal(rows: Array) -> Array:
    """Orthonormal rows with the same span, strongest first."""
    with threads_for(len(rows) * rows.size):
        mixtures = whiten(rows @ rows.T)
        if mixtures.shape[1] == len(rows):
            return mixtures.T @ rows
        # The Gram matrix has lost the weakest, or there are fewer.
        return np.ascontiguousarray(leading_vectors(rows, 1, len(rows))[0].T)
