"""What all transformers of this package share."""

import functools
import inspect
from typing import Any, Self, TypeVar

from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags


class TensorTransformer(TransformerMixin, BaseEstimator):
    """Takes tensors, and knows whether its output becomes a frame."""

    _container: str | None = None

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            Data frames are not lazy, and results with more than two axes stay arrays. None
            changes nothing.

        Returns
        -------
        self : object
            The estimator.
        """
        super().set_output(transform=transform)
        self._container = transform or self._container
        return self

    def __sklearn_clone__(self) -> Self:
        result = super().__sklearn_clone__()
        if self._container is not None:
            result._container = self._container
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _for_container(self, result: Any) -> Any:
        """The result of `transform`, in a form that the chosen container can hold."""
        container = self._container or get_config()["transform_output"]
        if container == "default":
            return result
        if result.ndim == 2:
            return result.compute() if hasattr(result, "compute") else result
        if self._container and hasattr(self, "flatten"):
            raise ValueError(
                f"A {container} data frame cannot hold samples of shape {result.shape[1:]}. Pass "
                f"flatten=True, or call set_output(transform='default') on this "
                f"{type(self).__name__}."
            )
        return result

    def _returns_tensors(self) -> bool:
        """For `passes_tensors`."""
        return len(getattr(self, "_layout", ())) > 1 and not getattr(self, "flatten", False)


Transformer = TypeVar("Transformer", bound=type[TensorTransformer])


def passes_tensors(cls: Transformer) -> Transformer:
    """Keep scikit-learn from making a data frame of a result that has more than two axes.

    It wraps `transform` and `fit_transform` as a class is made, so only a decorator comes later.
    """
    as_table = cls.transform
    as_it_is = inspect.unwrap(as_table)

    @functools.wraps(as_table)
    def transform(self: TensorTransformer, X: Any) -> Any:
        if self._returns_tensors():
            return as_it_is(self, X)
        return as_table(self, X)

    @functools.wraps(cls.fit_transform)
    def fit_transform(self: TensorTransformer, X: Any, y: Any = None, **fit_params: Any) -> Any:
        return self.fit(X, y, **fit_params).transform(X)

    cls.transform = transform
    cls.fit_transform = fit_transform
    return cls
