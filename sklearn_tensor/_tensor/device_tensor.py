"""A tensor whose large products are made on its device. Only small matrices come to the host."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sklearn_tensor._tensor import fill_values, windows
from sklearn_tensor._tensor.device import Device, DeviceStorage, to_host
from sklearn_tensor._tensor.passes import Conversion, Reader, is_moderate
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._tensor.tensor import Profile, Tensor
from sklearn_tensor._typing import Array, DType, Window

_FLOAT64 = np.dtype(np.float64)


class DeviceTensor(Tensor):
    """Its calls mean what those of `Tensor` do. Those that it lacks copy windows to the host."""

    def __init__(self, reader: Reader, values: Any) -> None:
        super().__init__(reader)
        self.device = Device.of(values)
        #: ``scale * (X - mean)``, on the device.
        self.values = values
        self._xp = self.device.xp

    @classmethod
    def checked(cls, storage: Storage, dtype: DType, mean: Array | None = None) -> "DeviceTensor":
        """The user's data. Only if it is bad, or of extreme size, is it surveyed on the host."""
        assert isinstance(storage, DeviceStorage)
        device = storage.device
        values = device.xp.astype(storage.array, device.dtypes[dtype.name], copy=False)
        tensor = cls(Reader(storage, Conversion(dtype, mean)), values)
        reader = tensor._reader
        with np.errstate(all="ignore"):
            if mean is not None:
                tensor.values = values - tensor._up(mean)
            squares = tensor._squares(tensor.values)
        if is_moderate(squares, tensor.size, dtype) and squares < fill_values.HUGE**2:
            reader.squares = squares
            reader.screened = True
            tensor._refuse_fill_values(values)
        else:
            reader.squared_norm()
            tensor.values = tensor.values * reader.conversion.scale
        return tensor

    @classmethod
    def derived(cls, values: Any) -> "DeviceTensor":
        storage = DeviceStorage(values)
        return cls(Reader(storage, Conversion(storage.dtype), derived=True), values)

    def centered(self) -> "DeviceTensor":
        widest = self.device.dtypes.get("float64", self.values.dtype)
        total = self._down(self._xp.sum(self.values, axis=0, dtype=widest))
        mean = (total / self.shape[0] / self.scale).astype(self.dtype)
        return self.checked(self._reader.storage, self.dtype, mean)

    def mean_if_cheap(self) -> None:
        """The codes of all samples are smaller, and as quickly made on the device."""

    def squared_norm(self) -> float:
        if self._reader.squares is None:
            self._reader.squares = self._squares(self.values)
        return self._reader.squares

    def profile(self) -> Profile:
        return Profile(self.shape)

    def resident(self) -> Tensor:
        return self

    def gram(self, axis: int, rotation: Array | None = None) -> Array:
        rows = self._unfolded(self.values, axis)
        if rotation is not None:
            rows = self._up(rotation.T) @ rows
        return self._down(rows @ rows.T)

    def column_gram(self, axis: int, rotation: Array | None = None) -> Array:
        rows = self._unfolded(self.values, axis)
        if rotation is not None:
            rows = rows @ self._up(rotation)
        return self._down(rows.T @ rows)

    def gram_times(self, axis: int, basis: Array) -> Array:
        rows = self._unfolded(self.values, axis)
        return self._down(rows @ (rows.T @ self._up(basis)))

    def cross(self, axis: int, other: Array) -> Array:
        return self._cross(self.values, other, axis)

    def cross_piecewise(self, axis: int, piece: Callable[[Window], Array], width: int) -> Array:
        shape = windows.replaced(self.shape, axis, width)
        total = np.zeros((self.shape[axis], width))
        for part in windows.split(shape, max(windows.CACHE_ENTRIES, self.size // 8), whole=[axis]):
            columns = self.values[windows.replaced(part, axis, slice(None))]
            total += self._cross(columns, piece(part), axis)
        return total

    def map_rows(
        self, axis: int, function: Callable[[Array], Array], width: int, matrix: Callable[[], Array]
    ) -> Array:
        return self._down(self._unfolded(self.values, axis) @ self._up(matrix()))

    def column_energies(self, axis: int, weights: Array | None = None) -> Array:
        rows = self._unfolded(self.values, axis)
        if weights is not None:
            rows = self._up(weights.T) @ rows
        return self._down(self._xp.sum(rows * rows, axis=0))

    def columns(self, axis: int, chosen: Array) -> Array:
        return self.column_sample(axis, chosen).project_now({})

    def column_sample(self, axis: int, chosen: Array, weights: Array | None = None) -> Tensor:
        columns = self._taken(self._unfolded(self.values, axis), chosen, axis=1)
        return self.derived(columns if weights is None else columns * self._up(weights))

    def distance(self, approximation: Callable[[Window], Array]) -> float:
        parts = windows.split(self.shape, max(windows.CACHE_ENTRIES, self.size // 8))
        return sum(self._squares(self.values[w] - self._up(approximation(w))) for w in parts)

    def distance_to(self, other: Any) -> float:
        """The squared distance to an array on the device, given in the units of X."""
        return self._squares(self.values - other * self.scale)

    def project(self, bases: Mapping[int, Array]) -> "DeviceTensor":
        values = self.values
        for axis in sorted(bases, key=lambda axis: bases[axis].shape[1] / self.shape[axis]):
            product = self._xp.tensordot(values, self._up(bases[axis]), axes=((axis,), (0,)))
            values = self._xp.moveaxis(product, -1, axis)
        return self.derived(values)

    def project_now(self, bases: Mapping[int, Array]) -> Array:
        return np.ascontiguousarray(to_host(self.project(bases).values))

    def _refuse_fill_values(self, values: Any) -> None:
        """The data goes to the host only if an extreme is suspect."""
        ends = (float(self._xp.min(values)), float(self._xp.max(values)))
        if any(map(fill_values.is_customary, ends)):
            fill_values.refuse(to_host(values), ends)

    def _taken(self, array: Any, numbers: Array, axis: int) -> Any:
        kind = np.dtype(np.int64 if "int64" in self.device.dtypes else np.int32)
        return self._xp.take(array, self.device.holding(numbers, kind), axis=axis)

    def _cross(self, values: Any, other: Array, axis: int) -> Array:
        return self._down(self._unfolded(values, axis) @ self._unfolded(self._up(other), axis).T)

    def _squares(self, values: Any) -> float:
        return float(self._xp.sum(values * values))

    def _unfolded(self, values: Any, axis: int) -> Any:
        return self._xp.reshape(self._xp.moveaxis(values, axis, 0), (values.shape[axis], -1))

    def _up(self, small: Array) -> Any:
        return self.device.holding(small, self.dtype)

    def _down(self, small: Any) -> Array:
        return to_host(small).astype(_FLOAT64, copy=False)
