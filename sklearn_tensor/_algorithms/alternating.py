"""The comparison methods that sketch each axis after shrinking all the others."""

from dataclasses import replace

from sklearn_tensor._algorithms import sketches
from sklearn_tensor._algorithms.krylov import Search
from sklearn_tensor._algorithms.tucker import Bases, Method
from sklearn_tensor._algorithms.unfolding import Unfolding
from sklearn_tensor._linalg import orthonormalize
from sklearn_tensor._tensor import Tensor
from sklearn_tensor._typing import Array


def sweeps_from_noise(tensor: Tensor, searches: dict[int, Search], method: Method) -> Bases:
    """GR2i: the sweeps start from Gaussian factors."""
    bases = {
        axis: orthonormalize(search.rng.standard_normal((tensor.shape[axis], search.size)))
        for axis, search in searches.items()
    }
    return _sweeps(tensor, bases, searches, method)


def sweeps_from_sketch(tensor: Tensor, searches: dict[int, Search], method: Method) -> Bases:
    """GR3i: the sweeps start from a Gaussian sketch of each unfolding."""
    bases = {axis: _sketch(tensor, axis, search, method) for axis, search in searches.items()}
    return _sweeps(tensor, bases, searches, method)


def _sweeps(tensor: Tensor, bases: Bases, searches: dict[int, Search], method: Method) -> Bases:
    for _ in range(method.q):
        partial, later = tensor, dict(bases)
        for axis, search in searches.items():
            del later[axis]
            bases[axis] = _sketch(partial.project(later), axis, search, method)
            if later:
                partial = partial.project({axis: bases[axis]})
    return bases


def _sketch(tensor: Tensor, axis: int, search: Search, method: Method) -> Array:
    matrix = Unfolding(tensor, axis).sample(method.sampling_rate, search.size, search.rng)
    return sketches.gaussian(matrix, replace(search, q=0))
