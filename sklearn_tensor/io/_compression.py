"""A tensor to bytes and back, within bounds on the error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from sklearn_tensor._algorithms.coding import marks, pieces, wire
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import GapsError, Storage
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import gaps, parameters
from sklearn_tensor.io import _container


def compress(
    X: Any,
    *,
    max_error: float | None = None,
    max_abs_error: float | None = None,
    verbose: bool = False,
) -> bytes:
    """Code a tensor in few bytes, within a bound on the error.

    Give at least one bound. Each holds for what :func:`decompress` returns, in the dtype of
    `X`. Where lossless coding is smaller, that is used. No axis is special.

    Parameters
    ----------
    X : array-like
        Floats, integers or booleans. It may live on disk, and is coded in pieces that fit in
        scikit-learn's ``working_memory``. NaN and masked entries come back as NaN, and count in
        no bound; integers with masked entries therefore come back as float64.
    max_error : float in (0, 1), optional
        A bound on ``‖X - X̂‖ / ‖X‖``. The norm of `X` includes its mean.
    max_abs_error : float, optional
        A bound on the error of every entry. Below 1, it keeps integers exactly.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    data : bytes
        Every later release reads them, on any machine.

    Examples
    --------
    >>> from sklearn_tensor import datasets, io
    >>> X = datasets.make_power_tensor((40, 40, 40))
    >>> data = io.compress(X, max_error=0.01)
    >>> X.nbytes / len(data) > 300
    True
    >>> bool(np.linalg.norm(io.decompress(data) - X) <= 0.01 * np.linalg.norm(X))
    True
    """
    bounds, verbose = Bounds.checked(max_error, max_abs_error), parameters.verbosity(verbose)
    try:
        storage = gaps.opened(X, omit=False, min_ndim=0)
        survey = Survey.of(storage)
    except GapsError:
        storage = gaps.opened(X, omit=True, min_ndim=0)
        survey = Survey.of(storage)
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
    """
    try:
        view = memoryview(data).cast("B")
    except TypeError as error:
        raise TypeError(
            f"decompress takes bytes, not a {type(data).__name__}. For a file, pass "
            "pathlib.Path(name).read_bytes()."
        ) from error
    try:
        header, parts = _container.opened(view)
        with np.errstate(all="raise", under="ignore"):
            return header.decode(parts)
    except (wire.DamagedError, FloatingPointError, np.linalg.LinAlgError) as error:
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
        hint = "It is a relative error: 0.05 is 5%."
        return cls(
            math.inf
            if max_error is None
            else parameters.real("max_error", max_error, "(0, 1)", hint),
            math.inf
            if max_abs_error is None
            else parameters.real(
                "max_abs_error", max_abs_error, "(0, inf)", "0.5 keeps integers exact."
            ),
        )

    def check_precision(self, dtype: DType, peak: float) -> None:
        if dtype.str[1:] not in _container.DTYPES:
            raise ValueError(f"{dtype} cannot be compressed. Convert X to float64 or an integer.")
        rounding = float(np.finfo(dtype).eps) / 2 if dtype.kind == "f" else 0.0
        for name, bound, least in [
            ("max_error", self.relative, rounding),
            ("max_abs_error", self.absolute, rounding * peak),
        ]:
            if bound < least:
                rule = f"{dtype} itself rounds X by up to {least:.2g}. Pass a larger bound."
                raise parameters.refuse(name, bound, rule)


@dataclass(frozen=True)
class Survey:
    """What must be known of the whole tensor before a piece is coded."""

    header: _container.Header
    peak: float
    #: Of each piece's observed entries: the count, the largest size, and the norm over that.
    counts: list[int]
    peaks: list[float]
    norms: list[float]
    marks: list[np.generic | None]

    @classmethod
    def of(cls, storage: Storage) -> "Survey":
        if len(storage.shape) > _container.MOST_AXES:
            raise ValueError(f"X has over {_container.MOST_AXES} axes. Merge some by reshaping.")
        header = _container.header_for(storage.dtype, storage.shape)
        counts, peaks, norms, found = [], [], [], []
        for window in header.windows():
            values = storage.read(window).ravel("K")
            if values.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
                refuse_infinity(values)
                values = values[~np.isnan(values)]
            found.append(marks.find(values))
            values = values if found[-1] is None else values[values != found[-1]]
            peak = max(float(values.max(initial=0)), -float(values.min(initial=0)))
            counts.append(len(values))
            peaks.append(peak)
            norms.append(kernels.norm(np.divide(values, peak, dtype=float)) if peak else 0.0)
        return cls(header, max(peaks), counts, peaks, norms, found)


def encode(storage: Storage, survey: Survey, bounds: Bounds, verbose: bool) -> bytes:
    """Every entry gets the same share of the squared error. What a piece leaves is passed on."""
    unit, left, out = survey.peak or 1.0, sum(survey.counts), [survey.header.to_bytes()]
    norm = math.hypot(*(n * (p / unit) for n, p in zip(survey.norms, survey.peaks, strict=True)))
    budget = math.inf if bounds.relative == math.inf else (bounds.relative * norm) ** 2
    places = tqdm(survey.header.windows(), "compressing", unit="piece", disable=not verbose)
    for window, count, mark in zip(places, survey.counts, survey.marks, strict=True):
        allowed = math.sqrt(budget * count / left) * unit if count else 0.0
        if budget < math.inf:  # It may have overflowed, or been rounded up from next to nothing.
            allowed = min(allowed, float(np.finfo(float).max)) * (allowed > 1e-300)
        data, error = pieces.encode(storage.read(window), mark, allowed, bounds.absolute)
        if budget < math.inf:
            budget, left = max(budget - (error / unit) ** 2, 0.0), left - count
        out.append(_container.framed(data))
    return b"".join(out)
