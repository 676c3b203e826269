import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_tensor as st
from sklearn_tensor import RBKITucker, TensorDenoiser, io, metrics
from tests.helpers import FEW_SWEEPS, MAIN, hidden, make, planted

pytestmark = pytest.mark.filterwarnings(FEW_SWEEPS)
X = planted((400, 8, 7), 3, noise=0.2) + 1
MODELS = [
    *((cls, 3) for cls in [*MAIN, st.RobustTucker, st.IncrementalTucker]),
    (RBKITucker, (None, 5, 2)),
    (RBKITucker, None),
    (st.IncrementalTucker, (None, 5, 2)),
]
DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("policy", ["raise", "omit"])
@pytest.mark.parametrize(("cls", "rank"), MODELS)
def test_the_copy_acts_alike_and_does_not_grow_with_the_samples(cls, rank, policy, tmp_path):
    model = make(cls, rank, center=True, nan_policy=policy).fit(X)
    before = pickle.dumps(model.transform(X[:1])), set(vars(model))
    small = model.without_samples()
    assert (pickle.dumps(model.transform(X[:1])), set(vars(model))) == before
    new = hidden(X[:9], 0.3) if policy == "omit" else X[:9]
    io.save(small, tmp_path / "model")
    for twin in (pickle.loads(pickle.dumps(small)), io.load(tmp_path / "model")):
        for each in (twin, twin.without_samples()):
            assert_allclose(each.transform(new), model.transform(new), atol=1e-9)
            assert_allclose(each.score_samples(new), model.score_samples(new), atol=1e-9)
            assert each.rank_ == model.rank_
        assert_allclose(
            getattr(twin, "explained_variance_", 0), getattr(model, "explained_variance_", 0)
        )
        with pytest.raises(ValueError, match=r"inverse_transform\(transform"):
            twin.reconstruct()
    more = make(cls, rank, center=True, nan_policy=policy).fit(np.tile(X, (3, 1, 1)))
    assert len(pickle.dumps(more.without_samples())) < len(pickle.dumps(small)) + 100


def test_calls_that_need_the_samples_say_so_and_a_new_fit_has_them():
    tucker, cp = (make(cls).fit(X).without_samples() for cls in (RBKITucker, st.TKCP))
    assert tucker.factors_[0] is cp.factors_[0] is None
    for call in (
        tucker.to_tensorly,
        lambda: tucker.truncate(2),
        lambda: metrics.core_consistency(cp, X),
        lambda: metrics.factor_congruence(cp, cp),
        lambda: st.IncrementalTucker(3).fit(X).without_samples().partial_fit(X),
    ):
        with pytest.raises(ValueError, match="without_samples"):
            call()
    assert metrics.factor_congruence(cp, cp, skip_samples=True) == pytest.approx(1)
    assert tucker.fit(X).reconstruct().shape == X.shape


@pytest.mark.parametrize(
    "estimator", [None, RBKITucker((None, 3, 3)), RBKITucker(3, nan_policy="omit")], ids=repr
)
def test_a_denoiser(estimator):
    model = TensorDenoiser(estimator).fit(X)
    for stored in (pickle.dumps(model), pickle.dumps(model.without_samples())):
        assert len(stored) < X.nbytes / 8
        assert_array_equal(pickle.loads(stored).transform(X), model.transform(X))
    if estimator is not None:
        with pytest.raises(ValueError, match="without_samples"):
            model.estimator_.reconstruct()


@pytest.mark.parametrize("name", ["release_0_1_denoiser", "release_0_1_ring", "pickles_2/denoiser"])
def test_a_released_pickle_can_drop_its_samples(name):
    model = pickle.loads((DATA / f"{name}.pickle").read_bytes())
    new = planted((3, *getattr(model, "estimator_", model).sample_shape_), 2)
    assert_array_equal(model.without_samples().transform(new), model.transform(new))


def test_a_file_of_format_version_3_still_opens():
    """Never write it anew."""
    expected = np.load(DATA / "version_3_expected.npz")
    model = io.load(DATA / "version_3_tucker.npz")
    assert_allclose(model.transform(expected["new"]), expected["codes"], atol=1e-6)
    assert model.rank_ == (40, 3, 2)
