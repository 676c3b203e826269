"""The screens run whatever the arguments are, and give back what they set aside."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from sklearn import config_context
from sklearn.datasets import load_sample_image

from sklearn_tensor import RBKITucker, TensorImputer, denoise, impute
from sklearn_tensor._artifacts import duplicates, sentinels
from sklearn_tensor._tensor import memory, sampling
from sklearn_tensor._tensor.sampling import Sampler
from sklearn_tensor.exceptions import NoiseWarning
from sklearn_tensor.metrics import estimate_noise
from tests.helpers import CountingArray, error, gaussian, planted

PHOTO = load_sample_image("china.jpg").mean(axis=-1) + 500
CLEAN = np.stack([PHOTO[150 + t : 190 + t, 200 + 2 * t : 240 + 2 * t] for t in range(10)])
NOISY = CLEAN + 20 * gaussian(*CLEAN.shape)
LAND = np.broadcast_to(ndimage.gaussian_filter(gaussian(40, 40, seed=2), 2) > 0.06, CLEAN.shape)
FEW = gaussian(*CLEAN.shape, seed=3) > 2.3


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def stamped():
    shown = np.r_[0:10, 2]
    noisy = NOISY[shown]
    noisy[-1, :3, :8] += 30
    return noisy, CLEAN[shown]


#: The data, and the truth where it counts.
MISHAPS = {
    "doubled": lambda: (NOISY.repeat(2, 0), CLEAN.repeat(2, 0)),
    "enlarged": lambda: (X.repeat(2, 1).repeat(2, 2) for X in (NOISY, CLEAN)),
    "stamped": stamped,
    "land": lambda: (np.where(LAND, 0, NOISY), np.where(LAND, np.nan, CLEAN)),
    "dropouts": lambda: (np.where(FEW, 0, NOISY), np.where(FEW, np.nan, CLEAN)),
    "spikes": lambda: (NOISY + 2000 * FEW, np.where(FEW, np.nan, CLEAN)),
}
HINTS = {
    "noise_std": {"noise_std": 20},
    "map": {"noise_std": np.full((1, 1, 1), 20.0)},
    "white": {"noise": "white"},
    "outliers": {"outliers": "remove"},
    "gap": {"nan_policy": "omit"},
}


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_true_hint_does_not_raise_the_error(mishap):
    X, truth = MISHAPS[mishap]()
    plain = rms(denoise(X, effort="medium") - truth)
    assert plain < 14  # The noise is 20, and without a mishap 11 is left.
    for name, hint in HINTS.items():
        given = X.copy()
        if name == "gap":
            given[3, 5, 7] = np.nan
        assert rms(denoise(given, effort="medium", **hint) - truth) < 1.15 * plain, name


def test_what_is_set_aside_comes_back_and_is_named(capsys):
    X = np.where(LAND, 0, NOISY).repeat(2, 0)
    X[5, 10:12, 10:14] = 900 + gaussian(2, 4)
    result = denoise(X, effort="low", verbose=True)
    assert_array_equal(result[X == 0], 0)
    assert_array_equal(result[5, 10:12, 10:14], X[5, 10:12, 10:14])
    printed = capsys.readouterr().err
    assert "[0.0] are no measurements" in printed
    assert "the shape is (10, 40, 40)" in printed


def test_a_map_of_levels_follows_duplicates_and_empty_slices():
    std = np.linspace(5, 40, 10)[:, None, None]
    noisy = CLEAN + std * gaussian(*CLEAN.shape)
    expected = denoise(noisy, noise_std=std, effort="low")
    X = np.concatenate([noisy.repeat(2, 0), np.full((1, 40, 40), np.nan)])
    levels = np.concatenate([std.repeat(2, 0), [[[1]]]])
    result = denoise(X, noise_std=levels, effort="low", nan_policy="omit")
    assert rms(result[:-1:2] - expected) < 1e-6


def test_duplicates_and_sentinels_are_screened_from_disk(monkeypatch):
    monkeypatch.setattr(memory, "SMALL_BYTES", 0)
    monkeypatch.setattr(sampling, "_WHOLE_ENTRIES", 0)
    X = np.where(FEW, -1e4, NOISY)[np.r_[0:10, 0:10]]
    with config_context(working_memory=0.25):
        result = denoise(CountingArray(X), noise_std=20, effort="low", outliers="keep")
    assert_array_equal(result[:10], result[10:])
    assert_array_equal(result[:10][FEW], -1e4)
    assert rms((result[:10] - CLEAN)[~FEW]) < 16


def test_salt_and_pepper_goes_on_request():
    result = denoise(np.where(FEW, 0, NOISY), outliers="remove", effort="low")
    assert rms(result - CLEAN) < 1.15 * rms(denoise(NOISY, effort="low") - CLEAN)


def test_nan_is_refused_beside_a_sentinel():
    X = np.where(LAND, 0, NOISY)
    X[0, 0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        denoise(X)


@pytest.mark.parametrize(
    "X",
    [
        np.maximum(gaussian(60, 60), 0) ** 2,
        np.random.default_rng(0).poisson(0.05, (60, 200)),
        np.where(gaussian(80, 300) > 2, gaussian(80, 300, seed=1), 0),
        np.random.default_rng(0).integers(1, 6, (500, 30)),
    ],
    ids=["rain", "counts", "sparse", "ratings"],
)
def test_common_values_that_are_data_make_neither_sentinels_nor_duplicates(X):
    assert not len(sentinels.find_sentinels(Sampler.of(X)))
    assert duplicates.among(Sampler.of(X)) is None


def test_duplicates_are_found_far_apart_on_a_long_axis():
    X = gaussian(50_000, 40)
    X[40_000] = X[7]
    X[40_000, 3] += 1
    found = duplicates.among(Sampler.of(X))
    assert found.shape == (49_999, 40)
    assert found.kinds[0][40_000] == 7


@pytest.mark.parametrize("mishap", ["stamped", "land", "dropouts"])
def test_the_level_of_the_noise_is_measured_past_them(mishap):
    X, _ = MISHAPS[mishap]()
    level = pytest.approx(estimate_noise(NOISY), rel=0.15)
    assert estimate_noise(X) == level
    assert RBKITucker(random_state=0).fit(X).noise_std_ == level


@pytest.mark.parametrize("fill", [impute, TensorImputer().fit_transform])
@pytest.mark.parametrize("on_land", [False, True])
def test_a_mask_stays_out_of_the_fills_and_keeps_its_own_gaps(fill, on_land):
    X = np.where(LAND, 0, CLEAN)
    is_gap = (gaussian(*X.shape, seed=4) > 0.8) & (on_land | ~LAND)
    filled = fill(np.where(is_gap, np.nan, X))
    usual = fill(np.where(is_gap | LAND, np.nan, X))
    assert_array_equal(filled[LAND], 0)
    assert rms((filled - X)[is_gap & ~LAND]) < 1.2 * rms((usual - X)[is_gap & ~LAND])


def test_dropouts_are_named_and_not_learned_from():
    is_gap = gaussian(*CLEAN.shape, seed=4) > 0.8
    with pytest.warns(UserWarning, match="replace it by NaN"):
        filled = impute(np.where(is_gap, np.nan, np.where(FEW, 0, CLEAN)))
    usual = impute(np.where(is_gap, np.nan, CLEAN))
    assert rms((filled - CLEAN)[is_gap]) < 1.2 * rms((usual - CLEAN)[is_gap])


def test_a_gap_is_filled_from_its_twin():
    X = planted((12, 20, 20), 8, noise=1.0).repeat(2, 0)
    is_gap = np.zeros(X.shape, bool)
    is_gap[::2] = gaussian(12, 20, 20, seed=5) > 0.5
    assert rms(impute(np.where(is_gap, np.nan, X)) - X) < 1e-9


def test_data_that_is_cut_off_is_told():
    with pytest.warns(NoiseWarning, match="cut off"):
        denoise(np.maximum(NOISY, np.median(CLEAN)), effort="low")


def test_removing_almost_nothing_is_told(monkeypatch):
    monkeypatch.setattr(
        "sklearn_tensor._noise.model.NoiseModel.cautious", lambda self: type(self)(0.1)
    )
    with pytest.warns(NoiseWarning, match="Almost nothing was removed"):
        denoise(ndimage.gaussian_filter(CLEAN, 2) + 2 * gaussian(*CLEAN.shape), effort="low")


def test_an_enlarged_drawing_has_no_duplicates():
    X = np.kron(gaussian(29, 29) > 0, np.full((4, 4), 255.0))
    assert rms(denoise(X) - X) < 1e-6


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
def test_an_enlarged_thumbnail_is_not_blurred_away():
    X = np.kron(load_sample_image("flower.jpg")[::10, 100:530:10], np.ones((4, 4, 1)))
    assert rms(denoise(X, effort="medium") - X) < 5


def test_a_twin_without_noise_is_left_as_it_is():
    X = NOISY.repeat(2, 0)
    std = np.where(np.arange(20) == 1, 0, 20)[:, None, None]
    assert_array_equal(denoise(X, noise_std=std, effort="low")[1], X[1])


def test_a_background_within_the_range_of_the_data_is_no_sentinel():
    radius = np.hypot(*np.indices((100, 100)) - 50)
    X = np.where(radius < 45, 0.2 + 0.8 * (radius > 42) + 0.02 * gaussian(100, 100), 0)
    assert not len(sentinels.find_sentinels(Sampler.of(X)))


def test_a_clean_smooth_picture_gets_no_warning():
    X = ndimage.gaussian_filter(gaussian(150, 150), 5)
    assert rms(denoise(X, effort="low") - X) < 1e-3 * X.std()


def test_gaps_at_a_mask_that_differs_between_slices_go_by_all_their_neighbours():
    rng = np.random.default_rng(0)
    whole = 1000 + 10 * np.einsum("i,j,k->ijk", *rng.random((3, 32)))
    is_masked = ndimage.gaussian_filter(rng.normal(size=whole.shape), (1.5, 1.5, 0)) > 0.1
    is_gap = rng.random(whole.shape) < 0.15
    filled = impute(np.where(is_gap, np.nan, whole * ~is_masked))
    assert np.mean(((filled == 0) != is_masked)[is_gap]) < 0.11


@pytest.mark.filterwarnings("ignore::sklearn_tensor.exceptions.NoiseWarning")
@pytest.mark.parametrize("fills", [[-9999], [-9999] * 3, [-9999, -999, -999], [32767] * 10])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_few_fill_values_do_not_harm_the_other_entries(fills, dtype):
    clean = 300 + 10 * planted((50, 45, 40), 3)
    noisy = (clean + 2 * gaussian(*clean.shape, seed=1)).astype(dtype)
    spoiled = noisy.copy()
    spoiled.flat[np.random.default_rng(0).choice(noisy.size, len(fills))] = fills
    is_sound = spoiled == noisy
    result = denoise(spoiled, effort="low")
    assert (result[~is_sound] == spoiled[~is_sound]).all()
    plain = denoise(noisy, effort="low")
    assert error(clean[is_sound], result[is_sound]) < 1.05 * error(clean[is_sound], plain[is_sound])
