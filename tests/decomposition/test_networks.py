import warnings

import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from tensorly.decomposition import (
    non_negative_parafac_hals,
    parafac,
    tensor_ring,
    tensor_ring_als,
    tensor_train,
)

from sklearn_tensor import TKCP, RBKITucker, TKTensorRing, TKTensorTrain
from sklearn_tensor._solvers.networks import ring
from sklearn_tensor._tensor import Tensor
from sklearn_tensor.datasets import make_low_rank_tensor, make_power_tensor
from tests.helpers import NETWORKS, error, gaussian, make, planted, project

COMPRESSORS = ["rbki", "gaussian", "power", "rank_revealing", "exact", None]


def random_cores(shape, bonds, seed=0):
    return [
        gaussian(bonds[n], length, bonds[(n + 1) % len(shape)], seed=seed + n)
        for n, length in enumerate(shape)
    ]


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_every_variant_recovers_a_planted_train(compressor, refine):
    X = tensorly.tt_to_tensor(random_cores((70, 30, 20, 6), (1, 4, 3, 2)))
    options = {"compressor": compressor, "refine": refine}
    for model in (
        make(TKTensorTrain, (4, 3, 2), **options),
        make(TKTensorRing, (1, 4, 3, 2), **options),
        make(TKTensorRing, (1, 4, 3, 2), solver="svd", **options),
    ):
        assert error(X, model.fit(X).reconstruct()) < 1e-11
        assert model.relative_error_ < 1e-11


@pytest.mark.parametrize(
    ("shape", "bonds"),
    [((30, 20, 12), (2, 3, 2)), ((12, 25, 9, 8), (2, 2, 3, 2)), ((8, 7, 6, 9, 5), (2,) * 5)],
)
def test_als_recovers_a_planted_ring(shape, bonds):
    X = tensorly.tr_to_tensor(random_cores(shape, bonds))
    model = TKTensorRing(bonds, max_iter=1000, tol=1e-12, random_state=0).fit(X)
    assert model.rank_ == bonds
    assert error(X, model.reconstruct()) < 1e-5


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_cp_recovers_planted_components(compressor):
    factors = [gaussian(n, 3, seed=n) for n in (25, 60, 20)]
    X = tensorly.cp_to_tensor((np.array([5.0, 2.0, 1.0]), factors))
    model = TKCP(3, compressor=compressor, tol=1e-12, random_state=0).fit(X)
    assert error(X, model.reconstruct()) < 1e-6
    assert (np.diff(model.weights_) < 0).all()
    for ours, theirs in zip(model.factors_, factors, strict=True):
        cosines = np.abs(ours.T @ theirs) / np.linalg.norm(theirs, axis=0)
        assert_allclose(cosines.max(axis=0), 1, atol=1e-6)


def test_a_ring_sweep_equals_tensorlys():
    X, seen = gaussian(9, 8, 7, 6), []

    def record(cores, _):
        seen.append([core.copy() for core in cores])

    tensor_ring_als(X, [2, 3, 2, 2, 2], n_iter_max=1, random_state=0, callback=record)
    cores, _ = ring._sweep(Tensor.of(X), seen[0])
    assert error(tensorly.tr_to_tensor(seen[1]), tensorly.tr_to_tensor(cores)) < 1e-10


def test_without_compression_the_svd_solvers_equal_tensorlys():
    X = gaussian(12, 9, 8, 5)
    train = TKTensorTrain((5, 4, 3), compressor=None, refine=False).fit(X)
    assert error(tensor_train(X, [1, 5, 4, 3, 1]).to_tensor(), train.reconstruct()) < 1e-10
    cyclic = TKTensorRing((2, 3, 4, 3), compressor=None, refine=False, solver="svd").fit(X)
    # A ring's SVD depends on the arbitrary signs of its first singular vectors.
    peer = error(X, tensor_ring(X, [2, 3, 4, 3, 2]).to_tensor())
    assert cyclic.relative_error_ == pytest.approx(peer, rel=0.01)


def test_iterative_solvers_do_as_well_as_tensorly_on_the_full_tensor():
    X = make_power_tensor((40, 30, 20), p=3) + 1e-3 * gaussian(40, 30, 20)
    peers = {
        TKTensorRing: tensor_ring_als(X, [2] * 4, n_iter_max=20, random_state=0),
        TKCP: parafac(X, 2),
    }
    for cls, peer in peers.items():
        model = cls(2, random_state=0).fit(X)
        assert model.relative_error_ < 1.01 * error(X, peer.to_tensor())
        assert len(model.error_history_) == model.n_iter_
        assert (np.diff(model.error_history_) < 1e-9).all()


@pytest.mark.parametrize("cls", NETWORKS)
def test_refine_projects_the_training_samples(cls):
    X = planted((80, 12, 10), 8, noise=0.5)
    rough, refined = (make(cls, compress_size=5, refine=r).fit(X) for r in (False, True))
    assert refined.relative_error_ < rough.relative_error_
    assert error(refined.reconstruct(), refined.inverse_transform(refined.transform(X))) < 1e-8


@pytest.mark.parametrize("cls", NETWORKS)
def test_a_rank_deficient_basis_still_projects(cls):
    X = planted((30, 9, 8), 1)
    model = make(cls, 4).fit(X)
    once = project(model, gaussian(3, 9, 8))
    assert error(X, project(model, X)) < 1e-7
    assert error(once, project(model, once)) < 1e-7


def test_tensorlys_rank_lists_are_accepted():
    X = gaussian(10, 9, 8)
    assert make(TKTensorRing, [2, 3, 4, 2]).fit(X).rank_ == (2, 3, 4)
    assert make(TKTensorTrain, [1, 3, 4, 1]).fit(X).rank_ == (3, 4)


@pytest.mark.parametrize(
    ("cls", "clipped"), [(TKTensorRing, (1, 6, 4)), (TKTensorTrain, (6, 4)), (TKCP, 20)]
)
def test_a_huge_rank_is_clipped(cls, clipped):
    X = gaussian(6, 5, 4)
    model = cls(10**6, random_state=0).fit(X)
    assert model.rank_ == clipped
    assert model.relative_error_ < 1e-6


@pytest.mark.parametrize(
    ("cls", "options", "message"),
    [
        (TKTensorRing, {"rank": (2, 3, 4, 5)}, "one bond for each"),
        (TKTensorRing, {"solver": "cg"}, "choose one of 'als', 'svd'"),
        (TKTensorTrain, {"rank": (2, 3, 4)}, "the 2 bonds"),
        (TKCP, {"rank": (2, 2, 2)}, "one rank for all axes"),
        (TKCP, {"compressor": "zip"}, "choose one of"),
        (TKCP, {"max_iter": 0}, "at least 1"),
    ],
)
def test_bad_parameters(cls, options, message):
    with pytest.raises(ValueError, match=message):
        cls(**options).fit(gaussian(6, 5, 4))


@pytest.mark.parametrize(
    ("shape", "rank", "bond", "seed"),
    [
        ((3, 1100, 300), (3, 1, 3), 2, 4),
        ((3, 1100, 300), (3, 1, 3), 2, 12),
        ((20, 10, 12, 6), (3, 1, 3, 2), 3, 17),
        ((30, 20, 25), 4, 3, 22),
    ],
)
def test_a_badly_scaled_ring_still_projects_in_float32(shape, rank, bond, seed):
    X = make_low_rank_tensor(shape, rank, random_state=0).astype(np.float32)
    model = TKTensorRing(bond, random_state=seed).fit(X)
    assert 1 - model.score(X) < error(X, model.reconstruct()) + 1e-4


def peaks(width):
    rng = np.random.default_rng(0)
    centres = [(60, [0.3, 0.42, 0.55, 0.7]), (40, [0.3, 0.45, 0.55, 0.7])]
    shapes = [np.exp(-(((np.linspace(0, 1, n)[:, None] - at) / width) ** 2)) for n, at in centres]
    factors = [rng.random((30, 4)), *shapes]
    X = np.einsum("ir,jr,kr->ijk", *factors) + 1e-3 * rng.standard_normal((30, 60, 40))
    return X, [factor / np.linalg.norm(factor, axis=0) for factor in factors]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("width", [0.2, 0.28])
def test_overlapping_peaks_are_found_with_their_signs(width, positive):
    X, truth = peaks(width)
    for seed in range(5):
        model = TKCP(4, positive=positive, random_state=seed).fit(X)
        for found, true in zip(model.factors_, truth, strict=True):
            assert (found.T @ true).max(axis=0).min() > 0.997


@pytest.mark.parametrize("cls", [TKCP, TKTensorRing])
def test_running_out_of_sweeps_warns(cls):
    X = load_digits().images
    with pytest.warns(ConvergenceWarning, match="did not converge in 4 sweeps"):
        cls(5, max_iter=4, random_state=0).fit(X)
    with warnings.catch_warnings(action="error"):
        cls(random_state=0).fit(X)


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"compressor": None}], ids=str)
def test_positive_cp_is_as_good_as_tensorly(options):
    X = load_digits().images[:200] - 0.5
    model = TKCP(5, positive=True, random_state=0, **options).fit(X)
    assert min(array.min() for array in [model.weights_, *model.factors_]) >= 0
    assert model.relative_error_ == pytest.approx(error(X, model.reconstruct()))
    theirs = non_negative_parafac_hals(X, 5, n_iter_max=30, random_state=0).to_tensor()
    assert model.relative_error_ < 1.015 * error(X, theirs)
    with pytest.raises(ValueError, match="center=False"):
        TKCP(positive=True, center=True).fit(X)


def test_an_odd_mode_has_one_sign_for_every_seed():
    x, rng = np.linspace(-1, 1, 41), np.random.default_rng(0)
    X = np.einsum("ir,rj,rk->ijk", rng.normal(size=(300, 2)), [x, np.cos(x)], [np.cos(x), x / 3])
    signs = {np.sign(RBKITucker(2, random_state=s).fit(X).core_[0, 0, 0]) for s in range(8)}
    assert len(signs) == 1


def test_leaps_reach_a_lower_error_in_as_many_sweeps(monkeypatch):
    X, model = load_digits().images, TKTensorRing(3, max_iter=100, random_state=0)
    ours = model.fit(X).relative_error_
    monkeypatch.setattr("sklearn_tensor._solvers.networks.als._GROWTH", 0.0)
    assert ours < 0.995 * model.fit(X).relative_error_


@pytest.mark.filterwarnings("ignore:ALS was did not converge")
@pytest.mark.parametrize("seed", range(3))
def test_the_last_sweep_of_a_ring_is_its_best(seed):
    history = TKTensorRing(7, random_state=seed).fit(make_power_tensor((10,) * 4)).error_history_
    assert history[-1] < 1.01 * history.min()


def test_tensorlys_factored_tensors_are_told_to_expand():
    with pytest.raises(TypeError, match=r"X.to_tensor\(\)"):
        TKCP().fit(tensorly.random.random_cp((4, 4, 4), 2, random_state=0))
