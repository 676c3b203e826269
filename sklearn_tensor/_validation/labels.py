"""The names and coordinates of xarray and pandas, which say which entry is which."""

import re
from typing import Any, TypeAlias

import numpy as np

from sklearn_tensor._tensor import memory, writing
from sklearn_tensor._tensor.device import to_host
from sklearn_tensor._tensor.sources import is_instance, is_loaded
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data

#: For the last axes of a tensor, in order: each one's name, and its coordinates if it has any.
#: They are plain values, so that pickles and model files can hold them without xarray.
Labels: TypeAlias = dict[str, list[float] | list[str] | None]

# Coordinates that went through float32 still count as the same.
_ROUNDING = 2e-7


def of(array: Any, first_axis: int = 0) -> Labels | None:
    """The labels of a DataArray's axes from `first_axis` on; None for other data."""
    if not is_instance(array, "xarray", "DataArray"):
        return None
    return {str(name): _coordinates(array, name) for name in array.dims[first_axis:]}


def of_samples(X: Any) -> Labels | None:
    """Return the labels of a sample of `X`: of a DataArray, a frame, or a list of either."""
    if _is_frame(X):  # scikit-learn checks columns of text.
        is_text = all(isinstance(name, str) for name in X.columns)
        return None if is_text else {"columns": _entries(X.columns)}
    if not _holds_labelled(X):
        return of(X, first_axis=1)
    first, *others = (
        {"index": None, "columns": _entries(each.columns)} if _is_frame(each) else of(each)
        for each in X
    )
    assert first is not None
    for dim, entries in first.items():
        # Coordinates that are each sample's own, as its times may be, say nothing of a new one.
        theirs = (other[dim] for other in others if other and other.get(dim))
        if dim != "columns" and any(set(each or ()) != set(entries or ()) for each in theirs):
            first[dim] = None
    return first


def _is_frame(X: Any) -> bool:
    return is_instance(X, "pandas", "DataFrame")


def _holds_labelled(X: Any) -> bool:
    is_column = getattr(X, "ndim", 0) == 1 and getattr(X, "dtype", None) == np.dtype(object)
    first = next(iter(X), None) if is_column or isinstance(X, list | tuple) else None
    return _is_frame(first) or of(first) is not None


def open_aligned(
    array: Any, wanted: Labels | None, name: str = "X", other: str = "the training data"
) -> Storage:
    """`check_data`, with the dimensions and coordinates of a DataArray in the `wanted` order."""
    array, axes = _reordered(array, wanted, name, other)
    return data.check_data(array, name, 1).transposed(axes)


def aligned(clean: Any, like: Any) -> Any:
    """The clean data in the order of `like`, if that is a DataArray, and with its labels."""
    if of(like) is not None and isinstance(clean, np.ndarray) and clean.shape == like.shape:
        return like.copy(data=clean)
    if of(clean) is None or clean.ndim != np.ndim(like):
        return clean
    return in_order_of(like, _reordered(clean, of(like), "y", "X")[0])


def broadcastable(values: Any, like: Any, name: str) -> Any:
    """A DataArray's values with the axes of `like`, if that is one too."""
    given = of(values)
    known = of(like)
    if given is None or known is None:
        return to_host(values)
    if set(given) <= set(known):
        wanted = {dim: entries for dim, entries in known.items() if dim in given}
        values = arranged(values, wanted, name, "X")
        return values.values.reshape([values.sizes.get(dim, 1) for dim in like.dims])
    if values.shape == like.shape:
        return arranged(values, known, name, "X").values
    raise ValueError(
        f"{name} has the dimensions {tuple(given)}, but X has {tuple(known)}. Rename them, or pass "
        f"{name}.values to match them by position."
    )


def writable(out: Any, wanted: Labels | None) -> Any:
    """A view of `out` in the `wanted` order, if it is a DataArray in memory."""
    if of(out) is None or not is_loaded(out):
        return out
    view = arranged(out, wanted, "out", "the result")
    if isinstance(out.data, np.ndarray) and not np.may_share_memory(view.data, out.data):
        raise ValueError(
            "The coordinates of out are in another order than those of the result, so it cannot be "
            "filled in place. Make it with xarray.zeros_like(X)."
        )
    return view


def matched(factors: list[Array], given: Labels | None, wanted: Labels | None) -> list[Array]:
    """A factor for each axis, of which the last are those `given`, in the `wanted` order."""
    if given is None or wanted is None:
        return factors
    shared = min(len(given), len(wanted), len(factors))
    given, wanted = (dict(list(each.items())[-shared:]) for each in (given, wanted))
    axes, orders = _orders(given, wanted, "the second model", "the first")
    named = [f[orders.get(axis, slice(None))] for axis, f in enumerate(factors[-shared:])]
    return factors[:-shared] + [named[axis] for axis in axes or range(shared)]


def along(matrix: Any, wanted: Labels | None, axis: int) -> Any:
    """A DataArray with that one of the `wanted` axes first, in its order, if it has such a name."""
    if wanted is None or axis >= len(wanted):
        return matrix
    name = list(wanted)[axis]
    if _is_frame(matrix):
        return matrix.iloc[_index_order(matrix.index, wanted[name], "a fixed factor", "X")]
    if of(matrix) is None:
        return matrix
    return arranged(matrix, {name: wanted[name]}).T if name in matrix.dims else matrix


def arranged(
    array: Any, wanted: Labels | None, name: str = "X", other: str = "the training data"
) -> Any:
    """What `open_aligned` reads, as the same kind of array."""
    array, axes = _reordered(array, wanted, name, other)
    if axes:
        return array.transpose(*(array.dims[axis] for axis in axes))
    return array


def _reordered(array: Any, wanted: Labels | None, name: str, other: str) -> tuple[Any, list[int]]:
    """The array with its coordinates in order, and the order that its axes still need."""
    if wanted is not None and _holds_labelled(array):
        return [arranged(sample, wanted, name, other) for sample in array], []
    if wanted is not None and _is_frame(array):
        order = _index_order(array.columns, list(wanted.values())[-1], name, other)
        return array.iloc[:, order], []
    given = of(array)
    if wanted is None or given is None:
        return array, []
    axes, orders = _orders(given, wanted, name, other)
    if orders:
        array = array.isel({array.dims[axis]: order for axis, order in orders.items()})
    return array, axes


def _orders(
    given: Labels, wanted: Labels, name: str, other: str
) -> tuple[list[int], dict[int, Any]]:
    """The order that the axes need, and for some of them the order that their entries need."""
    names = list(given)
    leading = [dim for dim in names if dim not in wanted]
    if len(leading) + len(wanted) != len(names):
        if any(all(re.fullmatch(r"dim_\d+", dim) for dim in dims) for dims in (names, wanted)):
            return [], {}  # xarray made these names up.
        raise ValueError(
            f"{name} has the dimensions {tuple(names)}, but {other} has {tuple(wanted)}. Rename "
            "them, or pass its .values to match them by position."
        )
    orders = {}
    for dim, theirs in wanted.items():
        ours = given[dim]
        if ours is None or theirs is None or ours == theirs or len(ours) != len(theirs):
            continue
        order = _matching_order(ours, theirs)
        if order is None:
            raise _other_entries(f"coordinates of {dim!r}", name, other)
        orders[names.index(dim)] = order
    return [names.index(dim) for dim in [*leading, *wanted]], orders


def _index_order(index: Any, wanted: list[Any] | None, name: str, other: str) -> Any:
    """Return what puts a pandas index in the `wanted` order. Mere numbering names nothing."""
    given = _entries(index)
    if wanted is None or given == wanted or len(given) != len(wanted):
        return slice(None)
    if (order := _matching_order(given, wanted)) is not None:
        return order
    if list(range(len(given))) in (given, wanted):
        return slice(None)
    raise _other_entries("labels", name, other)


def _other_entries(what: str, name: str, other: str) -> ValueError:
    return ValueError(
        f"The {what} in {name} are not those in {other}. Select or interpolate them first, or pass "
        "its .values to match the entries by position."
    )


def in_order_of(array: Any, other: Any) -> Any:
    """`other` with its dimensions in the order of `array`, if both are DataArrays of these."""
    named = all(is_instance(each, "xarray", "DataArray") for each in (array, other))
    if named and set(array.dims) == set(other.dims):
        return other.transpose(*array.dims)
    return other


def _coordinates(array: Any, name: Any) -> list[float] | list[str] | None:
    return _entries(array.indexes[name]) if name in array.indexes else None


def _entries(index: Any) -> list[Any]:
    if index.dtype.kind in "iuf":
        return index.tolist()
    return [str(entry) for entry in index]


def _matching_order(given: list[Any], wanted: list[Any]) -> Any:
    """The index that turns `given` into `wanted`, or None if they are not the same entries."""
    ours = np.array(given)
    theirs = np.array(wanted)
    if (ours.dtype.kind == "U") != (theirs.dtype.kind == "U"):
        return None
    order = np.argsort(ours, kind="stable")[np.argsort(np.argsort(theirs, kind="stable"))]
    if "f" in (ours.dtype.kind, theirs.dtype.kind):
        slack = min(_ROUNDING * np.abs(theirs).max(), np.ptp(theirs) / len(theirs) / 100 or np.inf)
        same = np.abs(ours[order] - theirs) <= slack
    else:
        same = ours[order] == theirs
    if not same.all():
        return None
    steps = set(np.diff(order).tolist())
    return slice(None, None, steps.pop()) if len(steps) == 1 else order


def result_storage(storage: Storage, X: Any, out: Any) -> Storage:
    """Where a result in the shape of `X` goes: into `out`, or into a new array."""
    is_complex = storage.dtype.kind == "c"
    if out is not None:
        kind = "c" if is_complex else "f"
        inputs = [X, storage.source]  # That may be a view of what a frame or a wrapper holds.
        return writing.open_out(writable(out, of(X)), storage.shape, inputs, kind)
    dtype = storage.dtype.newbyteorder("=") if is_complex else data.working_dtype(storage)
    memory.check_result_fits(storage.shape, dtype)
    return InMemory(np.zeros(storage.shape, dtype))
