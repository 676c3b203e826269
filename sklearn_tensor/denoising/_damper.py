"""A fitted `TensorDenoiser` as a value: it damps samples, projects them, or does both."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_tensor._tensor import errors, samples
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import DType
from sklearn_tensor._validation import data
from sklearn_tensor._validation.intake import Intake
from sklearn_tensor.decomposition._coder import Coder
from sklearn_tensor.denoising._shrinkage import Shrinker


@dataclass(frozen=True)
class Damper:
    """Its calls mean what those of a `Coder` do."""

    intake: Intake
    #: None if it does not damp, or could not tell signal from noise.
    shrinker: Shrinker | None
    #: The decomposition, if it projects or fills gaps.
    coder: Coder | None
    projects: bool

    def open(self, X: Any) -> Storage:
        """The samples as they reach the projection: filled and damped, as they are read."""
        storage, dtype = self._undamped(X)
        if self._only_projects:
            return storage
        return samples.mapped(storage, dtype, self.shrinker or np.copy)

    def approximation(self, X: Any) -> Any:
        storage = self.open(X)
        if not self._only_projects:
            damped = samples.evaluated(storage)
            if not self.projects:
                return damped.reshape(len(damped), *self.intake.layout)
            storage = data.check_data(damped)
        assert self.coder is not None
        return self.coder.decode(self.coder.encode(storage, lazy=True))

    def error_and_norm(self, X: Any, reference: Any = None) -> tuple[float, float]:
        if self._only_projects:
            assert self.coder is not None
            return self.coder.error_and_norm(X, reference)
        truth = self.intake.aligned(X if reference is None else reference, "y")
        guess = data.check_data(self.approximation(X))
        return errors.against_data(truth, guess, "X", self.intake.omits)

    def freedom(self, X: Any) -> float:
        """The effective number of components of a sample."""
        counts: list[float] = [math.prod(self.intake.sample_shape)]
        if self.coder is not None and self.projects:
            counts.append(self.coder.freedom(X))
        if self.shrinker is not None:
            storage, _ = self._undamped(X)
            each = samples.rows(storage, self.shrinker.freedom, np.dtype(np.float64))
            counts.append(float(each.mean()))
        return min(counts)

    @property
    def _only_projects(self) -> bool:
        return self.projects and self.shrinker is None

    def _undamped(self, X: Any) -> tuple[Storage, DType]:
        if self.coder is None:
            storage = self.intake.checked(X)
            return storage, data.working_dtype(storage)
        storage = self.coder.open(X)
        return storage, self.coder.dtype(storage)
