import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.datasets import load_sample_image

from sklearn_tensor import HOSVD, denoise
from sklearn_tensor._noise import evidence
from sklearn_tensor._tensor import sampling
from sklearn_tensor.denoising._whole import channels, cleaners, cosines, matching, passes, singular
from tests.helpers import CountingArray, error, gaussian, planted

PHOTO = load_sample_image("flower.jpg")[120:248, 200:328].astype(float)
# A camera that pans.
CLIP = np.stack([PHOTO[t : t + 48, 2 * t : 2 * t + 40].mean(axis=-1) for t in range(16)])


def gain(clean, result, other):
    """In dB."""
    return 20 * np.log10(error(clean, other) / error(clean, result))


@pytest.mark.parametrize("clean", [PHOTO, PHOTO[..., 0], CLIP], ids=["colour", "grey", "clip"])
def test_groups_beat_blocks_on_pictures(clean):
    noisy = clean + 25 * gaussian(*clean.shape)
    low, medium, high = (denoise(noisy, effort=e) for e in ("low", "medium", "high"))
    assert gain(clean, medium, low) > 1
    assert gain(clean, high, medium) > 0
    assert_array_equal(denoise(noisy), high)


@pytest.mark.parametrize(
    ("shape", "rank", "noise"),
    [((300, 40, 30), 3, 2), ((300, 40, 30), 5, 1), ((150, 120), 3, 2), ((12, 10, 11, 9), 3, 2)],
    ids=str,
)
def test_data_without_smooth_axes_loses_nothing(shape, rank, noise):
    clean, noisy = planted(shape, rank), planted(shape, rank, noise)
    assert gain(clean, denoise(noisy, random_state=0), denoise(noisy, effort="low")) > -0.05


@pytest.mark.parametrize("effort", ["low", "medium"])
def test_the_order_of_the_axes_does_not_matter(effort):
    noisy = CLIP + 25 * gaussian(*CLIP.shape)
    turned = denoise(noisy.transpose(2, 0, 1), effort=effort).transpose(1, 2, 0)
    assert abs(gain(CLIP, turned, denoise(noisy, effort=effort))) < 0.1


@pytest.mark.parametrize("shape", [(96, 96), (64, 96)])
@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_choose_the_first_axis_of_a_picture(shape, seed):
    clean = load_sample_image("flower.jpg")[120:, 200:, 0][: shape[0], : shape[1]]
    noisy = clean + 15 * gaussian(*shape, seed=seed)
    expected = denoise(noisy, effort="low")
    for unit in 1 + 1e-13 * np.arange(1, 6):
        assert error(expected, denoise(unit * noisy, effort="low")) < 1e-4


def test_tiles_leave_no_seams_in_any_worker_or_storage(small_blocks, monkeypatch):
    monkeypatch.setattr(sampling, "_WHOLE_ENTRIES", 0)  # The screens hold a small tensor whole.
    monkeypatch.setattr(evidence, "_PICTURE_ENTRIES", 1 << 16)
    monkeypatch.setattr(sampling, "_BOX_ENTRIES", 1 << 12)
    clean = load_sample_image("flower.jpg")[:420, :440, 1].astype(float)
    noisy, out = clean + 25 * gaussian(*clean.shape), np.empty(clean.shape)
    stored = CountingArray(noisy)
    denoise(stored, effort="medium", noise_std=25, n_jobs=2, out=out)
    assert max(stored.sizes) < noisy.size
    assert_allclose(out, denoise(noisy, effort="medium", noise_std=25), atol=1e-9)
    with config_context(working_memory=1024):
        other_tiles = denoise(noisy, effort="medium", noise_std=25)
    for axis in 0, 1:
        errors, usual = (np.std(x - clean, axis=axis) for x in (out, other_tiles))
        ratios = errors / usual
        assert np.all(ratios < 1.25 * ndimage.median_filter(ratios, 21))
        assert ratios.mean() < 1.05


@pytest.mark.parametrize(("offset", "std"), [(1e6, 25), (0, np.linspace(5, 40, 16)[:, None, None])])
def test_groups_keep_masks_under_an_offset_or_uneven_noise(offset, std):
    noisy = offset + CLIP + std * gaussian(*CLIP.shape)
    noisy[:, :12] = 0
    low, high = (denoise(noisy, noise_std=std, effort=e) for e in ("low", "high"))
    assert_array_equal(high[:, :12], 0)
    assert gain(CLIP[:, 12:], high[:, 12:] - offset, low[:, 12:] - offset) > 0.5


def test_the_whole_tensor_is_damped():
    noisy = CLIP + 25 * gaussian(*CLIP.shape)
    whole = {"block_shape": None, "noise_std": 25}
    assert gain(CLIP, denoise(noisy, **whole), denoise(noisy, estimator=HOSVD(), **whole)) > 0.05


def test_damping_is_near_the_optimal_shrinker():
    ratio, values = 32 / 200, np.geomspace(0.1, 300, 32)
    vectors = np.linalg.qr(gaussian(32, 32))[0]
    found = singular.damping(200 * (vectors * values @ vectors.T)[None], 200)[0]
    optimal = np.sqrt(np.maximum((values - ratio - 1) ** 2 - 4 * ratio, 0)) / values
    optimal[values < (1 + ratio**0.5) ** 2] = 0
    assert np.abs(np.diag(vectors.T @ found @ vectors) - optimal).mean() < 0.03


def test_bundles_find_nearly_the_true_neighbours():
    points, own = gaussian(3001, 5), np.arange(0, 3001, 100)
    found = matching.nearest(points.T, own, 20)
    places = cdist(points[own], points).argsort().argsort()
    assert np.take_along_axis(places, found, 1).max() < 30
    assert all(len(set(row)) == 20 and each in row for each, row in zip(own, found, strict=True))


def test_only_an_axis_of_far_lower_rank_than_the_others_becomes_channels():
    assert list(channels.channel_bases(planted((48, 48, 100), (30, 30, 4), 0.1) * 10)) == [2]
    assert not channels.channel_bases(planted((80, 80, 80), (9, 8, 10), 0.1) * 10)


def test_the_coarse_pass_pays_on_a_smooth_field(monkeypatch):
    clean = ndimage.gaussian_filter(gaussian(1, 48, 48, 48), 4) * 30
    noisy = (clean + gaussian(*clean.shape, seed=1)).astype("f4")
    both = passes.medium(noisy)
    monkeypatch.setattr(passes, "_HALVINGS", 0)
    assert gain(clean, both, passes.medium(noisy)) > 0.5


@pytest.mark.parametrize(
    ("owner", "name", "plain"),
    [(matching, "_overlapping_searches", matching._searches), (cosines.Cosines, "filled_share", 0)],
    ids=["wide searches", "more noise put back"],
)
def test_the_second_pass_follows_moving_texture(monkeypatch, owner, name, plain):
    trees = load_sample_image("china.jpg")[250:, 20:].mean(axis=-1) / 5
    clean = np.stack([trees[t : t + 64, 3 * t : 3 * t + 64] for t in range(16)])[None]
    clean -= clean.mean()
    noisy = (clean + gaussian(*clean.shape)).astype("f4")
    whole = passes.high(noisy)
    monkeypatch.setattr(owner, name, plain)
    assert gain(clean, whole, passes.high(noisy)) > 0.1


def test_a_level_that_is_a_little_high_does_not_cost_a_channel_its_detail():
    clean = np.zeros((3, 32, 48, 48))
    clean[0] = ndimage.gaussian_filter(gaussian(32, 48, 48), 4) * 90
    clean[1] = 0.3 * np.cos(2.6 * np.arange(48))
    noisy = (clean + 0.97 * gaussian(*clean.shape, seed=1)).astype("f4")
    assert error(clean[1], passes.medium(noisy)[1]) < 0.6


def test_a_large_tensor_skips_its_blocks_only_where_they_add_little(monkeypatch, capsys):
    monkeypatch.setattr("sklearn_tensor.denoising._whole.plan._LARGE", 100_000)
    clean = np.stack([PHOTO[t : t + 96, 2 * t : 2 * t + 80, 1] for t in range(24)])
    noisy, out = clean + 25 * gaussian(*clean.shape), np.empty(clean.shape)
    with config_context(working_memory=1):
        denoise(CountingArray(noisy), effort="medium", out=out, verbose=True)
        assert "Plan: groups" in capsys.readouterr().err
        assert_array_equal(denoise(CountingArray(noisy), effort="medium", n_jobs=2), out)
    assert gain(clean, out, denoise(noisy, effort="low")) > 1
    denoise(planted((60, 60, 60), 3, 1.0), effort="medium", verbose=True)
    assert "Plan: groups" not in capsys.readouterr().err


def test_regions_keep_the_bands_of_a_cube_whole(monkeypatch):
    shapes = []
    monkeypatch.setattr(cleaners.Mixed, "__call__", lambda _, X, *rest: shapes.append(X.shape) or X)
    cube = planted((90, 90, 200), (40, 40, 3), noise=1.0)
    denoise(cube, block_shape=20, effort="medium")
    assert len(shapes) > 1
    assert {shape[2] for shape in shapes} == {200}
