"""A tensor to bytes and back, within bounds on the error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from sklearn_tensor._tensor import complex_parts, kernels
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import GapsError, Storage
from sklearn_tensor._typing import Array, DType, Window
from sklearn_tensor._validation import parameters
from sklearn_tensor._validation.intake import open_data
from sklearn_tensor.io._compression import container, mark_search, pieces, wire

# The largest float32 is often written as 3.4028235e38, which is a little more than it.
_ROUNDED_UP = 1 + 2**-26
# Two parts within this share of a bound keep the modulus within it, also as float32 measures it.
_PER_PART = math.sqrt(0.5) * (1 - 2**-20)


def compress(
    X: Any,
    *,
    max_error: float | None = None,
    max_abs_error: float | None = None,
    fill_value: Any = None,
    verbose: bool = False,
) -> bytes:
    """Code a tensor in few bytes, within a bound on the error.

    Give at least one bound. Each holds for what :func:`decompress` returns, in the dtype of
    `X`. Where lossless coding is smaller, that is used. No axis is special.

    Parameters
    ----------
    X : array-like
        Real or complex floats, integers or booleans. It may live on disk, and is coded in pieces
        that fit in ``working_memory``. NaN and masked entries come back as NaN, and count in
        no bound; integers with masked entries therefore come back as float64.
    max_error : float in (0, 1), optional
        A bound on ``‖X - X̂‖ / ‖X‖``. The norm of `X` includes its mean.
    max_abs_error : float, optional
        A bound on the modulus of every entry's error. Below 1, it keeps integers exactly.
    fill_value : number or sequence of numbers, optional
        Values that mark gaps. They come back exactly and count in no bound, and no other entry
        comes back as one of them. Customary ones, such as -9999 or 1e20, need not be declared.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    data : bytes
        Every later release reads them, on any machine.

    See Also
    --------
    decompress : Restores the tensor.
    TuckerCodec : The same format, for the chunks of a Zarr array.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_tensor import datasets, io
    >>> X = datasets.make_power_tensor((40, 40, 40))
    >>> data = io.compress(X, max_error=0.01)
    >>> X.nbytes / len(data) > 300
    True
    >>> bool(np.linalg.norm(io.decompress(data) - X) <= 0.01 * np.linalg.norm(X))
    True
    """
    bounds = Bounds.checked(max_error, max_abs_error)
    declared = checked_fill_values(fill_value)
    verbose = parameters.verbosity(verbose)
    try:
        storage = open_data(X, omit=False, min_ndim=0, allow_complex=True)
        survey = Survey.of(storage, in_dtype(declared, storage.dtype))
    except GapsError:
        storage = open_data(X, omit=True, min_ndim=0, allow_complex=True)
        survey = Survey.of(storage, in_dtype(declared, storage.dtype))
    bounds.check_precision(storage.dtype, survey.peak)
    return encode(storage, survey, bounds, verbose)


def decompress(data: Any) -> Array:
    """Restore a tensor from the bytes that :func:`compress` made, in this or an earlier release.

    Parameters
    ----------
    data : bytes-like
        If they are cut short, altered or foreign, a ValueError says so.

    Returns
    -------
    X : ndarray
        In the shape and dtype of the original.

    Examples
    --------
    >>> from sklearn_tensor import io
    >>> io.decompress(io.compress([[1, 2], [3, 4]], max_abs_error=0.5)).tolist()
    [[1, 2], [3, 4]]
    """
    try:
        view = memoryview(data).cast("B")
    except TypeError as error:
        raise TypeError(
            f"decompress takes bytes, not a {type(data).__name__}. For a file, pass "
            "pathlib.Path(name).read_bytes()."
        ) from error
    try:
        header, parts = container.opened(view)
        with np.errstate(all="ignore"):  # Some BLAS raise false flags, so the values are checked.
            return header.decode(parts)
    except (wire.DamagedError, np.linalg.LinAlgError) as error:
        raise ValueError(
            f"The compressed data is damaged: {error}. Fetch it again, or compress the original."
        ) from error


@dataclass(frozen=True)
class Bounds:
    """Infinite where none was given."""

    relative: float
    absolute: float

    @classmethod
    def checked(cls, max_error: Any, max_abs_error: Any) -> "Bounds":
        if max_error is None and max_abs_error is None:
            raise ValueError(
                "No bound on the error was given. Pass max_error, such as 0.01 for 1% of the norm "
                "of X, or max_abs_error for every entry."
            )
        relative = absolute = math.inf
        if max_error is not None:
            hint = "It is a relative error: 0.05 is 5%."
            relative = parameters.real("max_error", max_error, "(0, 1)", hint)
        if max_abs_error is not None:
            hint = "0.5 keeps integers exact."
            absolute = parameters.real("max_abs_error", max_abs_error, "(0, inf)", hint)
        return cls(relative, absolute)

    def check_precision(self, dtype: DType, peak: float) -> None:
        if dtype.str[1:] not in container.DTYPES:
            raise ValueError(f"{dtype} cannot be compressed. Convert X to float64 or an integer.")
        rounding = float(np.finfo(dtype).eps) / 2 if dtype.kind in "fc" else 0.0
        for name, bound, least in [
            ("max_error", self.relative, rounding),
            ("max_abs_error", self.absolute, rounding * peak),
        ]:
            if bound < least:
                rule = f"{dtype} itself rounds X by up to {least:.2g}. Pass a larger bound."
                raise parameters.refuse(name, bound, rule)


def checked_fill_values(fill_value: Any) -> tuple[int | float, ...]:
    """As plain numbers. NaN is left out, since it always marks a gap."""
    if fill_value is None:
        return ()
    entries = fill_value if parameters.is_sequence(fill_value) else [fill_value]
    numbers = [np.asarray(entry) for entry in entries]
    if any(number.ndim or number.dtype.kind not in "iuf" for number in numbers):
        raise parameters.refuse("fill_value", fill_value, "pass a number, or a list of numbers.")
    return tuple(number.item() for number in numbers if not np.isnan(number))


def in_dtype(fill_values: tuple[int | float, ...], dtype: DType) -> Array:
    """The declared values, as data of this dtype holds them; for a complex one, their parts."""
    if dtype.kind == "c":
        parts = (*fill_values, 0) if fill_values else ()
        return in_dtype(parts, complex_parts.part_type(dtype))
    for value in fill_values:
        if dtype.kind == "f":
            is_held = math.isinf(value) or abs(value) <= float(np.finfo(dtype).max) * _ROUNDED_UP
        elif dtype.kind == "b":
            is_held = value in (0, 1)
        else:
            is_held = value % 1 == 0 and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
        if not is_held:
            rule = f"no entry of {dtype} can have that value. Pass it as it is stored."
            raise parameters.refuse("fill_value", value, rule)
    values = np.array(fill_values, dtype)
    if dtype.kind == "f" and dtype.itemsize == 8:  # The data may have been float32 before.
        fits = np.abs(values) <= np.finfo(np.float32).max
        values = np.union1d(values, values[fits].astype(np.float32)).astype(dtype)
    return values


@dataclass(frozen=True)
class _Findings:
    """Of one piece. The figures are of the entries that are neither NaN nor marks."""

    marks: Array
    count: int
    peak: float
    #: In units of `peak`.
    norm: float

    @classmethod
    def of(cls, piece: Array, declared: Array) -> "_Findings":
        values = piece.ravel("K")
        for value in declared:
            values = values[values != value]
        if len(values) and not np.isfinite([values.min(), values.max()]).all():
            refuse_infinity(values)
            values = values[~np.isnan(values)]
        found, values = mark_search.find(values)
        marks = [*declared, *found, *mark_search.just_outside(values)]
        peak = max(float(values.max(initial=0)), -float(values.min(initial=0)))
        norm = kernels.norm(np.divide(values, peak, dtype=float)) if peak else 0.0
        return cls(np.unique(np.array(marks, piece.dtype)), len(values), peak, norm)


@dataclass(frozen=True)
class Survey:
    """What must be known of the whole tensor before a piece is coded."""

    header: container.Header
    pieces: list[_Findings]

    @classmethod
    def of(cls, storage: Storage, declared: Array) -> "Survey":
        if len(storage.shape) > container.MOST_AXES:
            raise ValueError(f"X has over {container.MOST_AXES} axes. Merge some by reshaping.")
        header = container.header_for(storage.dtype, storage.shape)
        return cls(header, [_Findings.of(_read(storage, w), declared) for w in header.windows()])

    @property
    def peak(self) -> float:
        return max(piece.peak for piece in self.pieces)


def encode(storage: Storage, survey: Survey, bounds: Bounds, verbose: bool) -> bytes:
    """Every entry gets the same share of the squared error. What a piece leaves is passed on."""
    unit = survey.peak or 1.0
    norm = math.hypot(*(piece.norm * (piece.peak / unit) for piece in survey.pieces))
    is_bounded = bounds.relative < math.inf
    budget = (bounds.relative * norm) ** 2
    entries_left = sum(piece.count for piece in survey.pieces)
    absolute = bounds.absolute * (_PER_PART if storage.dtype.kind == "c" else 1.0)
    out = [survey.header.to_bytes()]
    places = tqdm(survey.header.windows(), "compressing", unit="piece", disable=not verbose)
    for window, piece in zip(places, survey.pieces, strict=True):
        allowed = math.inf
        if is_bounded:
            allowed = _representable(math.sqrt(budget * piece.count / max(entries_left, 1)) * unit)
        data, error = pieces.encode(_read(storage, window), piece.marks, allowed, absolute)
        if is_bounded:
            budget = max(budget - (error / unit) ** 2, 0.0)
            entries_left -= piece.count
        out.append(container.framed(data))
    return b"".join(out)


def _read(storage: Storage, window: Window) -> Array:
    return complex_parts.split(storage.read(window))


def _representable(error: float) -> float:
    """It may have overflowed, or been rounded up from next to nothing."""
    return min(error, float(np.finfo(float).max)) * (error > 1e-300)
