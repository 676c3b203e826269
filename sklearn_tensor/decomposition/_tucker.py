"""The two Tucker estimators for everyday use."""

from __future__ import annotations

from typing import Any

from sklearn.utils import Tags

from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._typing import Seed
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition._tucker_base import BaseTucker, with_sketch_options


class RBKITucker(BaseTucker):
    """Tucker decomposition by randomized block Krylov iteration (rBKI).

    This is the one to use. It is as accurate as an exact decomposition even under heavy
    noise, and takes a few passes over the data. With ``sequential=False, n_refine=0`` it
    is Algorithm 2 of Qiu, Sun, Zhou and Zhao. An axis so short that it costs no more
    is solved exactly. With a rank or `max_error`, it also takes sparse data.

    Parameters
    ----------
    rank : int, "auto", None, a sequence of these, or float, default="auto"
        One entry per axis of `X`, the sample axis included, or one for all. None leaves an
        axis whole, and "auto" chooses the rank that removes most noise. An int is an upper
        bound: what the shape of the data cannot have is clipped, and `rank_` tells. A float
        in (0, 1) asks for the smallest model that keeps this share of the sum of squares.
    max_error : float in [1e-14, 1), optional
        Choose the smallest ranks with a relative error of at most this. Ints in `rank` cap
        them, with a warning if that puts the bound out of reach.
    noise_std : float, optional
        The standard deviation of the noise, for ``rank="auto"``. By default it is estimated.
    sketch_size : int or sequence of int, optional
        The number of random vectors (the paper's S), for all axes or for each. The default
        is the rank plus 5, and a value below the rank is raised to it.
    q : int or "auto", default=2
        The number of Krylov steps. "auto" goes on until a step gains less than `epsilon`.
        It has no effect on an axis that is solved exactly, as short ones are: see `plan_`
        before searching over it. Where a sweep follows, at least one step is made.
    epsilon : float in (0, 1), default=1e-3
        For ``q="auto"``: the fraction by which a step must raise the captured energy.
    sampling_rate : float in (0, 1], default=1.0
        The share of an unfolding's columns from which the subspace is built (the paper's ω).
        The factors are still fitted to all the data, but a sample can miss a feature that
        lies in few columns, such as a small bright spot.
    random_state : int, RandomState or Generator, optional
        Pass an int for repeatable results. NumPy's global state is never used.
    sequential : bool, default=True
        Shrink the tensor after each axis, which is faster and usually more accurate.
    n_refine : int, default=1
        At most this many HOOI sweeps afterwards.
    tol : float, default=1e-5
        Stop the sweeps when Fit moves less than this.
    center : "codes" or bool, default="codes"
        "codes" decomposes `X` as it is, and measures the codes from their training mean. True
        subtracts the mean sample first, as PCA does, without copying `X`. False does neither.
    whiten : bool, default=False
        Give the training samples uncorrelated codes of variance 1. `inverse_transform` undoes it.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar for each pass over the data.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed. Errors and scores leave them out.

    Attributes
    ----------
    core_ : ndarray
        The core. Its shape is `rank_`.
    factors_ : list of ndarray or None
        Per axis, orthonormal columns, strongest first, each with its largest entry positive.
        None for an axis left whole.
    rank_ : tuple of int
        The rank of each axis; for an axis left whole, its length.
    singular_values_ : list of ndarray or None
        Per axis, the strength of each column of the factor.
    spectra_ : list of ndarray or None
        The same, continued past `rank_` as far as the choice of the rank looked.
    noise_std_ : float or None
        The noise level for which the rank was chosen, if it was.
    n_iter_ : int
        The number of HOOI sweeps.
    error_history_ : ndarray of shape (n_iter,)
        The relative error after each of them.
    plan_ : str or None
        A table of what was done on each axis, and of the parameters that had no effect. Its
        text may change. None after :func:`io.load`.
    n_components_ : int
        The length of a sample's code.
    components_ : ndarray of shape (n_components, ...)
        The orthonormal basis, laid out as the samples are. It is expanded on each access.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        As on ``PCA``. With ``center=False`` they count the sum of squares about 0.
    sample_shape_ : tuple of int
        The shape of a sample.
    relative_error_ : float
        ``‖X - reconstruct()‖ / ‖X‖`` on the training data.
    n_parameters_ : int
        The count of numbers in the model, `mean_` included.
    compression_ratio_ : float
        The size of the training data over `n_parameters_`.
    mean_ : ndarray or None
        The mean sample, with ``center=True``.
    code_mean_ : ndarray of shape (n_components,) or None
        What `transform` subtracts from the codes, with ``center="codes"``.
    mask_ : ndarray of bool or None
        The positions that no training sample showed, if any. `transform` ignores them.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    HOSVD : The exact factors of each unfolding.
    RobustTucker : For data with outliers.
    IncrementalTucker : For data that comes in batches.
    denoise : Removes more noise from one tensor.

    Notes
    -----
    Each factor comes from a block Krylov space [1]_, [2]_. The tensor shrinks after each axis, and
    one sweep of higher-order orthogonal iteration (HOOI) follows.

    References
    ----------
    .. [1] Y. Qiu, W. Sun, G. Zhou and Q. Zhao, "Towards Efficient and Accurate Approximation:
       Tensor Decomposition Based on Randomized Block Krylov Iteration".
    .. [2] C. Musco and C. Musco, "Randomized block Krylov methods for stronger and faster
       approximate singular value decomposition", NeurIPS, 2015.

    Examples
    --------
    >>> from sklearn_tensor import RBKITucker
    >>> from sklearn_tensor.datasets import add_noise, make_low_rank_tensor
    >>> from sklearn_tensor.metrics import fit_score
    >>> clean = make_low_rank_tensor((60, 50, 40), (6, 5, 4), random_state=0)
    >>> noisy = add_noise(clean, snr_db=0, random_state=1)
    >>> model = RBKITucker(random_state=0).fit(noisy)
    >>> model.rank_
    (6, 5, 4)
    >>> fit_score(clean, model.reconstruct()) > 0.9
    True
    >>> model.transform(noisy[:2]).shape
    (2, 6)
    """

    _takes_sparse = True

    def __init__(
        self,
        rank: Any = "auto",
        *,
        max_error: float | None = None,
        noise_std: float | None = None,
        sketch_size: Any = None,
        q: int | str = 2,
        epsilon: float = 1e-3,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
        sequential: bool = True,
        n_refine: int = 1,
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
        self.epsilon = epsilon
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

    def _search_options(self, ndim: int) -> Options:
        epsilon = parameters.real("epsilon", self.epsilon, "(0, 1)")
        if parameters.is_auto(self.q):
            options = Options(BLOCK_KRYLOV, q=3, epsilon=epsilon)
        else:
            q = parameters.integer("q", self.q, 0, "It may also be 'auto'.")
            options = Options(BLOCK_KRYLOV, q=q)
        return with_sketch_options(options, self, ndim)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        entries = self.rank if parameters.is_sequence(self.rank) else [self.rank]
        chooses_by_noise = self.max_error is None and any(map(parameters.is_auto, entries))
        tags.input_tags.sparse = not chooses_by_noise
        return tags


class HOSVD(BaseTucker):
    """Truncated higher-order SVD: the leading singular vectors of each unfolding.

    Choose it as the deterministic reference (the paper's T-SVD). Its time grows with the
    length of the axes, where that of :class:`RBKITucker` grows with the rank.

    Parameters
    ----------
    rank : int, "auto", None, a sequence of these, or float, default="auto"
        One entry per axis of `X`, the sample axis included, or one for all. None leaves an
        axis whole, and "auto" chooses the rank that removes most noise. An int is an upper
        bound: what the shape of the data cannot have is clipped, and `rank_` tells. A float
        in (0, 1) asks for the smallest model that keeps this share of the sum of squares.
    max_error : float in [1e-14, 1), optional
        Choose the smallest ranks with a relative error of at most this. Ints in `rank` cap
        them, with a warning if that puts the bound out of reach.
    noise_std : float, optional
        The standard deviation of the noise, for ``rank="auto"``. By default it is estimated.
    sequential : bool, default=False
        Shrink the tensor after each axis, which is faster and usually more accurate.
    n_refine : int, default=0
        At most this many HOOI sweeps afterwards.
    tol : float, default=1e-5
        Stop the sweeps when Fit moves less than this.
    center : "codes" or bool, default="codes"
        "codes" decomposes `X` as it is, and measures the codes from their training mean. True
        subtracts the mean sample first, as PCA does, without copying `X`. False does neither.
    whiten : bool, default=False
        Give the training samples uncorrelated codes of variance 1. `inverse_transform` undoes it.
    sample_shape : tuple of int, optional
        Read each row of a 2-D `X` as a tensor of this shape.
    verbose : bool, default=False
        Show a progress bar for each pass over the data.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" takes NaN and masked entries as not observed. Errors and scores leave them out.

    Attributes
    ----------
    core_ : ndarray
        The core. Its shape is `rank_`.
    factors_ : list of ndarray or None
        Per axis, orthonormal columns, strongest first, each with its largest entry positive.
        None for an axis left whole.
    rank_ : tuple of int
        The rank of each axis; for an axis left whole, its length.
    singular_values_ : list of ndarray or None
        Per axis, the strength of each column of the factor.
    spectra_ : list of ndarray or None
        The same, continued past `rank_` as far as the choice of the rank looked.
    noise_std_ : float or None
        The noise level for which the rank was chosen, if it was.
    n_iter_ : int
        The number of HOOI sweeps.
    error_history_ : ndarray of shape (n_iter,)
        The relative error after each of them.
    plan_ : str or None
        A table of what was done on each axis, and of the parameters that had no effect. Its
        text may change. None after :func:`io.load`.
    n_components_ : int
        The length of a sample's code.
    components_ : ndarray of shape (n_components, ...)
        The orthonormal basis, laid out as the samples are. It is expanded on each access.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        As on ``PCA``. With ``center=False`` they count the sum of squares about 0.
    sample_shape_ : tuple of int
        The shape of a sample.
    relative_error_ : float
        ``‖X - reconstruct()‖ / ‖X‖`` on the training data.
    n_parameters_ : int
        The count of numbers in the model, `mean_` included.
    compression_ratio_ : float
        The size of the training data over `n_parameters_`.
    mean_ : ndarray or None
        The mean sample, with ``center=True``.
    code_mean_ : ndarray of shape (n_components,) or None
        What `transform` subtracts from the codes, with ``center="codes"``.
    mask_ : ndarray of bool or None
        The positions that no training sample showed, if any. `transform` ignores them.
    n_features_in_ : int
        The length of axis 1 of the training data.
    feature_names_in_ : ndarray of str
        The column names, if the training data was a data frame.

    See Also
    --------
    RBKITucker : Faster on long axes, and more accurate under noise by its sweep.

    References
    ----------
    .. [1] L. De Lathauwer, B. De Moor and J. Vandewalle, "A multilinear singular value
       decomposition", SIAM Journal on Matrix Analysis and Applications 21(4), 2000.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_tensor import HOSVD
    >>> HOSVD(rank=(None, 4, 4)).fit_transform(load_digits().images).shape
    (1797, 16)
    """

    def __init__(
        self,
        rank: Any = "auto",
        *,
        max_error: float | None = None,
        noise_std: float | None = None,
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
        self.sequential = sequential
        self.n_refine = n_refine
        self.tol = tol
        self.center = center
        self.whiten = whiten
        self.sample_shape = sample_shape
        self.verbose = verbose
        self.nan_policy = nan_policy
