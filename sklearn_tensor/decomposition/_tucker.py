"""The two Tucker estimators for everyday use."""

from typing import Any

from sklearn_tensor._algorithms import krylov
from sklearn_tensor._typing import Seed
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition._docs import documented
from sklearn_tensor.decomposition._tucker_base import BaseTucker, RandomizedTucker

#: The fields of `Method` that make it block Krylov iteration.
RBKI = {"finder": krylov.block_krylov, "rough_finder": krylov.rough_krylov, "keeps_blocks": True}


@documented()
class RBKITucker(RandomizedTucker):
    """Tucker decomposition by randomized block Krylov iteration (rBKI).

    This is the one to use. It is as accurate as an exact decomposition even under heavy
    noise, and takes a few passes over the data. With ``sequential=False, n_refine=0`` it
    is Algorithm 2 of Qiu, Sun, Zhou and Zhao. An axis so short that the Krylov space
    would fill it is solved exactly.

    Parameters
    ----------
    $tucker_rank
    $sketch_size
    q : int or "auto", default=2
        The number of Krylov steps. "auto" goes on until a step gains less than `epsilon`.
    epsilon : float in (0, 1), default=1e-3
        For ``q="auto"``: the fraction by which a step must raise the captured energy.
    $sampling
    $sweeps
    $data

    Attributes
    ----------
    $tucker_attributes
    $attributes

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
        center: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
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
        self.sample_shape = sample_shape
        self.verbose = verbose

    def _search_options(self, ndim: int) -> dict[str, Any]:
        epsilon = parameters.real("epsilon", self.epsilon, "(0, 1)")
        if parameters.is_auto(self.q):
            steps = {"q": 3, "epsilon": epsilon}
        else:
            steps = {"q": parameters.integer("q", self.q, 0, "It may also be 'auto'.")}
        return {**RBKI, **steps, **self._random_options(ndim)}


@documented()
class HOSVD(BaseTucker):
    """Truncated higher-order SVD: the leading singular vectors of each unfolding.

    Choose it as the deterministic reference (the paper's T-SVD). Its time grows with the
    length of the axes, where that of :class:`RBKITucker` grows with the rank.

    Parameters
    ----------
    $tucker_rank
    $sweeps
    $data

    Attributes
    ----------
    $tucker_attributes
    $attributes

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
        center: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.max_error = max_error
        self.noise_std = noise_std
        self.sequential = sequential
        self.n_refine = n_refine
        self.tol = tol
        self.center = center
        self.sample_shape = sample_shape
        self.verbose = verbose

    def _search_options(self, ndim: int) -> dict[str, Any]:
        return {}
