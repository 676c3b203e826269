"""The operations that algorithms may ask of a tensor."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_tensor._tensor import kernels, memory, windows
from sklearn_tensor._tensor.passes import Conversion, Progress, Reader, check_finite, checked
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor._tensor.storage import InMemory, Kernel, Storage
from sklearn_tensor._typing import Array, DType, Shape, Window

_FLOAT64 = np.dtype(np.float64)
# Below this size a poor choice of axis costs little, and is worth identical results.
_LARGE_BYTES = 2**28


@dataclass(frozen=True)
class Profile:
    """All that a plan may know of a tensor: no value. The defaults describe an array in memory."""

    shape: Shape
    #: What a pass costs for each entry beyond its arithmetic, in multiply-adds.
    read_cost: int = 0
    #: The axes whose whole fibres no block can hold, as a Gram matrix needs them.
    cut_axes: frozenset[int] = frozenset()
    #: Those of them on which it would be very slow to start.
    slow_axes: frozenset[int] = frozenset()
    #: How many entries of this dtype may be brought into memory.
    room: float = math.inf
    is_sparse: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def shrunk(self, axis: int, length: int) -> "Profile":
        shape = windows.replaced(self.shape, axis, length)
        if math.prod(shape) <= self.room:
            return Profile(shape)
        return replace(self, shape=shape)


class Tensor:
    """A real tensor, wherever it lives. Below, A is its unfolding along `axis`.

    Results are those of ``scale * (X - mean)``. The first pass settles `scale`, which
    is 1 unless the data is extremely large or small.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self.shape: Shape = reader.storage.shape
        self.dtype: DType = reader.conversion.dtype
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.eps = float(np.finfo(self.dtype).eps)

    @classmethod
    def open(
        cls,
        storage: Storage,
        dtype: DType,
        *,
        mean: Array | None = None,
        verbose: bool = False,
        allows_fill_values: bool = False,
    ) -> "Tensor":
        """The user's data, not yet checked."""
        progress = Progress() if verbose else None
        return cls(Reader(storage, Conversion(dtype, mean), progress, False, allows_fill_values))

    @classmethod
    def of(cls, array: Array, *, trusted: bool = True) -> "Tensor":
        """A float array; if `trusted`, known to be finite and of moderate scale."""
        return cls(Reader(InMemory(array), Conversion(array.dtype), derived=trusted))

    def centered(self) -> "Tensor":
        """The tensor minus its mean sample, subtracted block by block."""
        reader = self._reader

        def add_up(block: Array, window: Window) -> Array:
            total = block.sum(axis=0, dtype=np.float64)
            if not np.isfinite(total).all():
                check_finite(block)
            return total

        with np.errstate(invalid="ignore"):
            total = reader.total("mean", add_up, self.shape[1:], lambda w: w[1:], survey=False)
        mean = np.ascontiguousarray(total / self.shape[0], dtype=self.dtype)
        centered = Reader(reader.storage, Conversion(self.dtype, mean), reader.progress)
        centered.screened = True
        return Tensor(centered)

    def mean_if_cheap(self) -> Array | None:
        """Return the mean sample, if it is in memory or the first pass has summed the samples."""
        reader = self._reader
        total = reader.sum_of_samples
        if total is None and reader.array is not None:
            total = kernels.sum_of_samples(reader.array)
        return None if total is None else (total / self.shape[0]).astype(self.dtype)

    def in_float64(self) -> "Tensor":
        if self.dtype == _FLOAT64:
            return self
        reader = self._reader
        self.squared_norm()
        conversion = replace(reader.conversion, dtype=_FLOAT64)
        return Tensor(Reader(reader.storage, conversion, reader.progress, derived=True))

    @property
    def mean(self) -> Array | None:
        return self._reader.conversion.mean

    @property
    def scale(self) -> float:
        self.squared_norm()
        return self._reader.conversion.scale

    def squared_norm(self) -> float:
        return self._reader.squared_norm()

    def check(self) -> None:
        """Refuse bad values now, wherever they are."""
        self.squared_norm()

    def uncentered_norm(self) -> float:
        """The norm of ``scale * X``, if `mean` is the tensor's own."""
        offset = 0.0 if self.mean is None else kernels.norm(self.mean) * self.scale
        return math.hypot(math.sqrt(self.squared_norm()), math.sqrt(self.shape[0]) * offset)

    def profile(self) -> Profile:
        storage = self._reader.storage
        if self._reader.array is not None:
            return Profile(self.shape)
        cut = frozenset(axis for axis in range(self.ndim) if not storage.spans(axis, self.dtype))
        large = self.size * self.dtype.itemsize > _LARGE_BYTES
        slow = cut if large and not isinstance(storage, InMemory) else frozenset()
        room = storage.room_bytes() // self.dtype.itemsize
        return Profile(self.shape, storage.read_cost, cut, slow, room)

    def dense(self) -> "Tensor":
        """Itself. A `SparseTensor` returns a `Tensor` here, for the calls that it lacks."""
        return self

    def sampler(self) -> Sampler:
        """Return a sampler of the data as it is stored: not centred, and not scaled."""
        return Sampler(self._reader.storage)

    # Small results.

    def gram(self, axis: int, rotation: Array | None = None) -> Array:
        """``A Aᵀ``, or that of ``rotationᵀ A``."""
        shape = (self.shape[axis],) * 2
        _check_gram_fits(shape)
        if axis in (profile := self.profile()).cut_axes and self.size <= profile.room:
            return Tensor.of(self.project_now({})).gram(axis, rotation)

        def kernel(block: Array, window: Window) -> Array:
            if rotation is not None:
                block = kernels.mode_product(block, rotation.T, axis)
            return kernels.gram(block, axis)

        # In float32, the long sums of a Gram matrix have too few digits for the norm.
        has_the_norm = rotation is None and self.dtype == _FLOAT64
        return self._reader.total(
            f"Gram matrix of axis {axis}",
            kernel,
            shape,
            whole=[axis],
            small=rotation is not None,
            squares_of=np.trace if has_the_norm else None,
        )

    def column_gram(self, axis: int, rotation: Array | None = None) -> Array:
        """``Aᵀ A``, or that of ``A rotation``."""
        shape = (self.size // self.shape[axis],) * 2
        _check_gram_fits(shape)

        def kernel(block: Array, window: Window) -> Array:
            rows = kernels.unfold(block, axis)
            if rotation is not None:
                rows = rows @ rotation.astype(rows.dtype, copy=False)
            return rows.T @ rows

        return self._reader.total(
            f"Gram matrix across axis {axis}",
            kernel,
            shape,
            whole=self._others(axis),
            small=self.size > windows.CACHE_ENTRIES and (axis > 0 or rotation is not None),
        )

    def gram_times(self, axis: int, basis: Array) -> Array:
        """``A Aᵀ basis``: one pass if blocks span the axis, else two."""
        if self._reader.array is None and not self._reader.storage.spans(axis, self.dtype):
            return self.cross(axis, self.project_now({axis: basis}))
        return self._reader.total(
            f"Krylov step on axis {axis}",
            lambda block, window: kernels.gram_times(block, axis, basis),
            basis.shape,
            whole=[axis],
        )

    def cross(self, axis: int, other: Array) -> Array:
        """``A Bᵀ``, where B is the same unfolding of `other`."""

        def kernel(block: Array, window: Window) -> Array:
            return kernels.cross(block, other[windows.replaced(window, axis, slice(None))], axis)

        return self._by_rows(axis, kernel, other.shape[axis])

    def cross_piecewise(self, axis: int, piece: Callable[[Window], Array], width: int) -> Array:
        """`cross` with a tensor of `width` slices, of which `piece` makes any window."""
        kernel = partial(kernels.cross_piecewise, axis=axis, piece=piece, width=width)
        return self._by_rows(axis, kernel, width)

    def map_rows(
        self, axis: int, function: Callable[[Array], Array], width: int, matrix: Callable[[], Array]
    ) -> Array:
        """Return ``A @ matrix()``, which has `width` columns.

        The host gets it by applying `function` to rows of A. Only a device builds the matrix.
        """
        return self._by_rows(
            axis,
            lambda block, window: function(kernels.unfold(block, axis)),
            width,
            whole=self._others(axis),
            small=True,
        )

    def column_energies(self, axis: int, weights: Array | None = None) -> Array:
        """The squared norm of each column of A, or of ``weightsᵀ A``."""
        is_plain = weights is None and self._reader.progress is None
        if is_plain and (energies := self._reader.scan(axis)) is not None:
            return energies.ravel()

        def kernel(block: Array, window: Window) -> Array:
            if weights is not None:
                block = kernels.mode_product(block, weights.T, axis)
            return kernels.column_energies(block, axis)

        return self._reader.total(
            f"column norms of axis {axis}",
            kernel,
            windows.replaced(self.shape, axis, 1),
            lambda window: windows.replaced(window, axis, slice(0, 1)),
            whole=[] if weights is None else [axis],
            small=weights is not None,
            squares_of=partial(np.sum, dtype=float) if weights is None else None,
        ).ravel()

    def columns(self, axis: int, chosen: Array) -> Array:
        """The columns of A with the ascending numbers `chosen`."""
        others = self._others(axis)
        where = np.unravel_index(chosen, [self.shape[other] for other in others])
        storage = self._reader.storage
        if isinstance(storage, InMemory) and kernels.is_dense(storage.source) and self.scale == 1:
            taken = kernels.take_columns(storage.source, axis, where).astype(self.dtype, copy=False)
            if self.mean is not None:
                in_mean = (0 * where[0], *where[1:]) if axis else where
                taken -= kernels.take_columns(self.mean[None], axis, in_mean)
            return taken

        def inside(window: Window) -> Array:
            first = window[others[0]]
            found = np.arange(*np.searchsorted(where[0], [first.start, first.stop]))
            for other, position in zip(others[1:], where[1:], strict=True):
                part = window[other]
                found = found[(part.start <= position[found]) & (position[found] < part.stop)]
            return found

        def kernel(block: Array, window: Window) -> Array:
            found = inside(window)
            local = [p[found] - window[other].start for other, p in zip(others, where, strict=True)]
            return kernels.take_columns(block, axis, local)

        def place(window: Window) -> Any:
            return window[axis], inside(window)

        shape = (self.shape[axis], len(chosen))
        return self._reader.total("sampling columns", kernel, shape, place, dtype=self.dtype)

    def column_sample(self, axis: int, chosen: Array, weights: Array | None = None) -> "Tensor":
        """Those columns as a tensor, each times its weight."""
        columns = self.columns(axis, chosen)
        if weights is not None:
            columns *= weights.astype(columns.dtype)
        return Tensor.of(columns)

    def distance(self, approximation: Callable[[Window], Array]) -> float:
        """The squared distance to a tensor of which `approximation` makes any window."""

        def kernel(block: Array, window: Window) -> Array:
            return np.array(kernels.sum_of_squares(block - approximation(window)))

        self.squared_norm()
        return float(self._reader.total("error", kernel, (), prefer=0, small=True))

    # Results that may be large.

    def project(self, bases: Mapping[int, Array]) -> "Tensor":
        """Multiply each axis by its basis, transposed. A large result is not evaluated."""
        if not bases:
            return self
        reader = self._reader
        lengths = {axis: basis.shape[1] for axis, basis in bases.items()}
        size = math.prod(lengths.get(axis, length) for axis, length in enumerate(self.shape))
        if (
            reader.array is not None
            or size * self.dtype.itemsize <= reader.storage.resident_bytes()
        ):
            return Tensor.of(self.project_now(bases))
        self.squared_norm()
        conversion = reader.conversion
        kernel = _projection(bases, self.dtype)
        storage = reader.storage.deferred(
            lambda raw, window: kernel(conversion(raw, window), window), lengths, self.dtype
        )
        return Tensor(Reader(storage, Conversion(self.dtype), reader.progress, derived=True))

    def resident(self) -> "Tensor":
        """The same numbers, read into memory if they are stored and small enough to keep."""
        storage = self._reader.storage
        fits = self.size <= self.profile().room
        if fits and not isinstance(storage, InMemory):
            return Tensor.of(self.project_now({}))
        return self

    def project_now(self, bases: Mapping[int, Array]) -> Array:
        """`project`, as an array. With no bases that may be the user's own: do not write to it."""
        shape = [bases[a].shape[1] if a in bases else n for a, n in enumerate(self.shape)]
        memory.check_fits(shape, self.dtype, "The shrunken tensor", "Choose a lower rank.")
        return self._reader.total(
            "projection",
            _projection(bases, self.dtype),
            tuple(shape),
            lambda window: tuple(slice(None) if a in bases else w for a, w in enumerate(window)),
            dtype=self.dtype,
            prefer=min(bases, default=None),
        )

    def encode(self, kernel: Kernel, width: int, small: bool = False) -> Array:
        """Sum over blocks a linear `kernel` that gives `width` numbers per sample.

        It squares nothing, so it needs no scale, and bad values show in its result. `small` says
        that the kernel copies its block.
        """
        shape = (self.shape[0], width)
        memory.check_fits(shape, self.dtype, "The codes", "Transform fewer samples at a time.")
        return self._reader.total(
            "codes",
            checked(kernel),
            shape,
            lambda w: w[:1],
            dtype=self.dtype,
            small=small,
            survey=False,
        )

    def read(self, window: Window) -> Array:
        """A window of ``X - mean``, without `scale`. Do not write to it."""
        raw = self._reader.storage.read(window)
        check_finite(raw)
        return replace(self._reader.conversion, scale=1.0)(raw, window)

    def apply(self, function: Callable[[list[Array]], Any], parts: list[Window]) -> Any:
        """A small result of these windows as `read` gives them, made where the data is."""
        self.check()
        conversion = replace(self._reader.conversion, scale=1.0)
        return self._reader.storage.apply(
            lambda *blocks: function(list(map(conversion, blocks, parts))), *parts
        )

    def _others(self, axis: int) -> list[int]:
        return [other for other in range(self.ndim) if other != axis]

    def _by_rows(self, axis: int, kernel: Kernel, width: int, **options: Any) -> Array:
        shape = (self.shape[axis], width)
        return self._reader.total(
            f"product on axis {axis}", kernel, shape, lambda w: (w[axis],), prefer=axis, **options
        )


def _projection(bases: Mapping[int, Array], dtype: DType) -> Kernel:
    rows = {axis: np.ascontiguousarray(basis.T, dtype=dtype) for axis, basis in bases.items()}
    return lambda block, window: kernels.mode_products(
        block, {axis: matrix[:, window[axis]] for axis, matrix in rows.items()}
    )


def _check_gram_fits(shape: Shape) -> None:
    remedy = "Use RBKITucker with a rank well below the length of that axis."
    memory.check_fits(shape, _FLOAT64, "The Gram matrix of an exact decomposition", remedy)
