import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_tensor import HOSVD, TKCP, RBKITucker
from sklearn_tensor.plotting import plot_slices, plot_spectra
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
