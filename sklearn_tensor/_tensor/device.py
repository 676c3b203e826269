"""Arrays of other libraries, such as PyTorch and CuPy, and the way to and from their devices.

Those that NumPy can read, as JAX's, need nothing more. The others need array-api-compat.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_tensor._tensor.storage import Computed, InMemory, Storage
from sklearn_tensor._typing import Array, DType, Shape

# DLPack's number for the memory of the host.
_HOST = 1
# Libraries use their fast, rough products only on matrices of some size.
_PROBE_SIDE = 128
# NumPy 2.0 cannot ask a library for a copy on the host.
_TO_HOST: dict[str, Any] = {} if np.__version__.startswith("2.0.") else {"device": "cpu"}


@dataclass(frozen=True)
class Device:
    #: The library's functions, under the names of the array API standard.
    xp: Any
    place: Any

    @classmethod
    def of(cls, array: Any) -> "Device":
        try:
            import array_api_compat
        except ImportError as error:
            raise ImportError(
                f"This {type(array).__name__} needs array-api-compat. Install it with pip install "
                '"sklearn-tensor[array-api]", or pass a NumPy array.'
            ) from error
        return cls(array_api_compat.array_namespace(array), array_api_compat.device(array))

    @property
    def dtypes(self) -> dict[str, Any]:
        """Those that it has, by NumPy's names."""
        return self.xp.__array_namespace_info__().dtypes(device=self.place)

    def multiplies_in(self, dtype: DType) -> bool:
        """Whether products here have the full precision of this dtype.

        Under TF32 or autocast, those of float32 keep only three digits. One small product tells.
        """
        if dtype != np.float32:
            return dtype.name in self.dtypes
        matrix = self.holding(np.full((_PROBE_SIDE,) * 2, 1 + 2.0**-14), dtype)
        return float((matrix @ matrix)[0, 0]) > _PROBE_SIDE

    def holding(self, array: Array, dtype: DType | None = None) -> Any:
        """A copy on this device; in float32, if that is all it has."""
        copy = np.array(array, dtype, order="C")
        if copy.dtype == np.float64 and "float64" not in self.dtypes:
            copy = copy.astype(np.float32)
        return self.xp.asarray(copy, device=self.place)


class DeviceStorage(Storage):
    """It copies windows to the host. `DeviceTensor` works on `array` where it is."""

    def __init__(self, array: Any) -> None:
        self.device = Device.of(array)
        xp = self.device.xp
        names = [name for name, dtype in self.device.dtypes.items() if dtype == array.dtype]
        if not names:  # Half precision, or integers that the library knows only in part.
            is_wide = xp.isdtype(array.dtype, "integral") and "float64" in self.device.dtypes
            names = ["float64" if is_wide else "float32"]
        self.array = xp.astype(array, self.device.dtypes[names[0]], copy=False)
        dtype = np.dtype(names[0])
        super().__init__(Computed(array.shape, dtype, lambda window: to_host(self.array[window])))

    def computes_on_device(self, dtype: DType) -> bool:
        """Integers stay as they are, and go to the host in windows: as floats they would swell."""
        return self.dtype.kind == "f" and self.device.multiplies_in(dtype)

    def with_sample_shape(self, sample_shape: Shape) -> Storage:
        return DeviceStorage(self.device.xp.reshape(self.array, (-1, *sample_shape)))


def is_foreign(data: Any) -> bool:
    """Whether it is a dense array of a library that knows devices, other than NumPy."""
    is_array = hasattr(data, "__dlpack_device__") and hasattr(data, "device")
    return is_array and not isinstance(data, np.ndarray)


def opened(array: Any) -> Storage:
    """Only its values count: no gradient is kept."""
    if getattr(array, "requires_grad", False):
        array = array.detach()
    # JAX would compile each product anew for each shape and rank, which takes a GPU 20 s a fit.
    if hasattr(array, "sharding"):
        values = np.asarray(array)
        return InMemory(values.astype(np.float32) if values.dtype.name == "bfloat16" else values)
    is_on_host = array.__dlpack_device__()[0] == _HOST
    if is_on_host and (view := _as_numpy(array)) is not None:
        return InMemory(view)
    return DeviceStorage(array)


def to_host(array: Any) -> Any:
    """A NumPy copy of a foreign array. Anything else is returned as it is."""
    if not is_foreign(array):
        return array
    if hasattr(array, "cpu"):  # PyTorch
        if array.is_floating_point() and array.element_size() < 4:  # NumPy has no bfloat16.
            array = array.float()
        return np.array(array.numpy(force=True))
    if hasattr(array, "get"):  # CuPy
        return array.get()
    view = _as_numpy(array)
    return np.array(np.from_dlpack(array, **_TO_HOST) if view is None else view)


def _as_numpy(array: Any) -> Array | None:
    try:
        view = np.asarray(array)
    except (TypeError, ValueError, RuntimeError):
        return None
    return None if view.dtype.kind in "OV" else view
