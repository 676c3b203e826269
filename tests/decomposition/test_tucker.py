import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA, TruncatedSVD
from tensorly.decomposition import tucker

from sklearn_tensor import HOSVD, GRPowerTucker, RBKITucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor, make_power_tensor
from sklearn_tensor.metrics import fit_score
from tests.helpers import (
    RANDOMIZED_TUCKER,
    TUCKER,
    assert_orthonormal,
    error,
    gaussian,
    make,
    planted,
    project,
    svd_of_unfolding,
)

PAPER = {"sequential": False, "n_refine": 0}


@pytest.mark.parametrize("rank", [(4, 3, 3), 7], ids=["exact", "generous"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", [(50, 45, 40), (400, 20, 18), (20, 300, 260)], ids=str)
@pytest.mark.parametrize("cls", TUCKER)
def test_recovers_a_planted_tensor_to_rounding(cls, shape, dtype, rank):
    X = planted(shape, (4, 3, 3)).astype(dtype)
    model = make(cls, rank).fit(X)
    assert error(X, model.reconstruct()) < 200 * np.finfo(dtype).eps
    assert model.relative_error_ < 200 * np.finfo(dtype).eps
    assert_orthonormal(model)


@pytest.mark.parametrize(("dtype", "bound"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("shape", [(100, 100, 100), (2000, 25, 25), (600, 500)], ids=str)
@pytest.mark.parametrize(
    "model", [HOSVD(), RBKITucker(random_state=0), RBKITucker(**PAPER, random_state=0)], ids=repr
)
def test_precision_is_not_limited_by_the_gram_matrix(model, shape, dtype, bound):
    X = make_power_tensor(shape, p=1).astype(dtype)
    model.set_params(rank=20 if len(shape) == 3 else 30).fit(X)
    true_error = error(X, model.reconstruct())
    assert true_error < bound
    assert model.relative_error_ == pytest.approx(true_error, rel=0.5)
    assert_orthonormal(model)


def test_hosvd_factors_are_singular_vectors_of_the_unfoldings():
    X = gaussian(70, 7, 6)
    model = HOSVD((5, 4, 3)).fit(X)
    for axis, rank in enumerate(model.rank_):
        vectors, values = svd_of_unfolding(X, axis)
        assert_allclose(np.abs(model.factors_[axis]), np.abs(vectors[:, :rank]), atol=1e-10)
        assert_allclose(model.singular_values_[axis], values[:rank])


@pytest.mark.parametrize("cls", TUCKER)
def test_factors_are_strongest_first_and_the_core_is_the_projection(cls):
    X = planted((40, 30, 28), 4, noise=0.3)
    model = make(cls, 4).fit(X)
    for factor, values in zip(model.factors_, model.singular_values_, strict=True):
        assert (np.diff(values) <= 0).all()
        assert (factor[np.abs(factor).argmax(axis=0), np.arange(4)] > 0).all()
    core = tensorly.tenalg.multi_mode_dot(X, model.factors_, transpose=True)
    assert_allclose(model.core_, core, atol=1e-10)


@pytest.mark.parametrize("rank", [10, (10, None), (None, 10)], ids=str)
@pytest.mark.parametrize("cls", [RBKITucker, HOSVD])
@pytest.mark.parametrize(
    ("center", "oracle"), [(False, TruncatedSVD(10, algorithm="arpack")), (True, PCA(10))]
)
def test_on_a_matrix_it_is_svd_or_pca(cls, rank, center, oracle):
    X = load_digits().data
    ours, theirs = cls(rank, center=center).fit_transform(X), oracle.fit(X).transform(X)
    assert_allclose(ours * np.sign((ours * theirs).sum(axis=0)), theirs, atol=1e-8)


def test_with_samples_whole_the_code_is_the_sample_core():
    X = gaussian(15, 8, 7)
    model = RBKITucker((None, 3, 2)).fit(X)
    assert model.factors_[0] is None
    assert model.rank_ == (15, 3, 2)
    assert model.n_parameters_ == 15 * 6 + 8 * 3 + 7 * 2
    assert_allclose(model.transform(X) + model.code_mean_, model.core_.reshape(15, 6), atol=1e-12)


@pytest.mark.parametrize("rank", [(None, 4, 3), (5, 4, None), (5, None, None), None], ids=str)
def test_codes_keep_distances(rank):
    X = gaussian(15, 8, 7)
    model = RBKITucker(rank, center=False).fit(X)
    lengths = np.linalg.norm(project(model, X).reshape(15, -1), axis=1)
    assert_allclose(np.linalg.norm(model.transform(X), axis=1), lengths)
    assert not np.shares_memory(model.core_, X)
    assert not np.shares_memory(model.transform(X), X)
    assert not np.shares_memory(model.reconstruct(), model.core_)


def test_rank_is_clipped_to_what_the_shape_allows():
    assert RBKITucker((30, 2, 9)).fit(gaussian(40, 5, 4)).rank_ == (8, 2, 4)


@pytest.mark.parametrize("shape", [(30, 25, 20), (300, 280, 20)], ids=str)
def test_sweeps_converge_to_tensorlys_hooi(shape):
    X = planted(shape, 4, noise=2.0)
    model = RBKITucker(4, n_refine=50, tol=1e-12, random_state=0).fit(X)
    oracle = tensorly.tucker_to_tensor(tucker(X, [4, 4, 4], tol=1e-14))
    assert error(oracle, model.reconstruct()) < 1e-5
    assert 1 < model.n_iter_ < 50
    assert (np.diff(model.error_history_) < 1e-12).all()


def test_under_heavy_noise_the_defaults_beat_hosvd_and_the_papers_form_matches_it():
    clean = make_low_rank_tensor((200, 200, 200), 10, random_state=0)
    noisy = add_noise(clean, -10, random_state=0)
    exact, paper, default, sampled = (
        error(clean, model.fit(noisy).reconstruct())
        for model in (
            HOSVD(10),
            make(RBKITucker, 10, **PAPER),
            make(RBKITucker, 10),
            make(RBKITucker, 10, sampling_rate=0.1),
        )
    )
    assert paper < exact + 0.002
    assert max(default, sampled) < exact - 0.015


def test_beside_a_large_core_neither_a_sweep_nor_a_sample_is_made():
    X = planted((100, 340, 300), (5, 80, 80), noise=0.5).astype(np.float32)
    plain, sampled, forced = (
        make(RBKITucker, (5, 80, 80), **options).fit(X)
        for options in ({}, {"sampling_rate": 0.1}, {"n_refine": 2})
    )
    assert plain.n_iter_ == 0 < forced.n_iter_
    assert_array_equal(sampled.core_, plain.core_)
    assert plain.relative_error_ < 1.001 * forced.relative_error_


@pytest.mark.parametrize("shape", [(260, 200, 30), (260, 200, 64)], ids=str)
def test_a_small_bright_spot_is_not_overlooked(shape):
    clean = planted(shape, 3)
    clean[:, 17:19, 5] += 40 * gaussian(260, 1, seed=1)
    noisy = clean + gaussian(*clean.shape, seed=2)
    ours, exact = (error(clean, make(c, 4).fit(noisy).reconstruct()) for c in (RBKITucker, HOSVD))
    assert ours < 1.01 * exact


@pytest.mark.parametrize("distance", [1, 16])
def test_equal_slices_do_not_cancel_in_the_sample(distance):
    X, diagonal = np.zeros((200, 200, 200), np.float32), np.arange(20)
    X[diagonal, diagonal, diagonal] = 0.9**diagonal
    X[100, [100, 100 + distance], 100] = X[50, 50, [60, 60 + distance]] = 10
    exact = HOSVD(4).fit(X).relative_error_
    for seed in range(8):
        assert RBKITucker(4, random_state=seed).fit(X).relative_error_ < 1.01 * exact


@pytest.mark.parametrize("seed", range(4))
def test_a_sampled_basis_is_refined_in_float32_too(seed):
    X = (1 / (1.0 + sum(np.indices((600, 200, 3), sparse=True)))).astype(np.float32)
    sampled = RBKITucker(10, sampling_rate=0.1, random_state=seed).fit(X)
    assert error(X, sampled.reconstruct()) < 2 * error(X, HOSVD(10).fit(X).reconstruct())


def test_auto_q_goes_on_until_the_gain_is_below_epsilon():
    X = planted((150, 60, 60), 5, noise=6.0)
    coarse, fine = (
        make(RBKITucker, 5, q="auto", epsilon=epsilon, **PAPER).fit(X) for epsilon in (0.9, 1e-8)
    )
    exact = HOSVD(5).fit(X).reconstruct()
    assert error(exact, fine.reconstruct()) < 1e-3 < error(exact, coarse.reconstruct())


@pytest.mark.parametrize(
    "change",
    [{"q": 1}, {"sketch_size": 5}, {"sampling_rate": 0.5}, {"sequential": None}, {"n_refine": 3}],
    ids=str,
)
@pytest.mark.parametrize("cls", RANDOMIZED_TUCKER)
def test_no_parameter_is_ignored(cls, change):
    X = planted((330, 320, 8), 6, noise=3.0)  # Short axes are solved exactly.
    base = make(cls, 4, sketch_size=7)
    change = {"sequential": not base.sequential} if "sequential" in change else change
    before = base.fit(X).reconstruct()
    assert error(before, base.set_params(**change).fit(X).reconstruct()) > 1e-6


def test_sketch_size_is_never_below_the_rank():
    X = gaussian(40, 40, 40)
    low, equal = (make(RBKITucker, 5, sketch_size=size).fit(X).core_ for size in (2, 5))
    assert_array_equal(low, equal)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", [HOSVD(5), RBKITucker(5), RBKITucker(5, **PAPER)], ids=repr)
def test_error_is_bounded_by_the_tails_of_the_unfoldings(model, seed):
    X = add_noise(make_power_tensor((60, 55, 50), p=3), 10 * seed, random_state=seed)
    tails = [np.sum(svd_of_unfolding(X, axis)[1][5:] ** 2) for axis in range(3)]
    if isinstance(model, RBKITucker):
        model.set_params(random_state=seed)
    squared_error = np.sum((X - model.fit(X).reconstruct()) ** 2)
    epsilon = 0.01 if isinstance(model, RBKITucker) else 0.0
    assert max(tails) <= squared_error <= (1 + epsilon) * sum(tails)


@pytest.mark.parametrize("seed", range(4))
def test_from_the_same_start_krylov_captures_no_less_than_power_iteration(seed):
    X = planted((120, 30, 30), 5, noise=4.0, seed=seed)

    def captured(cls, q):
        model = cls((5, None, None), q=q, random_state=seed, **PAPER)
        return np.sum(model.fit(X).core_ ** 2)

    assert captured(RBKITucker, 0) == pytest.approx(captured(GRPowerTucker, 0), rel=1e-12)
    assert all(captured(RBKITucker, q) > captured(GRPowerTucker, q) for q in (1, 2, 3))


def test_weak_directions_that_a_rough_start_misses_are_refitted():
    clean = make_power_tensor((200, 200, 200))
    noisy = add_noise(clean, 5, random_state=0)
    default = RBKITucker(10, random_state=0).fit(noisy)
    converged = RBKITucker(10, n_refine=5, tol=0, random_state=0).fit(noisy)
    assert (
        fit_score(clean, default.reconstruct()) > fit_score(clean, converged.reconstruct()) - 1e-3
    )
