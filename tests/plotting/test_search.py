import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import sklearn_tensor as st
from sklearn_tensor.model_selection import rank_grid
from sklearn_tensor.plotting import plot_factors, plot_search
from tests.helpers import planted

X = planted((30, 12, 10), 3, noise=0.3)


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


@pytest.mark.parametrize("own_axes", [False, True])
def test_each_axis_of_the_rank_has_a_panel_with_the_best_scores(own_axes):
    ranks = rank_grid([2, 3, 4], [2, 3], [2, 4])
    search = st.RankSearchCV(st.HOSVD(), {"rank": ranks}, cv=2).fit(X)
    first, _ = plot_search(search, axes=plt.subplots(2)[1] if own_axes else None)
    panels = {ax.get_xlabel(): ax for ax in first.figure.axes}
    scores = search.cv_results_["mean_test_score"]
    for axis, entries in enumerate(np.transpose(ranks)):
        expected = [scores[entries == value].max() for value in np.unique(entries)]
        np.testing.assert_allclose(panels[f"rank of axis {axis}"].lines[1].get_ydata(), expected)


def test_two_parameters_are_a_heat_map():
    grid = {"q": [0, 1, 2], "sampling_rate": [0.2, 1.0]}
    search = GridSearchCV(st.GRPowerTucker(2, random_state=0), grid, cv=2).fit(X)
    ax, _ = plot_search(search)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("q", "sampling_rate")
    expected = search.cv_results_["mean_test_score"].reshape(3, 2).T
    np.testing.assert_allclose(ax.images[0].get_array(), expected)


def test_the_factors_of_discriminant_tucker_can_be_drawn():
    axes = plot_factors(st.DiscriminantTucker(2).fit(X, np.arange(30) % 3))
    assert [ax.get_xlabel() for ax in axes[-1]] == ["axis 1", "axis 2"]
