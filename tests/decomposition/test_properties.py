import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as s

from sklearn_tensor import HOSVD, io
from tests.helpers import ALL, TUCKER, error, gaussian, make, planted, project

seeds = s.integers(0, 2**16)
shapes = s.lists(s.integers(1, 14), min_size=2, max_size=4).map(tuple)
tensors = s.builds(planted, shapes, s.integers(1, 4), s.sampled_from([0, 1e-9, 1e-3, 1]), seeds)
models = s.builds(make, s.sampled_from(ALL), s.integers(1, 6), center=s.booleans())


@settings(max_examples=300)
@given(models, tensors)
def test_relative_error_is_the_true_error(model, X):
    true_error = error(X, model.fit(X).reconstruct())
    assert model.relative_error_ == pytest.approx(true_error, rel=1e-3, abs=1e-13)


@settings(max_examples=300)
@given(models, tensors)
def test_projection_is_idempotent(model, X):
    once = project(model.fit(X), gaussian(3, *X.shape[1:]))
    assert np.abs(project(model, once) - once).max() < 1e-6


@settings(max_examples=300)
@given(s.sampled_from(TUCKER), tensors, s.floats(0.05, 13), s.booleans(), s.sampled_from("df"))
def test_max_error_holds(cls, X, digits, center, dtype):
    X = X.astype(dtype)
    model = make(cls, "auto", max_error=10**-digits, center=center).fit(X)
    assert error(X, model.reconstruct()) <= 10**-digits


@given(shapes, s.integers(1, 6), s.floats(-100, 100), s.randoms(use_true_random=True))
def test_scale_and_axis_order_do_not_matter_to_hosvd(shape, rank, exponent, random):
    X, order = gaussian(*shape), random.sample(range(len(shape)), len(shape))
    changed = HOSVD(rank).fit(X.transpose(order) * 10**exponent).reconstruct() / 10**exponent
    assert error(HOSVD(rank).fit(X).reconstruct().transpose(order), changed) < 1e-9


@given(models, tensors, s.sampled_from("df"))
def test_save_then_load_is_the_identity(tmp_path_factory, model, X, dtype):
    path, X = tmp_path_factory.getbasetemp() / "model.npz", X.astype(dtype)
    io.save(model.fit(X), path)
    loaded = io.load(path)
    assert np.array_equal(loaded.reconstruct(), model.reconstruct())
    assert np.array_equal(loaded.transform(X), model.transform(X))
