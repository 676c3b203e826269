"""How many directions of an unfolding to keep, before the rank is chosen on the core."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._typing import Array

#: Extra directions, kept until the rank is chosen again.
MARGIN = 2
# The spectrum of noise ends 2 of these units above its centre. Directions a little below that
# can still hold signal that the other axes concentrate.
_BULK = 1.7
# With many columns the bulk is narrow, and faint texture or a level that was measured slightly
# low lifts all of it over the cut. Up to this factor, the cut moves with the median.
_FAINT = 1.1
# An unfolding that no other axis has shrunk holds all the noise, which hides more directions.
_UNSHRUNK = 3
# It keeps a short axis whole, which may prove best since that needs no factor.
_SHORT = 100


@dataclass(frozen=True)
class AboveNoise:
    """Keeps what stands above the noise."""

    variance: float
    sequential: bool

    def level(self, rows: int, columns: int) -> float:
        return self.variance * (rows + columns + _BULK * math.sqrt(rows * columns))

    def count(self, energies: Array, rest: float, rows: int, columns: int) -> int:
        level = self.level(rows, columns)
        if len(energies) == rows and columns > 4 * rows:
            level *= np.clip(np.median(energies) / (columns * self.variance), 1.0, _FAINT)
        count = int(np.count_nonzero(energies > level))
        if self.sequential:
            return count + MARGIN
        return max(_UNSHRUNK * (count + MARGIN), _SHORT)


@dataclass(frozen=True)
class WithinBudget:
    """Discards at most `budget`."""

    budget: float

    def level(self, rows: int, columns: int) -> float:
        return self.budget / min(rows, columns)

    def count(self, energies: Array, rest: float, rows: int, columns: int) -> int:
        tails = rest + np.cumsum(energies[::-1])
        return max(int(np.count_nonzero(tails > self.budget)), 1)


#: `level` is the smallest energy that matters. `count` takes the leading squared singular values,
#: and as `rest` the sum of all the others.
Cut = AboveNoise | WithinBudget
