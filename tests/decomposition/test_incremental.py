import pickle

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

from sklearn_tensor import HOSVD, IncrementalTucker, TensorDenoiser, denoise, io
from tests.helpers import CountingArray, error, hidden, planted, project

DIGITS = load_digits()
X = DIGITS.images[np.argsort(DIGITS.target, kind="stable")]


def streamed(data, size, rank=(10, 6, 6), **options):
    model = IncrementalTucker(rank, **options)
    for start in range(0, len(data), size):
        model.partial_fit(data[start : start + size])
    return model


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("rank", [(10, 6, 6), (None, 4, 5), (8, None, None)], ids=str)
def test_samples_sorted_by_class_give_the_whole_fit(rank, center):
    model, whole = streamed(X, 130, rank, center=center), HOSVD(rank, center=center).fit(X)
    reached = error(X, project(model, X))
    assert reached < whole.relative_error_ + 0.001
    assert reached <= model.relative_error_ < 1.2 * reached
    assert (model.rank_, model.n_samples_seen_) == (whole.rank_, len(X))


def test_on_a_matrix_it_is_pca():
    rows = DIGITS.data + 1e6
    model, pca = streamed(rows, 77, (32, None), center=True), PCA(32, svd_solver="full").fit(rows)
    np.testing.assert_allclose(model.mean_, pca.mean_)
    np.testing.assert_allclose(model.explained_variance_, pca.explained_variance_, rtol=1e-5)
    np.testing.assert_allclose(np.abs(model.components_), np.abs(pca.components_), atol=1e-4)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("rank", [(10, 6, 6), (None, 4, 5)], ids=str)
def test_single_samples_and_looking_in_between_change_nothing(rank, center):
    model, batch = IncrementalTucker(rank, center=center), np.empty((1, 8, 8))
    for number, sample in enumerate(X[:230]):
        batch[0] = sample  # The caller reuses its buffer.
        model.partial_fit(batch)
        if number < 3 or number % 50 == 0:
            assert np.isfinite(model.transform(X[:2])).all()
    expected = IncrementalTucker(rank, center=center).fit(X[:230]).transform(X)
    np.testing.assert_allclose(model.transform(X), expected, atol=1e-9)


def test_one_pass_in_constant_memory():
    stored = CountingArray(np.tile(X[:1700], (3, 1, 1)))
    long = IncrementalTucker((10, 6, 6), batch_size=64).fit(stored)
    assert stored.passes == 1 and max(stored.sizes) == 64 * 64
    assert len(pickle.dumps(long)) < len(pickle.dumps(streamed(X[:200], 200))) + 100


def test_a_failed_batch_leaves_it_as_it_was():
    model, bad = streamed(X[:150], 150, batch_size=50), X[150:400].copy()
    codes, bad[-1, 0, 0] = model.transform(X), np.nan
    filled = np.where(X[:3] == 16, 1e20, X[:3])
    for batch, message in [(bad, "NaN"), (X[:5, :7], "shape"), (filled, "fill value")]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(batch)
    with pytest.raises(ValueError, match="call fit"):
        model.set_params(rank=4).partial_fit(X)
    assert model.n_samples_seen_ == 150
    np.testing.assert_array_equal(model.transform(X), codes)


@pytest.mark.parametrize("rank", [(10, 6, 6), (None, 4, 5)], ids=str)
def test_a_pickled_one_goes_on_and_a_saved_one_transforms(rank, tmp_path):
    model = streamed(X[:250], 250, rank, center=True)
    io.save(model, tmp_path / "m.npz")
    loaded = io.load(tmp_path / "m.npz")
    np.testing.assert_allclose(loaded.transform(X), model.transform(X), atol=1e-9)
    with pytest.raises(ValueError, match="pickle"):
        loaded.partial_fit(X)
    expected = loaded.fit(X).transform(X)
    resumed = pickle.loads(pickle.dumps(model)).partial_fit(X[250:])
    np.testing.assert_allclose(resumed.transform(X), expected, atol=1e-9)


@pytest.mark.parametrize("rank", [3, (None, 3, 3)], ids=str)
def test_gaps(rank):
    clean = planted((150, 14, 12), 3)
    data = hidden(planted((150, 14, 12), 3, 0.05), 0.3)
    data[:, 0, 0] = data[7] = np.nan
    model = streamed(data, 40, rank, nan_policy="omit")
    assert error(clean[8:], project(model, data[8:])) < 0.05
    assert model.mask_.sum() == 1 and model.n_samples_seen_ == 149


def test_what_needs_past_samples_says_so():
    model = streamed(X[:50], 50)
    with pytest.raises(ValueError, match="inverse_transform"):
        model.reconstruct()
    with pytest.raises(ValueError, match="RBKITucker"):
        denoise(X, estimator=model)
    with pytest.raises(ValueError, match="ints or None"):
        IncrementalTucker("auto").fit(X)
    np.testing.assert_allclose(TensorDenoiser(model).fit(X[:50]).transform(X), project(model, X))


def test_only_a_position_that_no_batch_has_is_masked():
    data = X[:300].copy()
    data[50:, 2, 5] = data[:250, 4, 4] = data[:, 6, 1] = np.nan
    assert np.argwhere(streamed(data, 50, nan_policy="omit").mask_).tolist() == [[6, 1]]
