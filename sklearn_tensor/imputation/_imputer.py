"""Filling the gaps of samples in a Pipeline."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._tensor import samples, windows
from sklearn_tensor._tensor.passes import refuse_infinity
from sklearn_tensor._tensor.storage import InMemory, Storage
from sklearn_tensor._typing import Array
from sklearn_tensor._validation import data, gaps, parameters
from sklearn_tensor._validation.estimator import TensorTransformer, passes_tensors
from sklearn_tensor._validation.intake import Intake, for_fit
from sklearn_tensor.imputation._learning import SampleScreen, learn
from sklearn_tensor.imputation._limits import Limits

# Training samples that do not all fit in memory are read in so many runs, since they may be sorted.
_RUNS = 64


@passes_tensors
class TensorImputer(OneToOneFeatureMixin, TensorTransformer):
    """Fill the gaps of each sample, with the covariances of the training samples.

    Those may have gaps too. No sample's result depends on another, and observed entries are
    unchanged. Where neighbouring samples are alike, as frames are, :func:`impute` does better.

    Parameters
    ----------
    min_value, max_value : float or array-like, optional
        Limits for the fills, which broadcast to a sample. Without `min_value`, data that has no
        negative entry gets no negative fill; pass ``-np.inf`` to allow them.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        In `fit`, print the error on hidden entries, and show a progress bar.

    Attributes
    ----------
    mean_ : ndarray
        The mean sample, which is what an empty sample becomes.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    impute : Fills one tensor as well as possible.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import TensorImputer
    >>> images = load_digits().images
    >>> images[-1, 4:] = np.nan
    >>> bool(np.isnan(TensorImputer().fit(images[:-1]).transform(images[-1:])).any())
    False
    """

    _screen: SampleScreen | None = None
    _limits = Limits(None, None)

    def __init__(
        self,
        *,
        min_value: Any = None,
        max_value: Any = None,
        sample_shape: Any = None,
        verbose: bool = False,
    ) -> None:
        self.min_value = min_value
        self.max_value = max_value
        self.sample_shape = sample_shape
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the mean and the covariances.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Its gaps are NaN, masked or NA. Of stored data, as many samples are read as fit in
            scikit-learn's ``working_memory``, from all over it.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted imputer. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            verbose = parameters.verbosity(self.verbose)
            storage, intake = for_fit(self, X, omits=True, sample_shape=self.sample_shape)
            limits = Limits.checked(self.min_value, self.max_value, X, (1, *intake.layout))
            learned = learn(_as_many_as_fit(storage), verbose)
            self.mean_ = learned.screen.mean.reshape(intake.layout)
            self._prior = learned.prior
            self._scale = learned.scale
            self._screen = learned.screen
            self._limits = limits.given(learned.has_negatives)
            self._labels = intake.labels
        return self

    def transform(self, X: Any) -> Any:
        """Fill each sample.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`. They may live on disk.

        Returns
        -------
        filled : ndarray
            In the shape of `X`. A lazy Dask array if `X` is one.
        """
        check_is_fitted(self)
        layout = self.mean_.shape
        storage = Intake(self, layout, layout, self._labels, omits=True).checked(X)
        prior = self._prior
        scale = self._scale
        screen = self._screen
        limits = self._limits

        def fill(block: Array) -> Array:
            refuse_infinity(block)
            if screen is None:  # A pickle from before there was one.
                fills = prior.filled(block / scale) * scale
            else:
                fills = screen.restored(prior.filled(screen.plain(block) / scale) * scale)
            return limits.filled(block, fills.reshape(block.shape), windows.everything(block.shape))

        result = samples.evaluated(storage.with_samples_mapped(fill, data.working_dtype(storage)))
        return self._for_container(result)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _returns_tensors(self) -> bool:
        return hasattr(self, "mean_") and self.mean_.ndim > 1


def _as_many_as_fit(storage: Storage) -> Array:
    total, *sample_shape = storage.shape
    count = gaps.room_for_filling(storage) // math.prod(sample_shape)
    if not 0 < count < total:
        return gaps.loaded(storage)
    length = -(-count // _RUNS)
    starts = np.linspace(0, total - length, count // length).astype(int).tolist()
    everything = windows.everything(storage.shape)
    runs = [storage.read(windows.replaced(everything, 0, slice(s, s + length))) for s in starts]
    return gaps.loaded(InMemory(np.concatenate(runs)))
