"""Complex data, through the functions that take it."""

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensor import RBKITucker, denoise, impute, io
from sklearn_tensor.metrics import estimate_noise
from tests.helpers import gaussian, hidden

GRID = np.indices((28, 28, 28)) / 14 - 1
RADIUS = np.linalg.norm(GRID, axis=0)
SCAN = (5.0 * (RADIUS < 0.9) + 4 * (RADIUS < 0.4)) * np.exp(1j * (2 * GRID[0] + GRID[1] ** 2))
NOISY = SCAN + gaussian(*SCAN.shape) + 1j * gaussian(*SCAN.shape, seed=1)
norm = np.linalg.norm


def test_a_scan_is_denoised_at_least_as_well_as_its_parts_apart():
    apart = denoise(NOISY.real) + 1j * denoise(NOISY.imag)
    assert norm(denoise(NOISY) - SCAN) <= norm(apart - SCAN)


def test_the_level_is_that_of_one_part():
    assert estimate_noise(NOISY) == pytest.approx(1, rel=0.1)
    assert estimate_noise(NOISY, axis=-1).shape == (1, 1, 28)


def test_arguments_keep_their_meaning():
    X = NOISY.astype("c8")
    std = np.arange(28) > 0
    out = zarr.create_array({}, shape=X.shape, chunks=(10, 28, 28), dtype="c8")
    assert denoise(X, noise_std=std * 1.0, block_shape=(14, 14, None), out=out) is out
    assert_array_equal(out[:, :, 0], X[..., 0])
    assert norm(out[:] - SCAN) < 0.6 * norm(X - SCAN)
    for options in ({"out": X}, {"out": X.real.copy()}, {"noise": "rician"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            denoise(X, **options)


def test_a_decaying_tone_is_denoised_as_a_series():
    tone = 5 * np.exp((0.3j - 0.002) * np.arange(600))
    noisy = (tone + gaussian(600) + 1j * gaussian(600, seed=1)).astype("c8")
    result = denoise(noisy)
    assert result.dtype == noisy.dtype
    assert norm(result - tone) <= norm(denoise(noisy.real) + 1j * denoise(noisy.imag) - tone)
    assert norm(result - tone) < norm(noisy - tone)


@pytest.mark.parametrize("wrap", [np.asarray, np.ma.masked_invalid, da.from_array])
def test_gaps_are_filled_and_the_rest_is_unchanged(wrap):
    X = hidden(SCAN, 0.3).astype("c8")
    seen = ~np.isnan(X)
    filled = impute(wrap(X))
    assert filled.dtype == X.dtype
    assert_array_equal(filled[seen], X[seen])
    assert norm((filled - SCAN)[~seen]) < 0.4 * norm(SCAN[~seen])
    with pytest.raises(ValueError, match="Complex"):
        RBKITucker(2, nan_policy="omit").fit(wrap(X))


def test_zarr_keeps_the_bound_and_the_gaps():
    X = np.where(RADIUS > 1.2, -7, NOISY)
    X[3, 4] = 2 - 1j
    codec = io.TuckerCodec(max_abs_error=0.5, fill_value=-7)
    stored = zarr.create_array({}, data=X, chunks=(16, 28, 20), serializer=codec, fill_value=2 - 1j)
    assert_allclose(stored[:], X, rtol=0, atol=0.5)
    for mark in (-7, 2 - 1j):
        assert_array_equal(stored[:] == mark, mark == X)
