"""Shapes against the plans that they get."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensorly import unfold
from tensorly.tenalg import multi_mode_dot

from sklearn_tensor import RBKITucker
from sklearn_tensor._solvers import planner
from sklearn_tensor._solvers.plan import Options
from sklearn_tensor._solvers.rbki import BLOCK_KRYLOV
from sklearn_tensor._tensor.tensor import Profile
from tests.helpers import planted

DEFAULTS = Options(BLOCK_KRYLOV, q=2, sequential=True, n_refine=1)
PLANS = [
    ((50, 50, 50), (5, 5, 5), "0 EXACT, 2 EXACT, 1 EXACT", "plain"),
    ((200, 200, 200), (10, 10, 10), "0 LEAN on a sample, 2 LEAN, 1 EXACT", "rough"),
    ((2000, 2000, 30), (20, 20, 10), "0 LEAN on a sample, 2 EXACT, 1 EXACT", "rough"),
    ((300, 288, 352, 3), (30, 85, 90, 3), "0 EXACT, 1 EXACT, 2 EXACT", "none"),
    ((10000, 32, 32, 3), (45, 16, 16, 3), "1 EXACT, 2 EXACT, 0 LEAN", "none"),
    ((64, 75, 85, 70), (8,) * 4, "0 EXACT on a sample, 3 EXACT, 1 EXACT, 2 EXACT", "rough"),
    ((5000, 40, 30), (10, 10, 10), "2 EXACT, 1 EXACT, 0 EXACT", "plain"),
    ((400, 64, 64), (40, 20, 20), "2 EXACT, 1 EXACT, 0 LEAN", "plain"),
    ((100, 288, 352, 3), (50, 122, 104, 2), "3 EXACT, 0 EXACT, 2 EXACT, 1 EXACT", "none"),
    ((10000, 32, 32), (None, 8, 8), "2 EXACT, 1 EXACT", "none"),
    ((3000, 300), (1, 1), "1 EXACT, 0 EXACT", "none"),
    ((20000, 4000), (50, 50), "1 PUBLISHED, 0 EXACT", "plain"),
]


def routes(plan):
    return ", ".join(
        f"{step.axis} {step.route.name}{' on a sample' if step.sample else ''}"
        for step in plan.steps
    )


@pytest.mark.parametrize(("shape", "rank", "steps", "sweep"), PLANS, ids=str)
def test_default_plans(shape, rank, steps, sweep):
    plan = planner.plan(Profile(shape), rank, DEFAULTS)
    start = "rough" if plan.sweeps.has_rough_start else "plain"
    assert (routes(plan), start if plan.sweeps.count else "none") == (steps, sweep)


def test_the_papers_form_is_algorithm_1_on_each_axis():
    plan = planner.plan(Profile((200, 200, 200)), (10, 10, 10), Options(BLOCK_KRYLOV, q=2))
    assert {(step.route.name, step.size, step.q) for step in plan.steps} == {("PUBLISHED", 15, 2)}
    assert not plan.sequential and not plan.sweeps.count


def test_an_axis_that_the_chunks_cut_does_not_go_first():
    stored = Profile((900, 900, 900), 300, frozenset({0}), frozenset({0}), room=1e7)
    assert planner.plan(stored, (10, 10, 10), DEFAULTS).steps[0].axis != 0


def test_the_plan_says_when_q_has_no_effect():
    short, long = (RBKITucker(3).fit(planted(s, 3, 1.0)) for s in ((20, 20, 20), (400, 400, 8)))
    assert "No effect: q" in short.plan_
    assert "No effect: q" not in long.plan_


def test_a_sweep_leaves_out_only_a_refit_that_would_change_nothing():
    X = planted((30, 26, 22), 4, 2.0)
    model = RBKITucker(4).fit(X)
    plan = planner.plan(Profile(X.shape), (4, 4, 4), DEFAULTS)
    order = [step.axis for step in plan.steps]

    def best(factors, axis):
        shrunk = multi_mode_dot(X, factors, skip=axis, transpose=True)
        return np.linalg.svd(unfold(shrunk, axis), full_matrices=False)[0][:, :4]

    factors = [np.eye(length) for length in X.shape]
    for axis in order + order[::-1]:
        factors[axis] = best(factors, axis)
    for ours, exact in zip(model.factors_, factors, strict=True):
        assert_allclose(ours @ ours.T, exact @ exact.T, atol=1e-9)
