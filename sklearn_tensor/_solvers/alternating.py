"""The comparison methods that sketch each axis after shrinking all the others."""

import math
from dataclasses import replace

import numpy as np

from sklearn_tensor._solvers import krylov, sketches
from sklearn_tensor._solvers.plan import Finder, Plan, Step
from sklearn_tensor._solvers.unfolding import Unfolding
from sklearn_tensor._tensor.protocol import TensorLike
from sklearn_tensor._typing import Array


def sweep_sketches(tensor: TensorLike, plan: Plan, rng: np.random.Generator) -> dict[int, Array]:
    """A basis for each axis that shrinks: the finder's, improved by q sweeps."""

    def basis(finder: Finder, source: TensorLike, step: Step) -> Array:
        matrix = Unfolding(source, step.axis)
        count = max(math.ceil(plan.sampling_rate * matrix.columns), step.size)
        fits = count < matrix.columns and count * matrix.rows <= source.profile().room
        seen = matrix
        if fits and finder is not FROM_NOISE:
            seen = matrix.sample(count, 1, rng)
        return finder.basis(seen, replace(step, q=0), rng)

    assert plan.finder is not None
    bases = {step.axis: basis(plan.finder, tensor, step) for step in plan.steps}
    for _ in range(max((step.q for step in plan.steps), default=0)):
        partial = tensor
        later = dict(bases)
        for step in plan.steps:
            del later[step.axis]
            bases[step.axis] = basis(FROM_SKETCH, partial.project(later), step)
            if later:
                partial = partial.project({step.axis: bases[step.axis]})
    return bases


def _noise(matrix: Unfolding, step: Step, rng: np.random.Generator) -> Array:
    return krylov.random_basis(matrix.rows, step.size, rng)


#: GR2i: the sweeps start from Gaussian factors.
FROM_NOISE = Finder(_noise, alternates=True)
#: GR3i: they start from a Gaussian sketch of each unfolding.
FROM_SKETCH = Finder(sketches.gaussian, alternates=True)
