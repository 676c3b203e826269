"""The Tucker methods that the paper compares rBKI with, each in its published form."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from sklearn_tensor._solvers import alternating, sketches
from sklearn_tensor._solvers.plan import Finder
from sklearn_tensor._typing import Seed
from sklearn_tensor.decomposition._tucker_base import BaseTucker

Estimator = TypeVar("Estimator")
_PARAMETERS = """Parameters
----------
rank : int, "auto", None, a sequence of these, or float, default="auto"
    One entry per axis of `X`, or one for all. None leaves an axis whole.
max_error : float, optional
    Choose the smallest ranks with a relative error of at most this.
noise_std : float, optional
    The level of the noise, for ``rank="auto"``.
sketch_size : int or sequence of int, optional
    The number of random vectors, or of drawn columns.
q : int
    The number of steps; see above.
sampling_rate : float in (0, 1], default=1.0
    The share of an unfolding's columns from which the subspace is built.
random_state : int, RandomState or Generator, optional
    Pass an int for repeatable results.
sequential : bool, default=False
    Shrink the tensor after each axis.
n_refine : int, default=0
    At most this many HOOI sweeps afterwards.
tol : float, default=1e-5
    Stop the sweeps when Fit moves less than this.
center : "codes" or bool, default="codes"
    Measure the codes from their training mean. True subtracts the mean sample from `X` first.
whiten : bool, default=False
    Give the training samples uncorrelated codes of variance 1.
sample_shape : tuple of int, optional
    Read each row of a 2-D `X` as a tensor of this shape.
verbose : bool, default=False
    Show a progress bar for each pass over the data.
nan_policy : {"raise", "omit"}, default="raise"
    "omit" takes NaN and masked entries as not observed.

See Also
--------
RBKITucker : The one to use. It describes the parameters and attributes in full.

"""


def _constructor(default_q: int) -> Callable[..., None]:
    """scikit-learn reads the defaults from the signature, so each default of q needs its own."""

    def __init__(
        self: Any,
        rank: Any = "auto",
        *,
        max_error: float | None = None,
        noise_std: float | None = None,
        sketch_size: Any = None,
        q: int = default_q,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
        sequential: bool = False,
        n_refine: int = 0,
        tol: float = 1e-5,
        center: bool | str = "codes",
        whiten: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.rank = rank
        self.max_error = max_error
        self.noise_std = noise_std
        self.sketch_size = sketch_size
        self.q = q
        self.sampling_rate = sampling_rate
        self.random_state = random_state
        self.sequential = sequential
        self.n_refine = n_refine
        self.tol = tol
        self.center = center
        self.whiten = whiten
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy

    return __init__


def _with_parameters(cls: type[Estimator]) -> type[Estimator]:
    """List the shared parameters in the docstring, so that `help` shows them."""
    if cls.__doc__:
        cls.__doc__ = inspect.cleandoc(cls.__doc__).replace(
            "Examples\n", _PARAMETERS + "Examples\n"
        )
    return cls


@_with_parameters
class GRTucker(BaseTucker):
    """Tucker decomposition from one Gaussian sketch of each unfolding (GR).

    Choose it for data that is exactly of low rank, or nearly. Noise ruins it.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps, by
    default 0.

    Examples
    --------
    >>> from sklearn_tensor import GRTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> GRTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=0)
    _finder = Finder(sketches.gaussian)


@_with_parameters
class GRPowerTucker(BaseTucker):
    """Tucker decomposition from a Gaussian sketch and power iteration (GRpi).

    Choose it to compare with the usual randomized SVD. It does well under mild noise;
    :class:`RBKITucker` gets more from the same products by keeping every iterate.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps, by
    default 2.

    Examples
    --------
    >>> from sklearn_tensor import GRPowerTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> GRPowerTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=2)
    _finder = Finder(sketches.gaussian)


@_with_parameters
class GRRankRevealingTucker(BaseTucker):
    """Tucker decomposition by power iteration on one column at a time (GRrr).

    Choose it to compare with rank-revealing methods, which need no oversampling. On a
    long axis it is slow, since every step of every column is a pass over the data.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps for each
    column, by default 2.

    Examples
    --------
    >>> from sklearn_tensor import GRRankRevealingTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> GRRankRevealingTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=2)
    _finder = Finder(sketches.rank_revealing, by_column=True)
    _oversampling = 0


@_with_parameters
class GR2iTucker(BaseTucker):
    """Tucker decomposition by sweeps of Gaussian sketches, from random factors (GR2i).

    Each axis is sketched after all others are shrunk, which averages noise away. Choose
    it for tensors of high order and moderate noise, where that leaves little to sketch.
    `sequential` applies to the last step, from the sketch size down to the rank.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of sweeps over the
    axes, by default 2.

    Examples
    --------
    >>> from sklearn_tensor import GR2iTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> GR2iTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=2)
    _finder = alternating.FROM_NOISE


@_with_parameters
class GR3iTucker(BaseTucker):
    """The sweeps of :class:`GR2iTucker`, from the bases of :class:`GRTucker` (GR3i).

    Choose it over :class:`GR2iTucker` when few sweeps are to be made: the better start
    costs one more pass for each axis.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of sweeps over the
    axes, by default 2.

    Examples
    --------
    >>> from sklearn_tensor import GR3iTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> GR3iTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=2)
    _finder = alternating.FROM_SKETCH


@_with_parameters
class CountSketchTucker(BaseTucker):
    """Tucker decomposition from bucket sums of randomly signed columns (CS).

    It is about as accurate as :class:`GRTucker`. Choose it when the sketch is large,
    since the cost of forming it does not depend on its size.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps, by
    default 0.

    Examples
    --------
    >>> from sklearn_tensor import CountSketchTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> CountSketchTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=0)
    _finder = Finder(sketches.count_sketch)


@_with_parameters
class ImportanceSamplingTucker(BaseTucker):
    """Tucker decomposition from columns drawn by their squared norm (IS).

    Choose it for clean data whose energy sits in a few fibres. It can miss weak
    directions altogether, so give it a generous `sketch_size`.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps, by
    default 0.

    Examples
    --------
    >>> from sklearn_tensor import ImportanceSamplingTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> ImportanceSamplingTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=0)
    _finder = Finder(sketches.importance_sampling)


@_with_parameters
class LeverageScoreTucker(BaseTucker):
    """Tucker decomposition from columns drawn by their leverage score (LS).

    Choose it to study sampling: it finds rare directions that norms overlook, but its
    exact scores cost more than :class:`HOSVD` does.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps, by
    default 0.

    Examples
    --------
    >>> from sklearn_tensor import LeverageScoreTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> LeverageScoreTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=0)
    _finder = Finder(sketches.leverage_sampling)


@_with_parameters
class SRHTTucker(BaseTucker):
    """Tucker decomposition from a subsampled randomized Hadamard transform (SRHT).

    It is about as accurate as :class:`GRTucker`. Choose it for sketches of hundreds of
    columns, where a fast transform costs less than a dense product.

    Parameters and attributes are those of :class:`RBKITucker`, with the published form as
    the default: ``sequential=False, n_refine=0``. `q` is the number of power steps, by
    default 0.

    Examples
    --------
    >>> from sklearn_tensor import SRHTTucker
    >>> from sklearn_tensor.datasets import make_low_rank_tensor
    >>> X = make_low_rank_tensor((40, 30, 20), 4, random_state=0)
    >>> SRHTTucker(4, random_state=0).fit(X).relative_error_ < 1e-10
    True
    """

    __init__ = _constructor(default_q=0)
    _finder = Finder(sketches.hadamard_sketch)
