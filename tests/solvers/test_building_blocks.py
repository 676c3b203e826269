import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

from sklearn_tensor import ImportanceSamplingTucker, LeverageScoreTucker
from sklearn_tensor._linalg import next_block, orthonormalize
from sklearn_tensor._noise import bulk
from sklearn_tensor._solvers import sketches
from sklearn_tensor._tensor.regions import of_blocks, weights_of, window_of
from sklearn_tensor.denoising._whole import blockwise
from tests.helpers import error, gaussian


@pytest.mark.parametrize("length", [1, 2, 32, 64, 2048])
def test_fast_hadamard_is_the_hadamard_matrix(length):
    rows = gaussian(3, length)
    assert_allclose(sketches.fast_hadamard(rows), rows @ hadamard(length), atol=1e-10)


@pytest.mark.parametrize("columns", [600, 1500, 12000])
def test_marchenko_pastur_median_matches_simulation(columns):
    values = np.linalg.svd(gaussian(600, columns), compute_uv=False) ** 2 / columns
    assert bulk.marchenko_pastur_median(600 / columns) == pytest.approx(np.median(values), 0.015)


@pytest.mark.parametrize("decades", [0, 3, 7, 12, 20])
@pytest.mark.parametrize("rows", [50, 3000])
def test_orthonormal_bases_at_any_conditioning(rows, decades):
    matrix = gaussian(rows, 12) * np.logspace(0, -decades, 12) @ gaussian(12, 12, seed=1)
    basis = orthonormalize(matrix)
    assert error(matrix, basis @ (basis.T @ matrix)) < 1e-14
    for block in (matrix, 0 * matrix, gaussian(rows, 12, seed=2)):
        both = np.hstack([basis, next_block(basis, block)])
        assert_allclose(both.T @ both, np.eye(24), atol=1e-13)
        assert_allclose(both @ (both.T @ block), block, atol=1e-12)


def test_leverage_finds_a_rare_weak_column_that_norms_overlook():
    X = np.outer(gaussian(30), gaussian(500, seed=1))
    X[:, 7] = 1e-3 * gaussian(30, seed=2)
    by_leverage, by_norm = (
        cls((2, None), sketch_size=15, random_state=0).fit(X).relative_error_
        for cls in (LeverageScoreTucker, ImportanceSamplingTucker)
    )
    assert by_leverage < 1e-10 < by_norm


@pytest.mark.parametrize("overlap", [0, 0.25, 0.5, 0.9])
@pytest.mark.parametrize("block", [(1, 7), (8, 8), (23, 5)], ids=str)
def test_blending_unchanged_blocks_gives_the_data_back(block, overlap):
    X, total = gaussian(23, 17), np.zeros((23, 17))
    for region in of_blocks(X.shape, block, overlap, entries=150):
        window = window_of(region)
        weights = np.multiply(*weights_of(region, X.dtype))
        total[window] += weights * blockwise.blend(X[window], region, lambda b, t: b * np.outer(*t))
    assert_allclose(total, X)
