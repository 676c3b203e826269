import pytest
from scipy.stats import loguniform, randint
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_tensor import HOSVD
from sklearn_tensor.model_selection import rank_distribution, rank_grid
from sklearn_tensor.plotting import plot_search
from tests.helpers import gaussian, planted


def test_a_grid_holds_each_model_once():
    X, values = gaussian(20, 10, 10), [1, 2, 4, 8]
    everything = {HOSVD((a, b, c)).fit(X).rank_ for a in values for b in values for c in values}
    assert sorted(rank_grid(values, values, values)) == sorted(everything)
    assert rank_grid(None, range(1, 3), "auto") == [(None, 1, "auto"), (None, 2, "auto")]


@pytest.mark.parametrize("entries", [([2, 3],), ([], 2), ([0], 2), ([2.5], 2)])
def test_bad_grids_are_refused(entries):
    with pytest.raises(ValueError, match="rank"):
        rank_grid(*entries)


def test_a_random_search_draws_ranks_repeatably():
    ranks = {"rank": rank_distribution(randint(2, 9), loguniform(1, 8), [2, 4])}
    search = RandomizedSearchCV(HOSVD(), ranks, n_iter=5, error_score="raise", random_state=0)
    X = planted((20, 9, 8), 3)
    first, second = (search.fit(X).cv_results_["params"] for _ in range(2))
    assert first == second and len({entry["rank"] for entry in first}) > 1


def test_plot_of_a_search_shows_pca_beside_the_ranks():
    X, y = load_digits(return_X_y=True)
    pipe = Pipeline([("step", PCA(9)), ("knn", KNeighborsClassifier())])
    ours = {"step": [HOSVD(sample_shape=(8, 8))], "step__rank": [3, 5]}
    search = GridSearchCV(pipe, [{"step": [PCA(9)]}, ours], cv=2).fit(X[:200], y[:200])
    assert [tick.get_text() for tick in plot_search(search)[0].get_xticklabels()] == [
        "HOSVD",
        "PCA",
    ]
