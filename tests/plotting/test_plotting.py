import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensor import HOSVD, TKCP, RBKITucker
from sklearn_tensor.plotting import plot_factors, plot_rank_curve, plot_slices, plot_spectra
from tests.helpers import gaussian, planted


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_spectra_show_the_values_and_the_rank():
    model = RBKITucker((None, "auto", "auto")).fit(planted((30, 20, 15), (4, 3, 2), noise=0.3))
    _, ax = plt.subplots()
    assert plot_spectra(model, ax=ax) is ax
    lines, labels = ax.get_legend_handles_labels()
    assert labels == ["axis 1: rank 3", "axis 2: rank 2"]
    assert_allclose(lines[0].get_ydata(), model.singular_values_[1], rtol=0.05)
    assert max(line.get_xdata()[-1] for line in ax.lines) == 20


@pytest.mark.parametrize("model", [TKCP(), HOSVD(None)], ids=repr)
def test_spectra_need_singular_values(model):
    with pytest.raises(ValueError, match="no singular values"):
        plot_spectra(model.fit(gaussian(5, 4, 3)))


def test_slices_share_one_scale():
    X = gaussian(5, 6, 7)
    axes = plot_slices({"a": X, "b": 3 * X}, axis=-1, index=2)
    assert [ax.get_title() for ax in axes] == ["a", "b"]
    assert_array_equal(axes[1].images[0].get_array(), 3 * X[..., 2])
    assert {ax.images[0].get_clim() for ax in axes} == {(X[..., 2].min(), X[..., 2].max())}


def test_colour_frames_are_scaled_together():
    video = np.linspace(0, 200, 4 * 5 * 6 * 3).reshape(4, 5, 6, 3)
    axes = plot_slices(video, video / 2, axes=plt.subplots(1, 2)[1], vmin=0, vmax=255)
    assert_allclose(axes[1].images[0].get_array(), video[2] / 510)


def test_slices_refuse_bad_arguments():
    X = gaussian(5, 6, 7)
    with pytest.raises(ValueError, match="one shape"):
        plot_slices(X, X[1:])
    with pytest.raises(ValueError, match="0 to 4"):
        plot_slices(X, index=5)
    with pytest.raises(ValueError, match="one for each"):
        plot_slices(X, X, titles=["a"])


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        plot_slices(gaussian(3, 3))


@pytest.mark.parametrize("norm", [LogNorm, lambda: "log"], ids=["object", "name"])
def test_slices_share_a_norm(norm):
    X = np.exp(gaussian(3, 6, 5))
    for ax in plot_slices({"a": X, "b": 2 * X}, titles=np.array(["x", "y"]), norm=norm()):
        assert ax.images[0].get_clim() == (X[1].min(), X[1].max())
        assert ax.images[0].norm(np.sqrt(X[1].min() * X[1].max())) == pytest.approx(0.5)


def test_a_limit_of_none_comes_from_the_colour_slice():
    X = gaussian(3, 6, 5, 3)
    (ax,) = plot_slices(X, vmin=None, vmax=9)
    assert_allclose(ax.images[0].get_array(), (X[1] - X[1].min()) / (9 - X[1].min()))


def test_logarithmic_scales():
    X = gaussian(9, 8, 7, 3) ** 2
    ax = plot_spectra(HOSVD(3).fit(X), ax=plt.subplots(subplot_kw={"xscale": "log"})[1])
    assert ax.get_xscale() == "log"
    logs = np.log(X[4])
    shown = plot_slices(X, norm="log")[0].images[0].get_array()
    assert_allclose(shown, (logs - logs.min()) / np.ptp(logs), atol=1e-9)


LABELLED = xr.DataArray(
    planted((6, 4, 9), 2),
    {
        "day": pd.date_range("2020-01-01", periods=6),
        "site": list("dbca"),
        "nm": np.arange(9) * 5.0 + 400,
    },
)


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def test_factors_keep_the_labels_of_an_xarray():
    model = TKCP(2, random_state=0).fit(LABELLED)
    axes = plot_factors(model)
    assert [ax.get_xlabel() for ax in axes[-1]] == ["day", "site", "nm"]
    assert_array_equal(axes[0, 0].lines[-1].get_xdata(), LABELLED["day"])
    assert [label.get_text() for label in axes[1, 1].get_xticklabels()] == list("dbca")
    assert_allclose(heights(axes[1, 1]), model.factors_[1][:, 1])
    assert_allclose(axes[1, 2].lines[-1].get_xydata().T, [LABELLED["nm"], model.factors_[2][:, 1]])
    served = model.without_samples()
    assert [ax.get_xlabel() for ax in plot_factors(served)[-1]] == ["site", "nm"]
    assert b"2020-01" not in pickle.dumps(served)


def test_without_labels_only_a_smooth_axis_is_a_line():
    X = np.einsum("i,j,k->ijk", gaussian(30), gaussian(20, seed=1), np.sin(np.arange(40) / 5))
    model = TKCP(1, random_state=0).fit(xr.DataArray(X, {"id": np.arange(30)}, ["id", "a", "b"]))
    assert [len(ax.patches) for ax in plot_factors(model)[0]] == [30, 20, 0]
    axes = plot_factors(model, coords={"depth": range(20), "name": [f"n{n}" for n in range(40)]})
    assert [len(ax.patches) for ax in axes[0]] == [30, 0, 40]


@pytest.mark.parametrize("y", [list("bab" * 4), gaussian(12)], ids=["classes", "quantity"])
def test_samples_are_sorted_and_coloured_by_y(y):
    model = HOSVD((3, None, 2)).fit(gaussian(12, 5, 4))
    axes = plot_factors(model, components=[2, 0], y=y)
    assert axes.shape == (2, 2)
    assert not axes[0, 1].has_data()
    assert_allclose(heights(axes[0, 0]), model.factors_[0][np.argsort(y, kind="stable"), 2])
    assert len({bar.get_facecolor() for bar in axes[0, 0].patches}) == len(set(y))


@pytest.mark.parametrize(
    "bad", [{"components": [2]}, {"y": [0, 1]}, {"coords": {"nm": [1]}}, {"coords": {"x": None}}]
)
def test_bad_arguments_of_the_factors_leave_no_figure(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        plot_factors(HOSVD(2).fit(LABELLED), **bad)
    assert not plt.get_fignums()


def test_the_rank_curve_is_drawn_in_order_and_without_empty_lines():
    curve = {"rank": [2, 1], "error": [0.1, 0.5], "held_out_error": [np.nan] * 2}
    (errors,) = plot_rank_curve(curve)
    assert [line.get_xydata().tolist() for line in errors.lines] == [[[1, 0.5], [2, 0.1]]]
    curve |= {"stability": [0.8, 1], "core_consistency": [-30, 1]}
    _, agreement = plot_rank_curve(pd.DataFrame(curve))
    assert [list(line.get_ydata()) for line in agreement.lines] == [[1, 0.8], [1, 0]]
