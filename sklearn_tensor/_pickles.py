"""Pickles of every release open, whatever has moved since.

A new pickle names only estimators, scorers and `unpickle`, so the private values in it may move
freely. Old pickles name them by path, and hold attributes that have changed since.
"""

import copyreg
import inspect
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from sklearn_tensor._factorizations.networks import CP, Ring
from sklearn_tensor._factorizations.oblique import ObliqueTucker
from sklearn_tensor._factorizations.tucker import Tucker
from sklearn_tensor._missing.kriging import Prior
from sklearn_tensor._solvers.stream import Stream
from sklearn_tensor._validation.estimator import TensorTransformer
from sklearn_tensor.decomposition import TKCP
from sklearn_tensor.decomposition._base import BaseDecomposition
from sklearn_tensor.decomposition._fit import PlanTable, Summary
from sklearn_tensor.decomposition._incremental import _State
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling
from sklearn_tensor.denoising import TensorDenoiser
from sklearn_tensor.denoising._shrinkage import Shrinker, Units
from sklearn_tensor.feature_extraction import LagMoments
from sklearn_tensor.imputation import TensorImputer, impute
from sklearn_tensor.imputation._learning import SampleScreen
from sklearn_tensor.imputation._limits import Limits
from sklearn_tensor.model_selection._ranks import _RankDistribution

State = dict[str, Any]
Migration = Callable[[Any, State], State]

#: The private values that fitted estimators hold, by their tags. A tag never changes.
VALUES: dict[str, type] = {
    "code scaling": CodeScaling,
    "cp": CP,
    "gap prior": Prior,
    "imputer limits": Limits,
    "imputer screen": SampleScreen,
    "lag moments": LagMoments,
    "non-negative tucker": ObliqueTucker,
    "plan table": PlanTable,
    "rank distribution": _RankDistribution,
    "ring": Ring,
    "seen basis": SeenBasis,
    "shrinker": Shrinker,
    "shrinker units": Units,
    "stream": Stream,
    "stream state": _State,
    "summary": Summary,
    "tucker": Tucker,
}

#: Where pickles up to release 0.4 look for them. A path that still holds is listed too.
_OLD_PATHS: dict[str, Any] = {
    "_algorithms.completion.kriging.Prior": Prior,
    "_algorithms.denoising.shrinkage.Shrinker": Shrinker,
    "_algorithms.denoising.shrinkage.Units": Units,
    "_algorithms.tucker.stream.Stream": Stream,
    "_factorizations.networks.CP": CP,
    "_factorizations.networks.Ring": Ring,
    "_factorizations.tucker.Tucker": Tucker,
    "_imputation.TensorImputer": TensorImputer,
    "_imputation.impute": impute,
    "decomposition._at_once.Summary": Summary,
    "decomposition._incremental._State": _State,
    "decomposition._masks.SeenBasis": SeenBasis,
    "decomposition._networks.TKCP": TKCP,
    "decomposition._plan_table.PlanTable": PlanTable,
    "imputation._learning.SampleScreen": SampleScreen,
    "imputation._limits.Limits": Limits,
    "model_selection._ranks._RankDistribution": _RankDistribution,
}


def unpickle(tag: str, *arguments: Any) -> Any:
    """Make an empty private value, for `pickle` to fill. Pickles call this; programs need not."""
    kind: Any = VALUES[tag]
    return kind.__new__(kind, *arguments)


unpickle.__module__ = "sklearn_tensor"


def _reduce(value: Any) -> tuple[Any, ...]:
    tag = next(tag for tag, kind in VALUES.items() if kind is type(value))
    arguments = (str(value),) if isinstance(value, str) else ()
    return unpickle, (tag, *arguments), value.__getstate__()


def _module(path: str) -> ModuleType:
    """Return the module at this path, or an empty one in its place."""
    if path not in sys.modules:
        _module(path.rpartition(".")[0])
        sys.modules[path] = ModuleType(path)
    return sys.modules[path]


def _migrates(kind: Any) -> Callable[[Migration], None]:
    """Pass the stored attributes of this class through a function, and then to its bases."""

    def register(migration: Migration) -> None:
        def set_state(self: Any, state: State) -> None:
            inherited = getattr(super(kind, self), "__setstate__", vars(self).update)
            inherited(migration(self, dict(state)))

        kind.__setstate__ = set_state

    return register


@_migrates(TensorTransformer)
def _add_new_parameters(estimator: Any, state: State) -> State:
    signature = inspect.signature(type(estimator)).parameters
    return {name: p.default for name, p in signature.items() if p.default is not p.empty} | state


@_migrates(BaseDecomposition)
def _keep_plain_codes(estimator: Any, state: State) -> State:
    for name in ("core_", "cores_", "factors_", "weights_", "rank_", "_device"):  # Now derived.
        state.pop(name, None)
    if "_model" in state:
        return {"plan_": None, "mask_": None, "_scaling": CodeScaling()} | state
    return state


@_migrates(TKCP)
def _keep_signed_codes(estimator: Any, state: State) -> State:
    return {"positive_code": False} | state


@_migrates(TensorDenoiser)
def _upgrade_denoiser(estimator: Any, state: State) -> State:
    state.setdefault("shrinkage", False)  # Without that parameter, it projected.
    if (default := state.pop("_made", None)) is not None:
        state["as_default"] = default is state["estimator"]
    state.pop("_deferred", None)
    if getattr(state.get("_shrinker"), "is_idle", False):
        state["_shrinker"] = None
    return state


@_migrates(Shrinker)
def _upgrade_shrinker(shrinker: Any, state: State) -> State:
    if "rest" not in state:  # It damped either all components, or the entries alone.
        state["rest"] = np.zeros(len(state["kept"]))
        if state["directions"] is None:
            state["rest"] = state["variances"]
            state["directions"] = np.zeros((len(state["kept"]), 0))
            state["variances"] = state["noise_gains"] = np.zeros(0)
    return state


for _kind in VALUES.values():
    copyreg.pickle(_kind, _reduce)
for _path, _target in _OLD_PATHS.items():
    _place, _, _name = f"sklearn_tensor.{_path}".rpartition(".")
    setattr(_module(_place), _name, _target)
