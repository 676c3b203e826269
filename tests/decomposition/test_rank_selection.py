import itertools

import numpy as np
import pytest
import tensorly
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

from sklearn_tensor import HOSVD, RBKITucker
from sklearn_tensor.datasets import add_noise, make_low_rank_tensor, make_power_tensor
from sklearn_tensor.exceptions import NoiseWarning
from tests.helpers import TUCKER, error, gaussian, make, planted

BALANCED = [
    ((60, 50, 40), (6, 5, 4)),
    ((100, 100, 100), (10, 10, 10)),
    ((40, 40, 40), (3, 7, 5)),
    ((24, 22, 20, 18), (5, 4, 3, 3)),
]
# The weakest component of these is so weak that, at -5 dB, keeping it would add more error.
LOPSIDED = [((500, 20, 20), (8, 4, 4)), ((150, 120, 100), (45, 8, 9)), ((300, 300), (6, 6))]


@pytest.mark.parametrize(
    ("shape", "rank", "snr_db"),
    [(*case, snr_db) for case in BALANCED for snr_db in (-5, 10, 60, 200, np.inf)]
    + [(*case, snr_db) for case in LOPSIDED for snr_db in (20, 200, np.inf)],
    ids=str,
)
@pytest.mark.parametrize("cls", [RBKITucker, HOSVD])
def test_auto_finds_a_planted_rank(cls, shape, rank, snr_db):
    clean = make_low_rank_tensor(shape, rank, random_state=0)
    noisy = add_noise(clean, snr_db, random_state=0)
    model = make(cls, "auto").fit(noisy)
    assert model.rank_ == rank
    assert model.noise_std_ == pytest.approx(np.std(noisy - clean), rel=0.1)


@pytest.mark.parametrize(("shape", "rank"), LOPSIDED, ids=str)
def test_dropping_a_buried_component_costs_nothing(shape, rank):
    clean = make_low_rank_tensor(shape, rank, random_state=0)
    noisy = add_noise(clean, -5, random_state=0)
    auto, told = (make(RBKITucker, r).fit(noisy).reconstruct() for r in ("auto", rank))
    assert 20 * np.log10(error(clean, auto) / error(clean, told)) < 0.1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("shape", "rank"), [((10, 10, 10), (7, 7, 7)), ((6, 5, 4), (2, 3, 2))])
def test_auto_keeps_the_numerical_rank_of_small_clean_data(shape, rank, dtype):
    assert RBKITucker().fit(planted(shape, rank).astype(dtype)).rank_ == rank


@pytest.mark.parametrize("shape", [(40, 40, 40), (200, 200), (1000, 8, 8)], ids=str)
def test_auto_leaves_data_without_structure_whole(shape):
    X = gaussian(*shape)
    with pytest.warns(NoiseWarning, match="left the axes whole"):
        model = RBKITucker(random_state=0).fit(X)
    assert model.rank_ == shape
    assert error(X, model.inverse_transform(model.transform(X))) < 1e-12
    assert max(RBKITucker(noise_std=1.0, random_state=0).fit(X).rank_) <= 2


def test_auto_leaves_whitened_features_whole():
    X = PCA(20, whiten=True).fit_transform(load_digits().data)
    with pytest.warns(NoiseWarning, match="left the axes whole"):
        assert RBKITucker().fit_transform(X).shape == X.shape


def test_auto_mixes_with_other_entries():
    X = planted((50, 40, 30), (6, 5, 4), noise=0.5)
    assert RBKITucker((None, "auto", 3), random_state=0).fit(X).rank_ == (50, 5, 3)


def test_a_given_noise_level_replaces_the_estimate():
    X = planted((30, 30, 30), 5, noise=0.1)
    model = RBKITucker(noise_std=30.0).fit(X)
    assert model.noise_std_ == 30
    assert max(model.rank_) < 5


def test_auto_is_near_the_best_rank_on_a_real_cube():
    clean = np.asarray(tensorly.datasets.load_indian_pines().tensor, float)[:80, :80]
    noisy = add_noise(clean, 15, random_state=0)
    full = HOSVD(clean.shape).fit(noisy)
    truth = tensorly.tenalg.multi_mode_dot(clean, full.factors_, transpose=True)
    gains = (truth**2 - (full.core_ - truth) ** 2).cumsum(0).cumsum(1).cumsum(2)
    best = np.sqrt(1 - gains.max() / np.sum(clean**2))
    assert 20 * np.log10(error(clean, HOSVD().fit(noisy).reconstruct()) / best) < 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("max_error", [0.9, 0.2, 1e-3, 1e-7, 1e-13])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("cls", TUCKER)
def test_max_error_is_kept(cls, dtype, max_error):
    for X in (make_power_tensor((60, 45, 12), p=2), gaussian(70, 9, 5)):
        X = X.astype(dtype)
        model = make(cls, "auto", max_error=max_error).fit(X)
        assert error(X, model.reconstruct()) <= max_error
        assert model.relative_error_ <= max_error


def test_max_error_gives_the_smallest_model():
    X = make_power_tensor((14, 12, 10))
    fits = (HOSVD(rank).fit(X) for rank in itertools.product(range(1, 7), repeat=3))
    smallest = min(model.n_parameters_ for model in fits if model.relative_error_ <= 0.01)
    assert HOSVD(max_error=0.01).fit(X).n_parameters_ == smallest


def test_a_rank_that_caps_max_error_warns():
    with pytest.warns(UserWarning, match="caps the model"):
        model = RBKITucker((3, "auto", None), max_error=0.01).fit(gaussian(20, 10, 5))
    assert (model.rank_[0], model.rank_[2]) == (3, 5)


@pytest.mark.parametrize("mean", [0.3, 3])
def test_auto_leaves_out_the_noise_of_counts(mean):
    rng = np.random.default_rng(4)
    rate = np.einsum("ir,jr,kr->ijk", *rng.lognormal(0, 0.8, (3, 40, 2)))
    rate *= mean / rate.mean()
    X = rng.poisson(rate)
    found, planted_rank = (RBKITucker(rank, random_state=0).fit(X) for rank in ("auto", 2))
    assert error(rate, found.reconstruct()) < 1.3 * error(rate, planted_rank.reconstruct())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scattered_impulses_count_as_noise():
    rng = np.random.default_rng(0)
    clean = planted((40, 40, 40), 3)
    clean /= clean.std()
    noisy = clean + 0.05 * gaussian(40, 40, 40)
    noisy = np.where(rng.random(clean.shape) < 0.1, rng.choice([-9.0, 9.0], clean.shape), noisy)
    assert error(clean, RBKITucker(random_state=0).fit(noisy).reconstruct()) < 0.5
