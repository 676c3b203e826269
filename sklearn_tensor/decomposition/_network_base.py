"""What the ring, the train and CP share: the Tucker step before them."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_tensor._factorizations import Factorization
from sklearn_tensor._solvers import planner, sketches
from sklearn_tensor._solvers.networks import als
from sklearn_tensor._solvers.networks.hierarchical import Method
from sklearn_tensor._solvers.plan import Finder, Options, Plan, Rank
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor import Tensor, memory
from sklearn_tensor._tensor.tensor import Profile
from sklearn_tensor._typing import DType, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._warnings import warn
from sklearn_tensor.decomposition._base import BaseDecomposition
from sklearn_tensor.decomposition._fit import Filled, Fit, cast_model, describe, relative_error
from sklearn_tensor.decomposition._tucker_base import with_sketch_options

_COMPRESSORS: dict[str | None, Options] = {
    "rbki": Options(BLOCK_KRYLOV, q=2),
    "gaussian": Options(Finder(sketches.gaussian), q=0),
    "power": Options(Finder(sketches.gaussian), q=2),
    "rank_revealing": Options(Finder(sketches.rank_revealing, by_column=True), q=2),
    "exact": Options(),
    None: Options(),
}
# An axis is compressed to this many times its rank, but to at most so many more directions
# than the model can use there.
_SIZE_PER_RANK = 5
_SPARE_SIZE = 20


class BaseNetwork(BaseDecomposition, ABC):
    rank: Any
    compressor: str | None
    compress_size: Any
    q: int | None
    refine: bool
    random_state: Any
    #: Whether the class solves by ALS sweeps, on every axis, and reports them.
    _iterates: ClassVar[bool] = True

    @abstractmethod
    def _solver(
        self, shape: Shape, rng: np.random.Generator
    ) -> tuple[Method, list[tuple[int, int]]]:
        """Check the subclass's parameters.

        Returns the method, and for each axis the rank there and the number
        of directions that the model can use there.
        """

    def _rank_for_gaps(self, shape: Shape) -> tuple[Rank, list[int]]:
        _, widths = self._solver(shape, np.random.default_rng(0))
        return planner.feasible_rank(shape, [usable for _, usable in widths]), []

    def _plan(self, profile: Profile) -> Plan | None:
        shape = profile.shape
        options = _COMPRESSORS[parameters.choice("compressor", self.compressor, _COMPRESSORS)]
        options = with_sketch_options(options, self, len(shape))
        if self.q is not None:
            options = replace(options, q=parameters.integer("q", self.q, 0))
        refine = parameters.flag("refine", self.refine)
        options = replace(options, oversampling=0, sequential=True, refined_later=refine)
        if self.compress_size is None:
            _, widths = self._solver(shape, np.random.default_rng(0))
            sizes = [min(_SIZE_PER_RANK * rank, usable + _SPARE_SIZE) for rank, usable in widths]
        else:
            given = parameters.sizes("compress_size", self.compress_size, len(shape))
            sizes = [size or length for size, length in zip(given, shape, strict=True)]
        if self.compressor is None:
            return None
        return planner.plan(profile, planner.feasible_rank(shape, sizes), options)

    def _check_parameters(self, shape: Shape, dtype: DType) -> None:
        self._plan(Profile(shape))
        parameters.seed(self.random_state)
        _, widths = self._solver(shape, np.random.default_rng(0))
        normal = (widths[0][1],) * 2
        if self._iterates:
            normal = (max(usable for _, usable in widths),) * 2
        memory.check_fits(normal, np.dtype(float), "The normal matrix", "Choose a lower rank.")

    def _decompose(self, tensor: Tensor, dtype: DType, filled: Filled | None) -> Fit:
        method, _ = self._solver(tensor.shape, parameters.generator(self.random_state))
        plan = self._plan(tensor.profile())
        model, error, history = method(tensor, plan, bool(self.refine))
        notes = [f"Then the {'core' if plan else 'whole tensor'} was decomposed."]
        notes += ["The samples' codes were solved against the data."] if self.refine else []
        effort = dict.fromkeys(["q", "sketch_size", "sampling_rate"])
        attributes: dict[str, Any] = {"plan_": describe(plan, effort, *notes)}
        if self._iterates:
            attributes["error_history_"] = np.array([relative_error(e, tensor) for e in history])
            attributes["n_iter_"] = len(history)
            if getattr(self, "solver", "als") == "als":
                warn_if_cut_short(stopping_rule(self), history, tensor.squared_norm())
        final = self._with_code_basis(cast_model(model, tensor, dtype))
        return Fit(final, tensor.mean, relative_error(error, tensor), attributes)

    def _with_code_basis(self, model: Any) -> Factorization:
        """Return the fitted network with the basis that its codes refer to."""
        return model


def compress_size(rank: int) -> int:
    """Return the size to which an axis is compressed, for a model with so many columns there."""
    return 2 * rank + 5


def stopping_rule(estimator: Any) -> als.Stopping:
    limit = estimator.max_iter
    hint = "It may also be 'auto'."
    return als.Stopping(
        None if parameters.is_auto(limit) else parameters.integer("max_iter", limit, 1, hint),
        parameters.real("tol", estimator.tol, "[0, inf)"),
        bool(estimator.verbose),
    )


def warn_if_cut_short(stopping: als.Stopping, errors: list[float], total: float) -> None:
    if stopping.is_cut_short(errors, total):
        warn(
            f"ALS did not converge in {len(errors)} sweeps, so its components are not final. "
            "Raise max_iter, or choose a lower rank.",
            ConvergenceWarning,
        )
