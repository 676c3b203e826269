"""Data, as storage of a real dtype or a clear error. Its values are checked as they are read."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from sklearn_tensor._tensor import windows
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.sources import is_instance, open_storage
from sklearn_tensor._tensor.storage import GapsError, InMemory, Storage, unmasked
from sklearn_tensor._typing import Array, DType, Shape
from sklearn_tensor._validation.parameters import brief


def is_sparse(data: Any) -> bool:
    """Whether it is a sparse array of SciPy or of pydata."""
    return bool(sparse.issparse(data)) or is_instance(data, "sparse", "SparseArray")


def check_data(
    data: Any, name: str = "X", min_ndim: int = 2, allow_complex: bool = False
) -> Storage:
    """Open any array-like of numbers, without reading one that is stored elsewhere."""
    is_sparse_torch = is_instance(data, "torch", "Tensor") and "sparse" in str(data.layout)
    if is_sparse(data) or is_sparse_torch or is_instance(data, "pyttb", "sptensor"):
        raise TypeError(
            f"Sparse data was passed for {name}, but dense data is required. Use "
            f"{name}.toarray(), or to_dense(), if it fits in memory. Only RBKITucker, with a rank "
            "or max_error, takes the sparse arrays of SciPy and pydata."
        )
    if isinstance(data, Mapping) and hasattr(data, "to_tensor"):
        raise TypeError(
            f"{name} is a {type(data).__name__}, which holds factors and not entries. Expand it "
            f"first, with {name}.to_tensor()."
        )
    if isinstance(data, Mapping):
        raise TypeError(
            f"{name} is a collection ({type(data).__name__}), not an array. Pass one of its "
            f"entries, as {name}[key]; the keys begin with {list(itertools.islice(data, 5))}."
        )
    storage = open_storage(data) or InMemory(_as_array(data, name))
    if is_sparse(storage.source):
        raise TypeError(
            f"{name} is a {type(data).__name__} that holds a sparse array. Pass {name}.data to "
            f"RBKITucker, or {name}.as_numpy() to anything if it fits in memory."
        )
    if storage.dtype.kind == "O":
        storage = InMemory(_from_objects(np.asarray(storage.source), name))
    if storage.dtype.kind == "c" and not allow_complex:
        raise ValueError(
            f"Complex data not supported: {name} has dtype {storage.dtype}. Pass its magnitude, "
            "or stack its real and imaginary parts on a new axis. denoise, impute and "
            "io.compress take it as it is."
        )
    if storage.dtype.kind not in "biufc":
        raise _not_numeric(name, f"has dtype {storage.dtype}")
    check_shape(storage.shape, name, min_ndim)
    return storage


def working_dtype(storage: Storage) -> DType:
    return float_type(storage.dtype)


def float_type(dtype: DType) -> DType:
    """float32 stays float32; everything else is computed in float64."""
    single = dtype.kind == "f" and dtype.itemsize == 4
    return np.dtype(np.float32 if single else np.float64)


def record_features(estimator: BaseEstimator, data: Any, storage: Storage, reset: bool) -> None:
    """Set or check scikit-learn's `n_features_in_` and `feature_names_in_`."""
    if not hasattr(data, "columns"):
        # Only frames have names, and scikit-learn need not look inside other containers.
        data = np.broadcast_to(0.0, storage.shape[:2])
    validate_data(estimator, data, reset=reset, skip_check_array=True)


def check_samples(estimator: BaseEstimator, data: Any, storage: Storage, fitted: Shape) -> None:
    """New samples must have the `fitted` shape. scikit-learn checks only their first axis."""
    given = storage.shape[1:]
    if given == fitted or len(given) == len(fitted) == 1:
        record_features(estimator, data, storage, reset=False)
        return
    if storage.shape == fitted:
        remedy = "This looks like a single sample: give it a sample axis with X[None]."
    elif storage.shape[:-1] == fitted:
        remedy = "The samples seem to be last: move them first with np.moveaxis(X, -1, 0)."
    elif sorted(given) == sorted(fitted):
        remedy = "The axes seem to be transposed: put them in the order that fit was given."
    elif math.prod(given) == math.prod(fitted):
        remedy = f"Reshape them as fit saw them: X.reshape(-1, {', '.join(map(str, fitted))})."
    else:
        remedy = "Crop or resize the samples, or fit on samples of this shape."
    name = type(estimator).__name__
    counts = ""
    if given[0] != fitted[0]:
        counts = (
            f"X has {given[0]} features, but {name} is expecting {fitted[0]} features as input. "
        )
    raise ValueError(
        f"{counts}X has shape {storage.shape}, so its samples have shape {given}, but {name} "
        f"was fitted on samples of shape {fitted}. {remedy}"
    )


def with_sample_shape(storage: Storage, sample_shape: Shape) -> Storage:
    """Read the rows of a matrix as tensors."""
    shape = storage.shape
    if shape[1:] == sample_shape:
        return storage
    if len(shape) > 2:
        raise ValueError(
            f"sample_shape={sample_shape} is for a 2-D X, but X has shape {shape}. "
            "Leave sample_shape as None: the samples have a shape already."
        )
    if shape[1] != math.prod(sample_shape):
        raise ValueError(
            f"sample_shape={sample_shape} holds {math.prod(sample_shape)} entries, but X has "
            f"{shape[1]} columns. Pass a shape whose product is the number of columns."
        )
    return storage.with_sample_shape(sample_shape)


def check_selection(samples: Any, count: int) -> Array | range:
    """The numbers of the samples that an index, slice, array or mask selects."""
    if samples is None or isinstance(samples, slice):
        return range(count)[samples or slice(None)]
    chosen = np.asarray(to_host(samples))
    if chosen.dtype == bool and chosen.shape == (count,):
        return np.flatnonzero(chosen)
    if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise ValueError(
            f"samples={brief(samples)} does not select samples. Pass an index, a slice, "
            f"an array of indices or a mask of length {count}. To approximate new data, "
            "use inverse_transform(transform(X))."
        )
    if chosen.size and not -count <= int(chosen.min()) <= int(chosen.max()) < count:
        raise IndexError(
            f"samples={brief(samples)} is out of range: the model was fitted on {count} samples. "
            f"Pass indices from 0 to {count - 1}."
        )
    return chosen


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def _as_array(data: Any, name: str) -> Array:
    try:
        array = unmasked(_without_masks(data))
    except GapsError:
        raise
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its samples or rows differ in shape. For samples of unequal "
            "length use Parafac2, or pad them with NaN and pass nan_policy='omit'. Otherwise "
            "crop or resize them to one shape."
        ) from error
    if array.dtype == object and array.ndim == 0:
        raise TypeError(
            f"{name} is a {type(data).__name__}, not an array. Pass its values as a NumPy array, "
            f"such as {name}.data; expand a factored tensor first, as with {name}.full()."
        )
    return array


def _without_masks(data: Any) -> Any:
    """NumPy drops the masks of whatever a list holds, and would read what they hide."""
    if isinstance(data, Sequence) and not isinstance(data, str | bytes | memoryview):
        plain = all(issubclass(kind, float | int | np.generic) for kind in set(map(type, data)))
        return data if plain else [_without_masks(item) for item in data]
    if isinstance(data, np.generic) or not hasattr(data, "shape"):
        return data
    storage = open_storage(data)
    if storage is None:
        return unmasked(data)
    return storage.read(windows.everything(storage.shape))


def _from_objects(array: Array, name: str) -> Array:
    kinds = set(map(type, array.flat))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise _not_numeric(name, "contains text")
    if any(hasattr(kind, "__len__") and not issubclass(kind, Mapping) for kind in kinds):
        return check_data(cells_as_lists(array, name), name, min_ndim=0).source
    if any(kind.__name__ in ("NoneType", "NAType", "NaTType") for kind in kinds):
        raise GapsError.about(f"{name} contains missing values (NaN, None or NA)")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    try:
        return array.astype(np.complex128 if is_complex else np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} holds objects that are not numbers ({error}). Pass an array of their values."
        ) from error


def cells_as_lists(array: Array, name: str = "X") -> list[Any]:
    """Return an array of objects as nested lists, unless it is a single row of whole samples."""
    if array.ndim == 2 and len(array) == 1 < array.size and np.ndim(array[0, 0]) > 1:
        raise ValueError(
            f"{name} is one row of {array.size} arrays, as MATLAB's cells are. If each is a "
            f"sample, pass {name}[0]. If they are one sample, pass np.array({name}.tolist())."
        )
    return array.tolist()


def check_shape(shape: Shape, name: str, min_ndim: int) -> None:
    if len(shape) < min_ndim:
        raise ValueError(
            f"Expected an array with at least {min_ndim} axes, samples first, but {name} is "
            f"{len(shape)}D with shape {shape}. Reshape your data: {name}[None] is a single "
            f"sample, and {name}[:, None] a single feature."
        )
    if 0 in shape:
        axis = shape.index(0)
        what = ["sample(s)", "feature(s)", f"entries on axis {axis}"][min(axis, 2)]
        raise ValueError(
            f"Found array with 0 {what} (shape={shape}) while a minimum of 1 is required. "
            f"Check the selection that left an axis of {name} empty."
        )


def _not_numeric(name: str, cause: str) -> ValueError:
    return ValueError(
        f"{name} {cause}, but it must hold real numbers. Drop the text or date columns, or "
        f"convert them with {name}.astype(float); a file must be loaded first."
    )
