"""Slices of tensors, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_tensor._tensor import Tensor, windows
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, labels, parameters
from sklearn_tensor.plotting._backend import pyplot


def plot_slices(
    *tensors: Any,
    index: int | None = None,
    axis: int = 0,
    titles: Sequence[str] | None = None,
    axes: Any = None,
    **imshow_options: Any,
) -> Array:
    """Show the same slice of several tensors side by side, on one colour scale.

    The scale spans the first tensor's slice, so put the clean or denoised one first. A
    slice whose last axis has length 3 is shown in colour. Of one with more axes than a
    picture has, the middle of the last ones is shown.

    Parameters
    ----------
    *tensors : array-like
        Tensors of one shape, each an argument, or one dict from titles to tensors. Only the
        slice is read. Pass a single colour picture as ``picture[None]``.
    index : int, optional
        Which slice. The default is the middle one. A matrix is shown whole.
    axis : int, default=0
        The axis that `index` counts along.
    titles : sequence of str, optional
        One for each tensor.
    axes : sequence of matplotlib Axes, optional
        Where to draw, one for each tensor. By default, in a new figure.
    **imshow_options
        Passed to ``imshow``, such as `cmap`, `norm`, `vmin` and `vmax`.

    Returns
    -------
    axes : ndarray of matplotlib Axes
        One for each tensor.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker, datasets, plotting
    >>> X = datasets.make_power_tensor((20, 20, 20))
    >>> axes = plotting.plot_slices({"data": X, "model": RBKITucker(2).fit(X).reconstruct()})
    """
    if len(tensors) == 1 and isinstance(tensors[0], Mapping):
        if titles is None:
            titles = list(tensors[0])
        tensors = tuple(tensors[0].values())
    named = labels.of(tensors[0]) if tensors else None
    storages = [labels.open_aligned(tensor, named, other="the first") for tensor in tensors]
    for storage in storages:
        data.check_shape(storage.shape, "X", min_ndim=2)
    if len({storage.shape for storage in storages}) != 1:
        shapes = [storage.shape for storage in storages]
        raise ValueError(f"Pass one or more tensors of one shape; these have shapes {shapes}.")
    for name, given in (("titles", titles), ("axes", axes)):
        if given is not None and np.size(given) != len(tensors):
            rule = f"pass one for each of the {len(tensors)} tensors."
            raise parameters.refuse(name, given, rule)
    window, shape = _slice_window(storages[0].shape, axis, index)
    images = [Tensor.open(s, np.dtype(float)).read(window).reshape(shape) for s in storages]
    norm = _scale(images[0], *(imshow_options.pop(key, None) for key in ("norm", "vmin", "vmax")))

    is_new = axes is None
    if is_new:
        size = (3.2 * len(images) + 0.6, 3.2 * min(max(shape[0] / shape[1], 0.3), 2) + 0.4)
        _, axes = pyplot().subplots(1, len(images), figsize=size, layout="constrained")
    axes = np.ravel(axes)
    for position, (ax, image) in enumerate(zip(axes, images, strict=True)):
        if image.ndim == 3:  # imshow ignores the norm for colour.
            ax.imshow(
                np.ma.filled(norm(image.ravel()), 0).clip(0, 1).reshape(shape), **imshow_options
            )
        else:
            shown = ax.imshow(image, norm=norm, **imshow_options)
        ax.set(xticks=[], yticks=[], title="" if titles is None else np.ravel(titles)[position])
    if is_new and len(shape) == 2:
        axes[0].figure.colorbar(shown, ax=list(axes), shrink=0.85)
    return axes


def _scale(image: Array, norm: Any, low: float | None, high: float | None) -> Any:
    """One `Normalize` for all panels. The limits that are not given come from `image`."""
    mappable = pyplot().cm.ScalarMappable(norm)
    mappable.set_clim(low, high)
    mappable.norm.autoscale_None(image.ravel())
    return mappable.norm


def _slice_window(shape: tuple[int, ...], axis: int, index: int | None) -> tuple[tuple, tuple]:
    """The window to read, and the shape of the picture in it."""
    window = windows.everything(shape)
    if len(shape) == 2:
        return window, shape
    axis = _position("axis", axis, len(shape))
    index = shape[axis] // 2 if index is None else _position("index", index, shape[axis])
    window = windows.replaced(window, axis, slice(index, index + 1))
    others = [other for other in range(len(shape)) if other != axis]
    shown = others[:2] + (others[-1:] if len(others) > 2 and shape[others[-1]] == 3 else [])
    for other in set(others) - set(shown):
        window = windows.replaced(window, other, slice(shape[other] // 2, shape[other] // 2 + 1))
    return window, tuple(shape[other] for other in shown)


def _position(name: str, value: Any, length: int) -> int:
    if not parameters.is_integer(value) or not -length <= value < length:
        raise parameters.refuse(name, value, f"it must be an integer from 0 to {length - 1}.")
    return int(value) % length
