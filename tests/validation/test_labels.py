"""xarray's names and coordinates count, as a data frame's do."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_tensor import HOSVD, TKCP, TensorDenoiser, TensorImputer, denoise, impute, io, metrics
from tests.helpers import FEW_SWEEPS, MAIN, gaussian, make, planted

pytestmark = pytest.mark.filterwarnings("error::UserWarning", FEW_SWEEPS)

COORDS = {
    "time": pd.date_range("2020-01-01", periods=20),
    "lat": np.linspace(-1, 1.3, 8),
    "band": list("hgfedcba"),
}
NOISY, CLEAN = (xr.DataArray(planted((20, 8, 8), 3, noise), COORDS) for noise in (0.3, 0))
CHANGES = {
    "transposed": lambda A: A.transpose("time", "band", "lat"),
    "samples last": lambda A: A.transpose("lat", "band", "time"),
    "descending": lambda A: A.sortby("lat", ascending=False),
    "sorted text": lambda A: A.sortby("band"),
    "shuffled": lambda A: A.isel(lat=[3, 1, 0, 7, 2, 6, 5, 4]).transpose("band", "time", "lat"),
    "float32": lambda A: A.assign_coords(lat=A.lat.astype("f4")).sortby("lat", ascending=False),
    "dask": lambda A: A.chunk(5).sortby("band").transpose("time", "band", "lat"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("cls", MAIN)
def test_new_samples_are_put_in_the_fitted_order(cls, change, tmp_path):
    fitted, changed = make(cls).fit(NOISY), CHANGES[change](NOISY)
    io.save(fitted, tmp_path / "model")
    for model in (fitted, io.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        assert_allclose(model.transform(changed), fitted.transform(NOISY.values), atol=1e-9)
        assert model.score(changed) == pytest.approx(fitted.score(NOISY.values))


@pytest.mark.parametrize("change", CHANGES)
def test_metrics_scorers_and_the_denoiser(change):
    turn, model = CHANGES[change], TensorDenoiser(HOSVD(3)).fit(NOISY)
    assert metrics.fit_score(CLEAN, turn(CLEAN)) == 1
    assert metrics.psnr(CLEAN, turn(CLEAN).sortby("time", ascending=False)) == np.inf
    assert_allclose(model.transform(turn(NOISY)), model.transform(NOISY.values), atol=1e-9)
    for scorer in (metrics.fit_scorer, metrics.neg_rerr_scorer):
        expected = scorer(model, NOISY.values, CLEAN.values)
        for X, y in [(turn(NOISY), CLEAN), (NOISY, turn(CLEAN)), (turn(NOISY), turn(CLEAN).values)]:
            assert scorer(model, X, y) == pytest.approx(expected)


def test_a_lazy_file_is_put_in_order(tmp_path):
    CHANGES["shuffled"](NOISY).rename("X").to_netcdf(tmp_path / "a.nc")
    model = HOSVD(3).fit(NOISY)
    with xr.open_dataarray(tmp_path / "a.nc") as lazy:
        assert_allclose(model.transform(lazy), model.transform(NOISY), atol=1e-12)


@pytest.mark.parametrize("other", [NOISY.assign_coords(lat=NOISY.lat + 5), NOISY.rename(lat="y")])
def test_other_labels_are_refused(other):
    model = HOSVD(3).fit(NOISY)
    with pytest.raises(ValueError, match="by position"):
        model.transform(other)
    assert_allclose(model.transform(other.values), model.transform(NOISY))


def test_the_sample_axis_may_have_any_name_and_coordinates():
    model = HOSVD(3).fit(NOISY[:10])
    assert_allclose(
        model.transform(NOISY[10:].rename(time="run")), model.transform(NOISY.values[10:])
    )


def test_a_pipeline_that_begins_with_a_denoiser_is_scored_by_name():
    X = xr.DataArray(planted((30, 8, 8), 3, noise=0.1), dims=("sample", "y", "x"))
    pipe = make_pipeline(TensorDenoiser(HOSVD(4)), HOSVD(3)).fit(X)
    turned = X.transpose("sample", "x", "y")
    assert metrics.fit_scorer(pipe, turned) == pytest.approx(metrics.fit_scorer(pipe, X))


def test_limits_of_the_imputer_are_matched_by_name():
    floor = xr.DataArray(10.0 * np.arange(8), {"lat": COORDS["lat"]})
    holed = NOISY.where(np.random.default_rng(0).random(NOISY.shape) > 0.1)
    filled = TensorImputer(min_value=floor.sortby("lat", ascending=False)).fit_transform(holed)
    assert ((filled >= floor.values[:, None]) | ~np.isnan(holed.values)).all()
    assert filled[:, 0].max() < 10
    with pytest.raises(ValueError, match=r"min_value has the dimensions \('depth',\)"):
        TensorImputer(min_value=floor.rename(lat="depth")).fit(holed)


@pytest.mark.parametrize("change", ["transposed", "samples last", "descending", "sorted text"])
def test_out_is_filled_by_name(change):
    model = HOSVD(3).fit(NOISY)
    calls = [
        model.reconstruct,
        partial(model.inverse_transform, model.transform(NOISY)),
        partial(denoise, NOISY),
        partial(impute, NOISY.where(NOISY.max() > NOISY)),
    ]
    for call in calls:
        out = CHANGES[change](xr.zeros_like(NOISY)).copy()
        assert call(out=out) is out
        assert_allclose(out, CHANGES[change](NOISY.copy(data=call())), atol=1e-12)
        with pytest.raises(ValueError, match="coordinates of out are in another order"):
            call(out=CHANGES["shuffled"](xr.zeros_like(NOISY)))


@pytest.mark.parametrize("skip", [False, True])
def test_cp_models_are_compared_by_name(skip):
    values = np.einsum(
        "ir,jr,kr->ijk", *(gaussian(n, 2, seed=n + k) for k, n in enumerate(NOISY.shape))
    )
    X = NOISY.copy(data=values)
    other = X.isel(lat=[3, 1, 0, 7, 2, 6, 5, 4], time=slice(None, None, -1))
    other = other.transpose("time", "band", "lat")
    first, second = (TKCP(2, random_state=0).fit(Z) for Z in (X, other))
    assert metrics.factor_congruence(first, second, skip_samples=skip) == pytest.approx(1)
    assert metrics.factor_congruence(first, first.to_tensorly()) == pytest.approx(1)
    assert metrics.core_consistency(first, other) == pytest.approx(1)
