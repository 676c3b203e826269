"""One pass over a tensor: convert each block, check it, apply a kernel, add up."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from sklearn_tensor._tensor import fill_values, kernels, windows
from sklearn_tensor._tensor.storage import GapsError, InMemory, Kernel, Place, Storage
from sklearn_tensor._threads import in_threads, own_threads
from sklearn_tensor._typing import Array, DType, Shape, Window

# A piece of a scan has rows of up to this length, so that several are summed in one call.
_ROW = 1 << 13
# The square of this size still fits in float32.
_LARGEST = 1e19


def check_finite(block: Array, name: str = "X") -> None:
    if not np.isfinite(block).all():
        refuse_infinity(block, name)
        raise GapsError.about(f"{name} contains NaN (missing values)")


def refuse_infinity(block: Array, name: str = "X") -> None:
    if np.isinf(block).any():
        raise ValueError(
            f"{name} contains infinity, but every entry must be a finite number. Find what "
            "overflowed, or replace it by NaN and treat it as a gap."
        )


def is_moderate(squares: float, size: int, dtype: DType) -> bool:
    """Whether products of data with this sum of squares neither overflow nor underflow."""
    exponent = min(np.finfo(dtype).maxexp, 400)
    return size * 2.0 ** (-exponent // 2) < squares < 2.0 ** (3 * exponent // 4)


def checked(kernel: Kernel) -> Kernel:
    """A linear kernel that refuses bad values, which it looks for only if its result has any."""

    def run(block: Array, window: Window) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            result = kernel(block, window).astype(block.dtype, copy=False)
            suspect = not np.isfinite(result.sum())
        if suspect:
            check_finite(block)
        return result

    return run


@dataclass(frozen=True)
class Conversion:
    """From a stored block to the numbers that the algorithms see."""

    dtype: DType
    mean: Array | None = None
    scale: float = 1.0

    def changes(self, raw: Array) -> bool:
        plain = self.mean is None and self.scale == 1 and raw.dtype == self.dtype
        return not (plain and kernels.is_dense(raw))

    def __call__(self, raw: Array, window: Window) -> Array:
        if not self.changes(raw):
            return raw
        block = np.array(raw, dtype=self.dtype, order="K")
        if self.mean is not None:
            block -= self.mean[window[1:]]
        if self.scale != 1:
            block *= self.scale
        return block


class Progress:
    """Numbers the passes over one tensor, and over those derived lazily from it."""

    def __init__(self) -> None:
        self.passes = 0

    def bar(self, label: str, n_blocks: int) -> tqdm:
        self.passes += 1
        return tqdm(total=n_blocks, desc=f"pass {self.passes}: {label}", unit="block")


class Reader:
    """Runs passes. The first also finds the norm, bad values and a safe scale.

    If squares of the data would overflow or underflow, all later passes see it
    multiplied by `scale`, a power of two. A `derived` tensor needs no such care.
    """

    def __init__(
        self,
        storage: Storage,
        conversion: Conversion,
        progress: Progress | None = None,
        derived: bool = False,
        allows_fill_values: bool = False,
    ) -> None:
        self.storage = storage
        self.conversion = conversion
        self.progress = progress
        self.derived = derived
        self.squares: float | None = None
        #: The first pass over a store finds this too, if it is small enough to keep.
        self.sum_of_samples: Array | None = None
        #: Whether a pass has looked for fill values.
        self.screened = derived
        self.allows_fill_values = allows_fill_values
        in_place = isinstance(storage, InMemory) and not conversion.changes(storage.source)
        #: The tensor itself, if BLAS can work on it where it is.
        self.array: Array | None = storage.source if in_place else None

    def squared_norm(self) -> float:
        if self.squares is None and self.derived and self.array is not None:
            self.squares = kernels.sum_of_squares(self.array)
        if self.squares is None:
            self.total("norm", lambda block, window: np.zeros(()), (), survey=True)
        assert self.squares is not None
        return self.squares

    def scan(self, axis: int) -> Array | None:
        """Survey a large array in memory, and return the sums of squares along `axis`.

        Return None where that is done already, or is left to a pass over blocks.
        """
        array = self.array
        if array is None or self.derived or self.squares is not None or array.size < kernels.LARGE:
            return None
        if array.shape[axis] < kernels.RUN:  # Its sums would take as much memory as the data.
            return None
        energies, sums, ends = _scan(array, axis)
        squares = float(energies.sum())
        if not is_moderate(squares, array.size, array.dtype) or squares >= fill_values.HUGE**2:
            return None
        if not self.screened and not self.allows_fill_values:
            fill_values.refuse(array, ends)
        self.screened = True
        self.squares = squares
        self.sum_of_samples = sums[0].copy() if axis == 0 else None
        return energies

    def total(
        self,
        label: str,
        kernel: Kernel,
        shape: Shape,
        place: Place = lambda window: (),
        *,
        dtype: DType | None = None,
        whole: Collection[int] = (),
        prefer: int | None = None,
        small: bool = False,
        survey: bool | None = None,
        squares_of: Callable[[Array], float] | None = None,
    ) -> Array:
        """Add ``kernel(block, window)`` of every block into ``result[place(window)]``.

        Blocks span the axes in `whole`, and `prefer` as far as they can. `small` says
        that the kernel copies its block, so that an array in memory is cut up too. `squares_of`
        finds a block's sum of squares from its term, which spares a second look at the block.
        """
        if survey is not False and self.progress is None and self.conversion.dtype == np.float64:
            self.scan(0)
        array = None if small else self.array
        if survey is None:
            survey = not (self.derived and array is not None)
        survey = survey and self.squares is None
        if array is not None and not survey and self.screened and self.progress is None:
            return kernel(array, windows.everything(array.shape))

        conversion = self.conversion
        screens = not self.screened
        refuses = screens and not self.allows_fill_values
        sums = self._empty_sums() if survey and array is None else None

        def task(raw: Array, window: Window) -> tuple[Array, float]:
            if refuses:
                fill_values.refuse(raw)
            block = conversion(raw, window)
            if sums is not None:
                sums[window[1:]] += kernels.sum_of_samples(block)
            if survey and squares_of:
                term = kernel(block, window)
                squares = float(squares_of(term))
            else:
                term = None
                squares = kernels.sum_of_squares(block) if survey else 0.0
            if not math.isfinite(squares):
                check_finite(raw)
            return kernel(block, window) if term is None else term, squares

        def quiet_task(raw: Array, window: Window) -> tuple[Array, float]:
            with np.errstate(all="ignore"):  # Here, because Dask runs it on another thread.
                return task(raw, window)

        if array is None:
            blocks = self.storage.blocks(conversion.dtype, whole, prefer)
        else:
            blocks = [windows.everything(array.shape)]
        result = np.zeros(shape if len(blocks) > 1 else (), dtype or np.float64)
        squares = 0.0
        bar = self.progress.bar(label, len(blocks)) if self.progress else None
        try:
            terms = self.storage.run(quiet_task, blocks, place, None if bar is None else bar.update)
            for where, term, part in terms:
                squares += part
                if len(blocks) == 1:
                    result = term
                else:
                    with np.errstate(over="ignore", invalid="ignore"):
                        result[where] += term
                del term  # Before the next one is made.
        finally:
            if bar is not None:
                bar.close()
        self.screened = True
        if not self.derived and conversion.scale == 1:
            # A first pass that takes no norm is linear, so a huge entry shows in its result.
            size = math.sqrt(squares)
            if screens and not survey:
                size = float(np.abs(result).max()) * math.sqrt(math.prod(self.storage.shape[1:]))
            if not size < fill_values.HUGE:
                fill_values.refuse_huge(self.storage)
        if survey and not self._accept(squares):
            return self.total(
                label, kernel, shape, place, dtype=dtype, whole=whole, prefer=prefer, small=small
            )
        if sums is not None:
            self.sum_of_samples = sums / conversion.scale
        return result

    def _empty_sums(self) -> Array | None:
        """Dask's workers could not add to them."""
        storage = self.storage
        shape = storage.shape[1:]
        if self.derived or storage.is_lazy or 8 * math.prod(shape) > storage.room_bytes() // 4:
            return None
        return np.zeros(shape)

    def _accept(self, squares: float) -> bool:
        """Keep the sum of squares, or else choose a scale and ask for the pass again."""
        size = math.prod(self.storage.shape)
        settled = self.derived or self.conversion.scale != 1
        if not settled and not is_moderate(squares, size, self.conversion.dtype):
            scale = self._safe_scale()
            if scale != 1:
                self.conversion = replace(self.conversion, scale=scale)
                self.array = None
                return False
        self.squares = squares
        return True

    def _safe_scale(self) -> float:
        """The power of two that brings the largest entry near 1."""
        info = np.finfo(self.conversion.dtype)
        # Each block votes for its exponent, which makes a maximum out of a sum.
        exponents = np.arange(info.minexp, info.maxexp + 1)

        def vote(block: Array, window: Window) -> Array:
            peak = float(np.abs(block).max())
            return (exponents == max(math.frexp(peak)[1], info.minexp)) * float(peak > 0)

        votes = self.total("range", vote, exponents.shape, small=True, survey=False)
        if votes.any():
            return math.ldexp(1.0, -int(exponents[votes > 0].max()))
        return 1.0


def _scan(array: Array, axis: int) -> tuple[Array, Array, tuple[float, float]]:
    """Gather all that a fit needs of a dense array while each piece is in cache.

    Return the sums of squares along `axis`, on axis 0 the sums too, and the extremes of the pieces
    that could hold a fill value. Bad values give bad results, and no warning.
    """
    order = kernels.memory_order(array)
    stack = kernels.as_stack(array, axis, order)
    before, length, after = stack.shape
    width = min(after, _ROW)
    height = min(length, kernels.PIECE // width // kernels.RUN * kernels.RUN)
    energies, sums = np.zeros((2, before, after))
    ones = np.ones(height, array.dtype)
    places = windows.tile((before, after), (max(kernels.PIECE // (height * width), 1), width))
    ends = [kernels.extremes(stack[places[0][0], :height, places[0][1]])]
    least_energy = min(fill_values.least_size(*ends[0]), _LARGEST) ** 2

    def look(places: Sequence[Window]) -> None:
        for first, last in places:
            for start in range(0, length, height):
                piece = stack[first, start : start + height, last]
                # The sums come first, since BLAS brings the piece into cache faster.
                if axis == 0:
                    sums[first, last] += ones[: piece.shape[1]] @ piece
                squares = kernels.stack_energies(piece)
                energies[first, last] += squares
                if squares.max() >= least_energy:  # No entry is larger than its fibre's norm.
                    ends.append(kernels.extremes(piece))

    with np.errstate(all="ignore"), own_threads(array.size >= kernels.WORTH_SPREADING):
        in_threads(look, places)
    shape = windows.replaced(array.shape, axis, 1)
    energies, sums = (kernels.from_stack(total, shape, order) for total in (energies, sums))
    return energies, sums, kernels.extremes(np.array(ends))
