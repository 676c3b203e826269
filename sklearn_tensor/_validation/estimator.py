"""What all transformers of this package share."""

import inspect
from typing import Any, Self

from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags


class TensorTransformer(TransformerMixin, BaseEstimator):
    """Takes tensors, opens from older pickles, and knows whether its output becomes a frame."""

    _container: str | None = None

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            Data frames are 2-D, and are not lazy. None changes nothing.

        Returns
        -------
        self : object
            The estimator.
        """
        super().set_output(transform=transform)
        self._container = transform or self._container
        return self

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if self._container is not None:
            twin._container = self._container
        return twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle gets its default."""
        signature = inspect.signature(type(self)).parameters
        defaults = {name: p.default for name, p in signature.items() if p.default is not p.empty}
        super().__setstate__(defaults | state)

    def _for_container(self, result: Any) -> Any:
        """The result of `transform`, in a form that the chosen container can hold."""
        container = self._container or get_config()["transform_output"]
        if container == "default":
            return result
        if result.ndim > 2:
            flatten = "Pass flatten=True, or call" if hasattr(self, "flatten") else "Call"
            raise ValueError(
                f"A {container} data frame cannot hold samples of shape {result.shape[1:]}. "
                f"{flatten} set_output(transform='default') on this {type(self).__name__}."
            )
        return result.compute() if hasattr(result, "compute") else result
