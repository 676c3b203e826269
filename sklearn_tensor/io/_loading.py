"""Reading a model file of any format version, without trusting it."""

import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor import decomposition
from sklearn_tensor._factorizations import CP, Factorization, Ring, Tucker
from sklearn_tensor._factorizations.oblique import ObliqueTucker
from sklearn_tensor._linalg import orthonormalize
from sklearn_tensor._missing.kriging import Prior
from sklearn_tensor._tensor import kernels
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation import parameters
from sklearn_tensor._validation.intake import Intake
from sklearn_tensor._validation.labels import Labels
from sklearn_tensor.decomposition import (
    TKCP,
    IncrementalTucker,
    NonNegativeTucker,
    Parafac2,
    RobustTucker,
    TKTensorRing,
    TKTensorTrain,
)
from sklearn_tensor.decomposition._base import adopt
from sklearn_tensor.decomposition._fit import Fit, Summary
from sklearn_tensor.decomposition._masks import SeenBasis
from sklearn_tensor.decomposition._scaling import CodeScaling
from sklearn_tensor.io._compression.wire import DamagedError, require

FORMAT = "sklearn-tensor"
FORMAT_VERSION = 4

CLASSES = {name: getattr(decomposition, name) for name in decomposition.__all__}
SPECTRA = ("singular_values", "spectra")
# What zipfile and NumPy's header parser raise on damaged bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a decomposition that :func:`save` wrote, in this or any earlier release.

    No code is run, and no class is looked up outside this package's own list.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    model : decomposition
        Fitted, in the precision that it was fitted in. Sequences among its parameters
        come back as tuples.

    Examples
    --------
    >>> import tempfile
    >>> from sklearn_tensor import HOSVD, datasets, io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.save(HOSVD(2).fit(datasets.make_power_tensor((9, 8, 7))), f"{folder}/model.npz")
    ...     io.load(f"{folder}/model.npz").reconstruct().shape
    (9, 8, 7)
    """
    try:
        with Path(path).open("rb") as file:
            with _as_damage():
                archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            return read_model(partial(_read_array, archive), _read_header(archive, path))
    except DamagedError as error:
        raise ValueError(
            f"Cannot load {os.fspath(path)}: {error}. load reads files written by "
            "sklearn_tensor.io.save; fetch this one again, or save the model anew."
        ) from error


def _read_array(archive: Any, name: str) -> Array:
    require(name in archive, f"it lacks the array {name!r}")
    with _as_damage():
        return np.asarray(archive[name])


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise DamagedError(f"it is truncated, damaged or no .npz file ({error})") from error


def _read_header(archive: Any, path: Any) -> dict[str, Any]:
    text = _read_array(archive, "header") if "header" in archive else np.array(0)
    try:
        header = json.loads(text.item()) if text.shape == () and text.dtype.kind in "SU" else None
    except (ValueError, RecursionError) as error:
        raise DamagedError("its header is not valid JSON") from error
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise DamagedError("it has no sklearn-tensor header, so it is some other .npz file")
    version = _field(header, "format_version", int)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{os.fspath(path)} has format version {version}, but this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade sklearn-tensor."
        )
    require(version >= 1, f"it has the unknown format version {version}")
    return header


def read_model(read: Callable[[str], Array], header: dict[str, Any]) -> Any:
    name = _field(header, "class", str)
    settings = _field(header, "parameters", dict)
    require(name in CLASSES, f"its class {name!r} is none of this package's decompositions")
    model = CLASSES[name]()
    unknown = set(settings) - set(model.get_params())
    require(not unknown, f"{name} has no parameters {sorted(unknown)}")
    if isinstance(model, TKCP):  # Before version 4 it was left out if False.
        model.positive_code = False
    model.set_params(**{key: _parameter(value) for key, value in settings.items()})

    if isinstance(model, Parafac2):
        return _read_parafac2(model, read, header)
    shape = _shape(header, "shape")
    layout = _shape(header, "input_sample_shape")
    fits = len(shape) > 1 and layout in (shape[1:], (math.prod(shape[1:]),))
    require(fits, f"its samples of shape {layout} disagree with its shape {shape}")
    require(header.get("dtype") in ("float32", "float64"), "its dtype is not a float type")
    dtype = np.dtype(header["dtype"])
    exponents = _field(header, "exponents", dict)
    arrays = _Arrays(
        (key, _decoded(read(key), key, exponents, dtype))
        for key in map(str, _field(header, "arrays", list))
    )
    is_summary = header.get("without_samples") is True
    factorization = _factorization(model, arrays, len(shape), bool(exponents), is_summary)
    require(factorization.shape == shape, f"its arrays' shapes disagree with its shape {shape}")
    if isinstance(factorization, Tucker):
        factorization = _with_basis(factorization, arrays, header["format_version"])
    elif "code_basis" in arrays:
        factorization = _with_code_basis(factorization, arrays, bool(exponents))
    mean = arrays.get("mean")
    require(mean is None or mean.shape == shape[1:], "its mean's shape disagrees with a sample's")
    mask = arrays.get("mask")
    require(mask is None or mask.shape == shape[1:], "its mask's shape disagrees with a sample's")

    if isinstance(model, IncrementalTucker):
        model.n_samples_seen_ = _field(header, "n_samples", int)
        require(model.n_samples_seen_ > 0, "it has seen no samples")
    seen = None
    if "seen_mixing" in arrays:
        seen = SeenBasis(arrays.take("seen_mixing", 2), arrays.take("seen_norms", 1))
        sides = {*seen.mixing.shape, len(seen.norms), factorization.n_components}
        require(mask is not None and len(sides) == 1, "its basis outside the mask is amiss")
    labels = _labels(header.get("labels"), layout)
    scaling = _scaling(arrays, factorization.n_components)
    summary = None
    if is_summary:
        summary = Summary(_field(header, "n_samples", int), _prior(arrays, shape[1:]))
        require(summary.n_samples > 0, "it has seen no samples")
    error = float(_field(header, "relative_error", int | float))
    fit = Fit(factorization, mean, error, {}, None if mask is None else mask != 0, seen)
    adopt(
        model,
        fit,
        Intake(model, layout, shape[1:], labels, parameters.allows_nan(model)),
        scaling,
        summary,
    )
    model.n_features_in_ = layout[0]
    names = _field(header, "feature_names", list | None)
    if names is not None:
        require(len(names) == layout[0], "its feature names disagree with its shape")
        model.feature_names_in_ = np.array([str(entry) for entry in names], dtype=object)
    if isinstance(model, IncrementalTucker):
        return model
    model.plan_ = None
    if isinstance(model, RobustTucker) and "background" in header:
        model._background = _field(header, "background", int | float)
    if isinstance(model, RobustTucker) and is_summary:
        model.outliers_ = None
    elif isinstance(model, RobustTucker):
        packed = arrays.take("outliers", 1).clip(0, 255).astype(np.uint8)
        size = math.prod(shape)
        require(len(packed) == -(-size // 8), "its outliers disagree with its shape")
        model.outliers_ = np.unpackbits(packed, count=size).view(bool).reshape(-1, *layout)
    if not isinstance(model, TKTensorTrain):
        model.error_history_ = arrays.take("error_history", 1)
        model.n_iter_ = len(model.error_history_)
    if isinstance(factorization, Tucker):
        model.noise_std_ = _field(header, "noise_std", int | float | None)
        for kind in SPECTRA:
            spectra = [
                None if factor is None else arrays.take(f"{kind}_{axis}", 1)
                for axis, factor in enumerate(factorization.factors)
            ]
            setattr(model, f"{kind}_", spectra)
    return model


def _read_parafac2(
    model: Parafac2, read: Callable[[str], Array], header: dict[str, Any]
) -> Parafac2:
    require(header.get("dtype") in ("float32", "float64"), "its dtype is not a float type")
    names = ("amounts", "channel_factor", "projections", "mixing", "error_history")
    arrays = _Arrays((n, _decoded(read(n), n, {}, np.dtype(header["dtype"]))) for n in names)
    amounts, channels, projections, mixing = (arrays.take(name, 2) for name in names[:4])
    lengths = _shape(header, "lengths")
    ranks = {each.shape[1] for each in (amounts, channels, projections, mixing, mixing.T)}
    fits = len(ranks) == 1 and len(lengths) == len(amounts) and sum(lengths) == len(projections)
    require(fits, "the shapes of its arrays disagree")
    model.amounts_ = amounts
    model.channel_factor_ = channels
    model._mixing = mixing
    model._projections = np.split(projections, np.cumsum(lengths)[:-1])
    model._labels = _labels(header.get("labels"), (0, len(channels)))
    model.relative_error_ = float(_field(header, "relative_error", int | float))
    model.error_history_ = arrays.take("error_history", 1)
    model.n_iter_ = len(model.error_history_)
    return model


def _parameter(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(value) if isinstance(value, list) else value
    try:
        return {int(axis): np.array(factor, float) for axis, factor in value.items()}
    except (TypeError, ValueError) as error:
        raise DamagedError("its fixed factors are no matrices") from error


class _Arrays(dict[str, Array]):
    def take(self, name: str, ndim: int) -> Array:
        require(name in self, f"it lacks the array {name!r}")
        array = self[name]
        fits = array.ndim == ndim and (array.size > 0 or name == "error_history")
        require(fits, f"{name!r} has the impossible shape {array.shape}")
        return array


def _decoded(array: Array, name: str, exponents: dict[str, Any], dtype: DType) -> Array:
    exponent = exponents.get(name, 0)
    require(array.dtype.kind == "f", f"{name!r} does not hold floats")
    require(isinstance(exponent, int) and abs(exponent) < 2000, f"{name!r} has a bad exponent")
    with np.errstate(over="ignore"):
        is_float64 = name in ("error_history", "code_basis", "mixing") or name.startswith("prior_")
        array = np.ldexp(array.astype(float if is_float64 else dtype), exponent)
    require(np.isfinite(array).all(), f"{name!r} holds NaN or infinity")
    return array


def _factorization(
    model: Any, arrays: _Arrays, ndim: int, rounded: bool, is_summary: bool
) -> Factorization:
    disagree = "the shapes of its arrays disagree"
    if isinstance(model, TKCP):
        weights = arrays.take("weights", 1)
        columns = [arrays.take(f"factor_{axis}", 2) for axis in range(ndim)]
        require(all(factor.shape[1] == len(weights) for factor in columns), disagree)
        return CP(weights, columns, codable=True)
    if isinstance(model, TKTensorRing | TKTensorTrain):
        cores = [arrays.take(f"core_{axis}", 3) for axis in range(ndim)]
        require(all(cores[n - 1].shape[2] == len(cores[n]) for n in range(ndim)), disagree)
        require(isinstance(model, TKTensorRing) or len(cores[0]) == 1, disagree)
        return Ring(cores, codable=True)
    core = arrays.take("core", ndim)
    if isinstance(model, NonNegativeTucker):
        columns = [arrays.take(f"factor_{axis}", 2) for axis in range(ndim)]
        require(tuple(factor.shape[1] for factor in columns) == core.shape, disagree)
        return ObliqueTucker(core, columns, codable=True)
    factors: list[Array | None] = [None] * ndim
    for axis, rank in enumerate(core.shape):
        if f"factor_{axis}" in arrays:
            factor = factors[axis] = arrays.take(f"factor_{axis}", 2)
            require(factor.shape[1] == rank <= len(factor), disagree)
            require(is_summary or rank <= core.size // rank, disagree)
            if rounded:  # Rounding cost the orthonormality on which the codes rely.
                basis = orthonormalize(factor)
                core = kernels.mode_product(core, basis.T @ factor, axis)
                factors[axis] = np.ascontiguousarray(basis, core.dtype)
    return Tucker(core, factors)


def _with_basis(model: Tucker, arrays: _Arrays, version: int) -> Tucker:
    if version == 1:  # It did not store what defines the codes.
        return model.with_basis(model.principal_rotation(always=True))
    rotation = arrays.get("code_rotation")
    last = arrays.get("code_directions")
    count, *slice_shape = model.core.shape
    fits = last is None or (list(last.shape[1:]) == slice_shape and 0 < len(last) <= count)
    fits = fits and (rotation is None or rotation.shape == (count, count))
    require(fits, "the basis of its codes disagrees with its core")
    return model.with_basis(rotation, last)


def _with_code_basis(model: Any, arrays: _Arrays, rounded: bool) -> Factorization:
    code_basis = arrays.take("code_basis", 2)
    fits = code_basis.shape == (model.n_components,) * 2
    require(fits, "the basis of its codes disagrees with its cores")
    if rounded and isinstance(model, Ring):
        return model.with_orthonormal_basis(code_basis)
    return model.with_code_basis(code_basis)


def _scaling(arrays: _Arrays, count: int) -> CodeScaling:
    mean = arrays.get("code_mean")
    require(mean is None or mean.shape == (count,), "its mean code disagrees with its rank")
    if "code_stds" not in arrays:
        return CodeScaling(mean)
    stds = arrays.take("code_stds", 1)
    directions = arrays.take("code_principal_axes", 2)
    fits = directions.shape == (count, len(stds)) and stds.min() > 0
    require(fits, "its whitening disagrees with its rank")
    return CodeScaling(mean, directions, stds)


def _prior(arrays: _Arrays, sample_shape: Shape) -> Prior | None:
    if (mean := arrays.get("prior_mean")) is None:
        return None
    bases = {axis: arrays.take(f"prior_basis_{axis}", 2) for axis in range(1, mean.ndim + 1)}
    ratios = arrays.take("prior_ratios", mean.ndim)
    sides = list(zip(mean.shape, ratios.shape, strict=True))
    fits = mean.size == math.prod(sample_shape) and [b.shape for b in bases.values()] == sides
    require(fits and ratios.min() > 0, "its prior for gaps disagrees with its shape")
    return Prior(mean, bases, ratios)


def _labels(labels: Any, layout: Shape) -> Labels | None:
    def fits(values: Any, length: int) -> bool:
        if not isinstance(values, list) or len(values) != length:
            return values is None
        return set(map(type, values)) <= {int, float} or set(map(type, values)) == {str}

    named = isinstance(labels, dict) and len(labels) == len(layout)
    valid = labels is None or (named and all(map(fits, labels.values(), layout)))
    require(valid, "its labels disagree with its shape")
    return labels


def _field(header: dict[str, Any], name: str, kind: Any) -> Any:
    require(name in header and isinstance(header[name], kind), f"its header has no valid {name!r}")
    return header[name]


def _shape(header: dict[str, Any], name: str) -> tuple[int, ...]:
    shape = tuple(_field(header, name, list))
    require(all(type(n) is int and n > 0 for n in shape), f"its header has no valid {name!r}")
    return shape
