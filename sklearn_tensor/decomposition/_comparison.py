"""The Tucker methods that the paper compares rBKI with, each in its published form."""

from typing import Any, ClassVar

from sklearn_tensor._algorithms import alternating, sketches
from sklearn_tensor._typing import Seed
from sklearn_tensor._validation import parameters
from sklearn_tensor.decomposition._docs import documented
from sklearn_tensor.decomposition._tucker_base import RandomizedTucker


class _Comparison(RandomizedTucker):
    #: The field of `Method` that holds this method's function.
    _finder: ClassVar[dict[str, Any]]

    def __init__(
        self,
        rank: Any = "auto",
        *,
        max_error: float | None = None,
        noise_std: float | None = None,
        sketch_size: Any = None,
        q: int = 0,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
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
        self.sketch_size = sketch_size
        self.q = q
        self.sampling_rate = sampling_rate
        self.random_state = random_state
        self.sequential = sequential
        self.n_refine = n_refine
        self.tol = tol
        self.center = center
        self.sample_shape = sample_shape
        self.verbose = verbose

    def _search_options(self, ndim: int) -> dict[str, Any]:
        q = parameters.integer("q", self.q, 0, "Only RBKITucker can choose it.")
        return {**self._finder, "q": q, **self._random_options(ndim)}


class _Iterative(_Comparison):
    """The same with q=2. scikit-learn reads defaults from the signature, so it stands again."""

    def __init__(
        self,
        rank: Any = "auto",
        *,
        max_error: float | None = None,
        noise_std: float | None = None,
        sketch_size: Any = None,
        q: int = 2,
        sampling_rate: float = 1.0,
        random_state: Seed = None,
        sequential: bool = False,
        n_refine: int = 0,
        tol: float = 1e-5,
        center: bool = False,
        sample_shape: Any = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            rank,
            max_error=max_error,
            noise_std=noise_std,
            sketch_size=sketch_size,
            q=q,
            sampling_rate=sampling_rate,
            random_state=random_state,
            sequential=sequential,
            n_refine=n_refine,
            tol=tol,
            center=center,
            sample_shape=sample_shape,
            verbose=verbose,
        )


@documented(steps="power steps")
class GRTucker(_Comparison):
    """Tucker decomposition from one Gaussian sketch of each unfolding (GR).

    Choose it for data that is exactly of low rank, or nearly. Noise ruins it.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.gaussian}


@documented(steps="power steps")
class GRPowerTucker(_Iterative):
    """Tucker decomposition from a Gaussian sketch and power iteration (GRpi).

    Choose it to compare with the usual randomized SVD. It does well under mild noise;
    :class:`RBKITucker` gets more from the same products by keeping every iterate.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.gaussian}


@documented(steps="power steps for each column")
class GRRankRevealingTucker(_Iterative):
    """Tucker decomposition by power iteration on one column at a time (GRrr).

    Choose it to compare with rank-revealing methods, which need no oversampling. On a
    long axis it is slow, since every step of every column is a pass over the data.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.rank_revealing}
    _oversampling = 0


@documented(steps="sweeps over the axes")
class GR2iTucker(_Iterative):
    """Tucker decomposition by sweeps of Gaussian sketches, from random factors (GR2i).

    Each axis is sketched after all others are shrunk, which averages noise away. Choose
    it for tensors of high order and moderate noise, where that leaves little to sketch.
    `sequential` applies to the last step, from the sketch size down to the rank.

    $comparison
    """

    _finder: ClassVar = {"joint_finder": alternating.sweeps_from_noise}


@documented(steps="sweeps over the axes")
class GR3iTucker(_Iterative):
    """The sweeps of :class:`GR2iTucker`, from the bases of :class:`GRTucker` (GR3i).

    Choose it over :class:`GR2iTucker` when few sweeps are to be made: the better start
    costs one more pass for each axis.

    $comparison
    """

    _finder: ClassVar = {"joint_finder": alternating.sweeps_from_sketch}


@documented(steps="power steps")
class CountSketchTucker(_Comparison):
    """Tucker decomposition from bucket sums of randomly signed columns (CS).

    It is about as accurate as :class:`GRTucker`. Choose it when the sketch is large,
    since the cost of forming it does not depend on its size.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.count_sketch}


@documented(steps="power steps")
class ImportanceSamplingTucker(_Comparison):
    """Tucker decomposition from columns drawn by their squared norm (IS).

    Choose it for clean data whose energy sits in a few fibres. It can miss weak
    directions altogether, so give it a generous `sketch_size`.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.importance_sampling}


@documented(steps="power steps")
class LeverageScoreTucker(_Comparison):
    """Tucker decomposition from columns drawn by their leverage score (LS).

    Choose it to study sampling: it finds rare directions that norms overlook, but its
    exact scores cost more than :class:`HOSVD` does.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.leverage_sampling}


@documented(steps="power steps")
class SRHTTucker(_Comparison):
    """Tucker decomposition from a subsampled randomized Hadamard transform (SRHT).

    It is about as accurate as :class:`GRTucker`. Choose it for sketches of hundreds of
    columns, where a fast transform costs less than a dense product.

    $comparison
    """

    _finder: ClassVar = {"finder": sketches.hadamard_sketch}
