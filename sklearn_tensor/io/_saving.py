"""Writing a model file: the arrays and the JSON that stand for a fitted decomposition."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._factorizations import Factorization, Tucker
from sklearn_tensor._tensor import kernels, windows
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.storage import InMemory
from sklearn_tensor._typing import Array, DType
from sklearn_tensor._validation import labels, parameters
from sklearn_tensor.decomposition import Parafac2, RobustTucker
from sklearn_tensor.decomposition._base import coder_of, holds_samples
from sklearn_tensor.decomposition._coder import Coder, with_mean
from sklearn_tensor.io import _loading
from sklearn_tensor.io._compression.wire import DamagedError
from sklearn_tensor.io._files import atomic_write

# A narrower dtype may move the codes of so many training samples by this share.
_CHECKED_SAMPLES = 16
_MOST_MOVED = 0.01


def save(model: Any, path: str | os.PathLike[str], *, dtype: Any = None) -> None:
    """Write a fitted decomposition to a plain ``.npz`` file, without pickle.

    The write is atomic: if it fails, an earlier file at `path` stays whole. A file that is
    replaced keeps its mode, and a read-only one is refused. A
    `random_state` that is not an int is saved as None, and `set_output` is not saved.

    Parameters
    ----------
    model : decomposition
        Any fitted decomposition of this package.
    path : str or path-like
        Exactly where to write; no ending is added.
    dtype : {"float64", "float32", "float16"}, optional
        Store the factors at this precision, scaled so that they cannot overflow. float16
        adds a relative error of about 1e-3, which `relative_error_` does not include;
        a dtype that takes the model over its `max_error`, or moves its codes by over 1%, is
        refused.

    See Also
    --------
    load : Reads the file.
    compress : Smaller, if only the data is wanted back.

    Examples
    --------
    >>> import tempfile
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import HOSVD, io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.save(HOSVD((10, 6, 6)).fit(load_digits().images), f"{folder}/digits.npz")
    ...     io.load(f"{folder}/digits.npz").rank_
    (10, 6, 6)
    """
    if _loading.CLASSES.get(type(model).__name__) is not type(model):
        raise TypeError(
            f"save(model, path) takes one of this package's decompositions first, not a "
            f"{type(model).__name__}. For other estimators, use pickle or joblib."
        )
    check_is_fitted(model)
    contents = _parafac2_contents if isinstance(model, Parafac2) else _contents
    header, arrays = contents(model, dtype)
    with atomic_write(Path(path)) as file:
        np.savez(file, header=np.array(json.dumps(header).encode()), **arrays)


def _header(model: Any, arrays: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": _loading.FORMAT,
        "format_version": _loading.FORMAT_VERSION,
        "class": type(model).__name__,
        "parameters": {name: _plain(name, value) for name, value in model.get_params().items()},
        "arrays": sorted(arrays),
        "labels": model._labels,
        "relative_error": model.relative_error_,
    }


def _parafac2_contents(model: Any, dtype: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """`dtype` narrows the projections, which are nearly all of it, and no part of the codes."""
    fitted = model.amounts_.dtype
    arrays = {
        "amounts": model.amounts_,
        "channel_factor": model.channel_factor_,
        "mixing": model._mixing,
        "projections": np.concatenate(model._projections).astype(_stored_dtype(dtype, fitted)),
        "error_history": model.error_history_,
    }
    lengths = [len(projection) for projection in model._projections]
    return _header(model, arrays) | {"dtype": fitted.name, "lengths": lengths}, arrays


def _contents(model: Any, dtype: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    coder = coder_of(model)
    factorization = coder.model
    stored = _stored_dtype(dtype, factorization.dtype)
    arrays: dict[str, Any] = factorization.arrays
    exponents = {}
    if isinstance(factorization, Tucker) and factorization.rotation is not None:
        arrays["code_rotation"] = factorization.rotation
    is_rounded = stored != factorization.dtype
    if is_rounded:
        for name, array in arrays.items():
            exponents[name] = math.frexp(float(np.abs(array).max()))[1] - 14
            arrays[name] = np.ldexp(array, -exponents[name]).astype(stored)
    extras = {"mean": coder.mean, "error_history": to_host(getattr(model, "error_history_", None))}
    extras["mask"] = None if coder.mask is None else coder.mask.astype(np.float16)
    is_summary = not (holds_samples(model) or coder.has_stand_ins)
    if coder.prior is not None:
        extras |= {"prior_mean": coder.prior.mean, "prior_ratios": coder.prior.ratios}
        extras |= {f"prior_basis_{axis}": basis for axis, basis in coder.prior.bases.items()}
    scaling = coder.scaling
    extras |= {"code_mean": scaling.mean, "code_stds": scaling.stds}
    extras["code_principal_axes"] = scaling.directions
    extras["code_basis"] = getattr(factorization, "code_basis", None)
    if coder.seen_basis is not None:
        extras |= {"seen_mixing": coder.seen_basis.mixing, "seen_norms": coder.seen_basis.norms}
    if isinstance(model, RobustTucker) and not is_summary:
        extras["outliers"] = np.packbits(model.outliers_).astype(np.float16)
    for name in _loading.SPECTRA:
        for axis, values in enumerate(getattr(model, f"{name}_", [])):
            extras[f"{name}_{axis}"] = values
    arrays |= {name: array for name, array in extras.items() if array is not None}
    header: dict[str, Any] = _header(model, arrays) | {
        "exponents": exponents,
        "dtype": factorization.dtype.name,
        "shape": factorization.shape,
        "input_sample_shape": coder.intake.layout,
        "feature_names": _plain("feature names", getattr(model, "feature_names_in_", None)),
        "n_samples": coder.n_samples,
        "noise_std": getattr(model, "noise_std_", None),
    }
    if known := getattr(model, "fixed_factors", None):
        aligned = {a: labels.along(known[a], coder.intake.labels, a - 1) for a in known}
        header["parameters"]["fixed_factors"] = _plain("fixed_factors", aligned)
    if coder.background is not None:
        header["background"] = coder.background
    if is_summary:
        header["without_samples"] = True
    try:
        reread = _loading.read_model(arrays.__getitem__, json.loads(json.dumps(header)))
    except DamagedError as error:
        raise ValueError(f"This model cannot be saved: {error}. Fit it again.") from error
    loaded = coder_of(reread).model
    if (lost := _lost_directions(factorization, loaded, stored)) is not None:
        arrays["code_directions"] = lost
        header["arrays"] = sorted(arrays)
        loaded = coder_of(
            _loading.read_model(arrays.__getitem__, json.loads(json.dumps(header)))
        ).model
    if is_rounded:
        _check_codes(coder, loaded, stored)
    if is_rounded and not is_summary and (bound := getattr(model, "max_error", None)):
        _check_bound(bound, coder, loaded, stored)
    return header, arrays


def _check_codes(fitted: Coder, rounded: Factorization, stored: DType) -> None:
    """Refuse a precision that moves the codes of some training samples, beside their size."""
    count, *sample_shape = fitted.model.shape
    rows = np.unique(np.linspace(0, count - 1, _CHECKED_SAMPLES).astype(int))
    whole = windows.everything((len(rows), *sample_shape))
    samples = InMemory(with_mean(fitted.model.expand(whole, rows), fitted.mean, whole))
    before, after = (
        replace(fitted, model=m).encode(samples, False) for m in (fitted.model, rounded)
    )
    moved = kernels.ratio(kernels.norm(after - before), kernels.norm(before))
    if moved > _MOST_MOVED and before.any():
        raise ValueError(
            f"Rounding to {stored} would move the codes by {moved:.1%}, as it does where the data "
            "has a large offset. Save with a wider dtype, or fit with center=True."
        )


def _check_bound(bound: float, fitted: Coder, rounded: Factorization, stored: DType) -> None:
    """The rounding is nearly at right angles to the error of the fit."""
    exact = fitted.model
    assert isinstance(exact, Tucker) and isinstance(rounded, Tucker)
    pairs = enumerate(zip(exact.factors, rounded.factors, strict=True))
    turns = {axis: old.T.astype(float) @ new for axis, (old, new) in pairs if old is not None}
    within = kernels.mode_products(rounded.core.astype(float), turns)
    # What lies outside the old factors is measured for each, as a difference of norms is too rough.
    moved = [kernels.norm(within - exact.core)]
    for axis, turn in turns.items():
        outside = np.asarray(np.linalg.qr(rounded.factors[axis] - exact.factors[axis] @ turn, "r"))
        moved.append(kernels.norm(kernels.mode_product(within, outside, axis)))
    error, norm = fitted.training_error_and_norm()
    reached = kernels.ratio(math.hypot(error, *moved), norm)
    if fitted.relative_error <= bound < reached:
        raise ValueError(
            f"Rounding to {stored} would raise the relative error to about {reached:.4g}, above "
            f"max_error={bound:g}. Save with a wider dtype, or use io.compress, whose bound holds."
        )


def _lost_directions(fitted: object, loaded: Any, stored: DType) -> Array | None:
    """The final basis tensors, from the first that the stored core does not give back.

    That happens to slices of the core that are so weak that rounding erases them.
    """
    if not isinstance(fitted, Tucker) or fitted.directions is None:
        return None
    change = (loaded.directions - fitted.directions).reshape(fitted.n_components, -1)
    lost = np.linalg.norm(change, axis=1) > math.sqrt(np.finfo(stored).eps) / 4
    if lost.any():
        return fitted.directions[lost.argmax() :].astype(stored)
    return None


def _stored_dtype(dtype: Any, fitted: DType) -> DType:
    try:
        wanted = fitted if dtype is None else np.dtype(dtype)
    except TypeError:
        wanted = np.dtype(object)
    if wanted.name not in ("float16", "float32", "float64"):
        raise parameters.refuse("dtype", dtype, "choose 'float64', 'float32', 'float16' or None.")
    return wanted if wanted.itemsize < fitted.itemsize else fitted


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return None
    if isinstance(value, Mapping):
        return {str(axis): np.asarray(factor).tolist() for axis, factor in value.items()}
    if parameters.is_sequence(value):
        return [_plain(name, entry) for entry in value]
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise parameters.refuse(name, value, "only numbers, strings and sequences can be saved.")
