"""The lists of estimators, and oracles that share no code with the package."""

import tracemalloc

import numpy as np
import tensorly

import sklearn_tensor as st

COMPARISON = [
    st.GRTucker,
    st.GRPowerTucker,
    st.GRRankRevealingTucker,
    st.GR2iTucker,
    st.GR3iTucker,
    st.CountSketchTucker,
    st.ImportanceSamplingTucker,
    st.LeverageScoreTucker,
    st.SRHTTucker,
]
RANDOMIZED_TUCKER = [st.RBKITucker, *COMPARISON]
TUCKER = [st.HOSVD, *RANDOMIZED_TUCKER]
NETWORKS = [st.TKTensorRing, st.TKTensorTrain, st.TKCP]
ALL = TUCKER + NETWORKS
MAIN = [st.RBKITucker, st.HOSVD, *NETWORKS]
#: The filter for the warning that `make` brings about.
FEW_SWEEPS = "ignore:ALS did not converge in 12 sweeps"
#: And that for the warning of rank="auto" on pure noise.
NO_SIGNAL = "ignore:Nothing in X varies more than its noise"


def make(cls, rank=3, **options):
    """A seeded estimator; ALS makes few sweeps, so that rounding has no time to grow."""
    known = cls().get_params()
    defaults = {k: v for k, v in {"random_state": 0, "max_iter": 12}.items() if k in known}
    return cls(rank, **{**defaults, **options})


def planted(shape, rank, noise=0.0, seed=0):
    """A Tucker tensor of unit mean square, plus noise of that standard deviation."""
    rng = np.random.default_rng(seed)
    rank = np.broadcast_to(rank, len(shape))
    factors = [rng.standard_normal(pair) for pair in zip(shape, rank, strict=True)]
    X = tensorly.tucker_to_tensor((rng.standard_normal(rank), factors))
    return np.ascontiguousarray(X / np.sqrt(np.mean(X**2)) + noise * rng.standard_normal(shape))


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def hidden(X, share, seed=1):
    """A copy with about this share of NaN."""
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def error(X, approximation):
    X = np.asarray(X, float)
    assert X.shape == approximation.shape
    return np.linalg.norm(X - approximation) / np.linalg.norm(X)


def project(model, X):
    return model.inverse_transform(model.transform(X))


def svd_of_unfolding(X, axis):
    return np.linalg.svd(tensorly.unfold(X, axis), full_matrices=False)[:2]


def assert_orthonormal(model):
    for factor in getattr(model, "factors_", []) if hasattr(model, "core_") else []:
        if factor is not None:
            gram = factor.T @ factor
            assert np.abs(gram - np.eye(len(gram))).max() < 200 * np.finfo(gram.dtype).eps


class CountingArray:
    """An array behind slicing, which records every read."""

    def __init__(self, array, chunks=None, fail_after=None):
        self._array, self._fail_after = array, fail_after
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, chunks
        self.reads = []

    def __getitem__(self, window):
        if len(self.reads) == self._fail_after:
            raise RuntimeError("bad sector")
        self.reads.append(window)
        return self._array[window].copy()

    def __array__(self, *args, **kwargs):
        raise AssertionError("The array was loaded whole.")

    @property
    def sizes(self):
        return [self._array[window].size for window in self.reads]

    @property
    def passes(self):
        return sum(self.sizes) / self._array.size


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
