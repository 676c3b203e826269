"""A sample of each unfolding, and its spectrum."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sklearn_tensor._artifacts import flats, saturation, wild
from sklearn_tensor._linalg import singular_values
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._typing import Array, DType

#: The rows of a sample. So many entries fix a level to a fraction of a percent.
ROWS = 128
#: Axes up to this length hold channels, such as colours.
CHANNELS = 4
_ENTRIES = 1 << 17
# Of a short axis, more fibres than this would only add time: on small samples, a third of a fit.
_MOST_FIBRES = 4096
# Where a mask cuts most fibres, shorter ones may fit beside it.
_FEWER_ROWS = 24
# Fewer columns than this are too few to take out their mean.
_CENTRED = 16


@dataclass(frozen=True)
class Sample:
    """Fibres as columns, with centred rows, and without what the screens set aside."""

    matrix: Array
    #: Where its rows lie on the axis.
    rows: Array
    #: The singular values, with 0 for those that are rounding.
    values: Array
    #: The rounding of each row.
    rounding: Array
    mean: Array

    @property
    def long(self) -> int:
        return max(*self.matrix.shape, 1)


class Spectra:
    """Each sample is drawn when it is first asked for."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self._known: dict[int, Sample] = {}

    def of(self, axis: int) -> Sample:
        if axis not in self._known:
            shape = self.sampler.shape
            columns = math.prod(shape) // shape[axis]
            rows = min(shape[axis], ROWS if columns > ROWS else _ENTRIES // columns)
            sample = self.draw(axis, rows, (shape[axis] - rows) // 2)
            if rows > _FEWER_ROWS and sample.matrix.shape[1] < min(columns // 4, 2 * rows):
                sample = self.draw(axis, _FEWER_ROWS, (shape[axis] - _FEWER_ROWS) // 2)
            self._known[axis] = sample
        return self._known[axis]

    def draw(self, axis: int, rows: int, start: int) -> Sample:
        count = max(min(_ENTRIES // rows, _MOST_FIBRES), 4 * rows)
        matrix = self.sampler.fibres(axis, start, rows, count)
        if rows < matrix.shape[1]:  # NumPy is several times slower along a short last axis.
            matrix = np.ascontiguousarray(matrix)
        kept, columns = flats.noisy_part(matrix)
        matrix = _part(matrix, kept, columns)
        places = start + np.flatnonzero(kept)
        if matrix.size:
            kept, columns = saturation.unclipped_part(matrix)
            matrix = _part(matrix, kept, columns & ~wild.odd_fibres(matrix))
            places = places[kept]
        if matrix.size == 0:
            return Sample(matrix, places, np.zeros(0), np.zeros(0), np.zeros(0))
        rounding = _epsilon(self.sampler.dtype) * np.abs(matrix).max(axis=1)
        is_centred = matrix.shape[1] >= _CENTRED
        mean = matrix.mean(axis=1) * is_centred
        matrix = matrix - mean[:, None]
        values = singular_values(matrix, matrix.shape[1] - is_centred)
        blur = max(rounding.max() * math.sqrt(max(matrix.shape)), 10 * _epsilon(float) * values[0])
        return Sample(matrix, places, np.where(values > blur, values, 0.0), rounding, mean)

    def scaled(self, axes: Iterable[int], scale: float) -> dict[int, tuple[Array, int]]:
        return {a: ((self.of(a).values * scale) ** 2, self.of(a).long) for a in axes}


def _part(matrix: Array, rows: Array, columns: Array) -> Array:
    if rows.all() and columns.all():
        return matrix
    return matrix[rows].compress(columns, axis=1)


def _epsilon(dtype: DType | type) -> float:
    return float(np.finfo(np.float32 if dtype == np.float32 else np.float64).eps)
