"""The planners of denoise and of filling are pure functions, so their tests are tables."""

import numpy as np
import pytest

from sklearn_tensor import RBKITucker, denoise, impute
from sklearn_tensor._missing import plan as filling
from sklearn_tensor._noise.model import NoiseModel
from sklearn_tensor.denoising._whole import mixing
from sklearn_tensor.denoising._whole.job import Room, Settings
from sklearn_tensor.denoising._whole.plan import Findings, plan
from tests.helpers import gaussian, hidden, planted

SMALL = (50, 100, 100)
LARGE = (300, 288, 352, 3)
CORRELATED = NoiseModel(1.0, is_correlated=True)


@pytest.mark.parametrize(
    ("shape", "found", "options", "route", "effort"),
    [
        (SMALL, {}, {}, "MIXED", "high"),
        (LARGE, {}, {}, "MIXED", "medium"),
        (LARGE, {"mixture": mixing.Mixture(0.1, 0.9)}, {}, "GROUPS", "medium"),
        (LARGE, {"mixture": mixing.Mixture(0.7, 0.3)}, {}, "MIXED", "medium"),
        (LARGE, {}, {"effort": "high"}, "MIXED", "high"),
        (LARGE, {"block": LARGE}, {}, "STREAMED", "medium"),
        (SMALL, {}, {"effort": "low"}, "BLOCKS", "low"),
        (SMALL, {}, {"block": (9, 9, 9)}, "BLOCKS", "low"),
        (SMALL, {}, {"uses_default_estimator": False}, "BLOCKS", "low"),
        (SMALL, {"is_clean": True}, {}, "COPY", "low"),
        (SMALL, {"is_clean": True}, {"uses_default_estimator": False}, "BLOCKS", "low"),
        (SMALL, {"is_series": True}, {"effort": "high"}, "BLOCKS", "low"),
        (SMALL, {"noise": CORRELATED}, {}, "MIXED", "high"),
    ],
    ids=str,
)
def test_denoise(shape, found, options, route, effort):
    usual = {"noise": NoiseModel(1.0), "is_clean": False, "block": (3,) * len(shape)}
    settings = Settings(RBKITucker(), **options)
    chosen = plan(shape, Findings(**usual | found), settings, Room(1 << 20, 1 << 25))
    assert (chosen.route.name, chosen.effort) == (route, effort)


@pytest.mark.parametrize(
    ("errors", "route"),
    [
        ({"GAUSSIAN": 1}, "GAUSSIAN"),
        ({"LOW_RANK": 1}, "LOW_RANK"),
        ({"GAUSSIAN": 1, "LOW_RANK": 0.9}, "LOW_RANK"),
        ({"GAUSSIAN": 1, "LOW_RANK": 1.1}, "GAUSSIAN"),
        ({"GAUSSIAN": 1, "ROOTS": 1.02}, "ROOTS"),
        ({"GAUSSIAN": 1, "ROOTS": 1.1}, "GAUSSIAN"),
        ({"GAUSSIAN": 1.8}, "GAUSSIAN"),
        ({"GAUSSIAN": 2.0}, "MEANS"),
        ({"GAUSSIAN": 2.2}, "MEANS"),
    ],
    ids=str,
)
def test_filling(errors, route):
    rng = np.random.default_rng(0)
    misses = {
        filling.Route[name]: error * rng.permutation(np.linspace(-1, 1, 500))
        for name, error in (errors | {"MEANS": 2}).items()
    }
    assert filling.plan(filling.Findings(misses, (2, 2))).route.name == route


def test_verbose_prints_the_plan_and_its_rule(capsys):
    X = planted((20, 20, 20), 2, 0.05)
    denoise(X, effort="low", verbose=True)
    assert "(rule: axes_agree).\nPlan: blocks, " in capsys.readouterr().err
    impute(hidden(X, 0.5), verbose=True)
    assert "Plan: fill by least squares at rank (2, 2, 2), since" in capsys.readouterr().err


def test_a_gain_within_chance_gets_no_share():
    differences = gaussian(2, 20_000)
    unbiased = differences @ differences[0]
    assert not any(mixing._shares(differences, unbiased - [0, 800]))
    assert mixing._shares(differences, unbiased - [0, 8000])[1] == pytest.approx(0.4, abs=0.051)
