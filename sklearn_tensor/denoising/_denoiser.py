"""A decomposition as a pipeline step that returns cleaner samples."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_tensor._missing import filling
from sklearn_tensor._noise import rules
from sklearn_tensor._noise.evidence import Evidence
from sklearn_tensor._tensor import kernels
from sklearn_tensor._tensor.storage import Storage
from sklearn_tensor._typing import Array, Seed
from sklearn_tensor._validation import data, parameters, reference
from sklearn_tensor._validation.estimator import TensorTransformer, passes_tensors
from sklearn_tensor._validation.intake import Intake, for_fit
from sklearn_tensor._warnings import muted, warn
from sklearn_tensor.decomposition import RBKITucker
from sklearn_tensor.decomposition._base import BaseDecomposition, coder_of
from sklearn_tensor.denoising._damper import Damper
from sklearn_tensor.denoising._shrinkage import Shrinker, learn
from sklearn_tensor.exceptions import NoiseWarning


@passes_tensors
class TensorDenoiser(OneToOneFeatureMixin, TensorTransformer):
    """Denoise each sample with what was learned from the training data.

    By default it damps whatever is near the noise of the training data, and damps a new sample
    further if that is noisier. No sample's result depends on another. To clean one tensor as
    well as possible, use :func:`denoise`. It seldom raises a classifier's score on measured
    noise: see :class:`DiscriminantTucker` for that. It keeps no training sample.

    Parameters
    ----------
    estimator : decomposition, optional
        Any decomposition of this package. It is cloned, and samples are projected on its
        subspace. The default is ``RBKITucker()``. Its `nan_policy` holds for the denoiser too.
    flatten : bool, default=False
        Return each sample as a row, as most classifiers and all data frames need it.
    shrinkage : bool or "auto", default="auto"
        True damps, and then projects only if `estimator` is given. False only projects.
        "auto" damps unless `estimator` is given.
    random_state : int, RandomState or Generator, optional
        If given, it seeds the decomposition. The damping uses no random numbers.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    as_default : bool, default=False
        Treat `estimator` as the default with other settings: damp as without it, and project
        only if it has a rank or `max_error`. Setting a parameter of the default, such as
        ``estimator__rank``, turns this on, and setting another `estimator` turns it off.

    Attributes
    ----------
    estimator_ : decomposition
        The fitted clone, without its training samples. It exists only if it projects or fills
        gaps: the default damping does not use it.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    denoise : Cleans one tensor as well as possible.
    DiscriminantTucker : Uses the labels, before a classifier.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import RBKITucker, TensorDenoiser
    >>> images = load_digits().images
    >>> denoiser = TensorDenoiser(RBKITucker(rank=(15, 7, 6), random_state=0)).fit(images)
    >>> denoiser.transform(images[:5]).shape
    (5, 8, 8)
    """

    _shrinker: Shrinker | None = None
    _projects = True
    _sample_shape: tuple[int, ...] | None = None

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        flatten: bool = False,
        shrinkage: bool | str = "auto",
        random_state: Seed = None,
        sample_shape: Any = None,
        as_default: bool = False,
    ) -> None:
        self.estimator = estimator
        self.flatten = flatten
        self.shrinkage = shrinkage
        self.random_state = random_state
        self.sample_shape = sample_shape
        self.as_default = as_default

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the gains, and fit a clone of the decomposition if that is needed.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Noisy samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted denoiser. If fitting fails, it is left as it was.
        """
        with data.all_or_nothing(self):
            parameters.flag("flatten", self.flatten)
            estimator = fresh_decomposition(self.estimator)
            if self.random_state is not None and "random_state" in estimator.get_params():
                estimator.set_params(random_state=self.random_state)
            if self.sample_shape is not None:
                estimator.set_params(sample_shape=self.sample_shape)
            is_default = parameters.flag("as_default", self.as_default) or self.estimator is None
            damps = is_default
            if not parameters.is_auto(self.shrinkage):
                damps = parameters.flag("shrinkage", self.shrinkage)
            storage, intake = for_fit(
                self, X, parameters.allows_nan(estimator), estimator.sample_shape
            )
            self._layout = intake.layout
            self._labels = intake.labels
            self._sample_shape = intake.sample_shape
            self._projects = not damps or not is_default or _has_rank(estimator)
            self.__dict__.pop("estimator_", None)
            if self._projects:
                self.estimator_ = estimator.fit(X).without_samples()
            elif intake.omits:  # It only fills the gaps of new samples.
                with muted(NoiseWarning):
                    self.estimator_ = estimator.fit(X).without_samples()
            self._shrinker = _learned(storage, intake.omits) if damps else None
        return self

    def transform(self, X: Any) -> Any:
        """Denoise each sample.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Any number of samples, laid out as in `fit`. None influences another.

        Returns
        -------
        denoised : ndarray
            In the shape of `X`, or as rows with `flatten`. A lazy Dask array if `X` is one.
        """
        result = damper_of(self).approximation(X)
        return self._for_container(result.reshape(len(result), -1) if self.flatten else result)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Fit of the denoised samples to `X`, ``1 - ‖X - X̂‖ / ‖X‖``.

        Parameters
        ----------
        X : array-like of shape (n_samples, ...)
            Samples, laid out as in `fit`.
        y : array-like, optional
            The clean data, if it has the shape of `X`. It then takes the place of `X` in that
            formula. Labels are ignored.

        Returns
        -------
        fit : float
            1 if the samples come back unchanged.
        """
        damper = damper_of(self)
        clean = reference.for_score(X, y, damper.intake)
        return 1 - kernels.ratio(*damper.error_and_norm(X, clean))

    def without_samples(self) -> Self:
        """Return a fitted copy that transforms alike, and holds nothing for each training sample.

        A denoiser holds none to begin with, unless it was pickled before release 0.5.

        Returns
        -------
        denoiser : TensorDenoiser
            This one is not changed.
        """
        damper = damper_of(self)
        result = copy.copy(self)
        result.__dict__.pop("estimator_", None)
        if damper.projects or damper.intake.omits:
            result.estimator_ = self.estimator_.without_samples()
        # Older pickles have these only on estimator_.
        result._layout = damper.intake.layout
        result._labels = damper.intake.labels
        result._sample_shape = damper.intake.sample_shape
        return copy.deepcopy(result)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the input's column names; for flattened tensors, ``x0_0, x0_1, ...``.

        Parameters
        ----------
        input_features : array-like of str, optional
            If given, it must agree with what `fit` saw.

        Returns
        -------
        names : ndarray of str
            One for each column of the output.
        """
        names = super().get_feature_names_out(input_features)
        inner = damper_of(self).intake.layout[1:]
        if not self.flatten or math.prod(inner) == 1:
            return names
        suffixes = ["_".join(map(str, index)) for index in np.ndindex(inner)]
        return np.array([f"{name}_{suffix}" for name in names for suffix in suffixes], dtype=object)

    def set_params(self, **params: Any) -> Self:
        """Set parameters; those of the default estimator too, such as ``estimator__rank``."""
        if params.get("estimator", self.estimator) is not self.estimator:
            params.setdefault("as_default", False)
        nested = any(name.startswith("estimator__") for name in params)
        if nested and params.get("estimator", self.estimator) is None:
            inner = {n.split("__", 1)[1]: v for n, v in params.items() if "estimator__" in n}
            default = fresh_decomposition(None).set_params(**inner)  # A typo changes nothing.
            params |= {"estimator": default, "as_default": True}
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = parameters.allows_nan(self.estimator)
        return tags


def _has_rank(estimator: BaseDecomposition) -> bool:
    settings = estimator.get_params()
    return not parameters.is_auto(settings["rank"]) or settings["max_error"] is not None


def _learned(storage: Storage, omits: bool) -> Shrinker | None:
    _, tensor = filling.for_measuring(storage, omits, range(1, len(storage.shape)))
    evidence = Evidence(tensor)
    shrinker = learn(tensor, evidence)
    if shrinker is None:
        warn(
            "The samples are too few, or too unlike, to tell signal from noise, so nothing is "
            "damped. Look for a wild sample or entry, fit on more samples, or pass an estimator "
            "with a rank. Before a classifier, use DiscriminantTucker.",
            NoiseWarning,
        )
    elif evidence.looks_filtered and rules.one_level(evidence).doubt:
        warn(
            "The noise could not be measured, as after filtering, so next to nothing is damped. "
            "Before a classifier, use DiscriminantTucker, which learns the noise from the labels.",
            NoiseWarning,
        )
    return shrinker


def damper_of(denoiser: TensorDenoiser) -> Damper:
    """All that the rest of the package may use of a fitted denoiser."""
    check_is_fitted(denoiser)
    if "estimator_" not in vars(denoiser):
        assert denoiser._sample_shape is not None
        intake = Intake(denoiser, denoiser._layout, denoiser._sample_shape, denoiser._labels, False)
        return Damper(intake, denoiser._shrinker, None, projects=False)
    coder = coder_of(denoiser.estimator_)
    intake = replace(coder.intake, owner=denoiser)
    return Damper(intake, denoiser._shrinker, replace(coder, intake=intake), denoiser._projects)


def fresh_decomposition(estimator: Any) -> BaseDecomposition:
    if estimator is None:
        return RBKITucker()
    if not isinstance(estimator, BaseDecomposition):
        rule = "it must be one of this package's decompositions, such as RBKITucker()."
        raise parameters.refuse("estimator", estimator, rule)
    return clone(estimator)
