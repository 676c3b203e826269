"""Never write these files anew: they stand for the pickles that users have on their disks."""

import pickle
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import sklearn_tensor as st
from sklearn_tensor import io
from tests.helpers import error

RELEASED = Path(__file__).parent / "io" / "data"
DECOMPOSITIONS = ["tucker", "hosvd", "comparison", "ring", "train", "cp"]
EXPECTED = dict(np.load(RELEASED / "release_0_1_expected.npz"))


def released(kind):
    return pickle.loads((RELEASED / f"release_0_1_{kind}.pickle").read_bytes())


@pytest.mark.parametrize("kind", [*DECOMPOSITIONS, "denoiser", "denoiser_of_hosvd"])
def test_pickles_load_clone_and_transform_as_they_did(kind):
    model = released(kind)
    assert error(EXPECTED[kind], model.transform(EXPECTED["new"])) < 1e-9
    assert type(model).__name__ in repr(model)
    twin = clone(model).fit(EXPECTED["X"])
    assert twin.score(EXPECTED["X"]) == pytest.approx(model.score(EXPECTED["X"]), abs=0.01)


def test_joblib():
    model = joblib.load(RELEASED / "release_0_1_denoiser.joblib")
    assert error(EXPECTED["denoiser"], model.transform(EXPECTED["new"])) < 1e-9


@pytest.mark.parametrize("kind", DECOMPOSITIONS)
def test_an_old_pickle_can_be_saved(kind, tmp_path):
    io.save(released(kind), tmp_path / "model")
    assert error(EXPECTED[kind], io.load(tmp_path / "model").transform(EXPECTED["new"])) < 1e-7


SECOND = RELEASED / "pickles_2"
SECOND_EXPECTED = dict(np.load(SECOND / "expected.npz"))


def tolerance(kind):
    """That stream holds samples whose gaps are not filled yet, so today's method fills them."""
    return 0.02 if kind == "stream_with_gaps" else 1e-7


@pytest.mark.parametrize("path", sorted(SECOND.glob("*.pickle")), ids=lambda path: path.stem)
def test_pickles_of_the_second_release_transform_as_they_did(path):
    model = pickle.loads(path.read_bytes())
    samples, expected = SECOND_EXPECTED[f"{path.stem}_input"], SECOND_EXPECTED[path.stem]
    assert error(expected, model.transform(samples)) < tolerance(path.stem)
    twin = pickle.loads(pickle.dumps(model))
    assert error(model.transform(samples), twin.transform(samples)) < 1e-9
    assert repr(clone(model)) == repr(model)


@pytest.mark.parametrize("kind", ["stream", "stream_of_whole_samples", "stream_with_gaps"])
def test_a_pickled_stream_goes_on_learning(kind):
    model, new = pickle.loads((SECOND / f"{kind}.pickle").read_bytes()), SECOND_EXPECTED["new"]
    result = model.partial_fit(new).transform(new)
    assert error(SECOND_EXPECTED[f"{kind}_continued"], result) < tolerance(kind)


FOURTH = RELEASED / "release_0_4"
FOURTH_EXPECTED = dict(np.load(FOURTH / "expected.npz"))
FOURTH_FILES = sorted(path for path in FOURTH.iterdir() if path.stem != "expected")


def assert_gives_what_it_gave(model, name, expected=FOURTH_EXPECTED):
    predicts = name in ("ridge", "pipeline")
    result = (model.predict if predicts else model.transform)(expected[f"{name}_input"])
    bound = 1e-5 if "float32" in name else 1e-7
    assert error(expected[name], result) < bound
    if f"{name}_decoded" in expected:
        assert error(expected[f"{name}_decoded"], model.inverse_transform(result)) < bound


@pytest.mark.parametrize("path", FOURTH_FILES, ids=lambda path: path.name)
def test_what_release_0_4_stored_gives_the_same_results(path, tmp_path):
    model = io.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    assert_gives_what_it_gave(model, path.stem)
    assert_gives_what_it_gave(pickle.loads(pickle.dumps(model)), path.stem)
    if path.with_suffix(".npz").exists():
        io.save(model, tmp_path / "again.npz")
        assert_gives_what_it_gave(io.load(tmp_path / "again.npz"), path.stem)


def test_an_old_pickle_opens_before_the_package_is_imported():
    program = f"import pickle; pickle.load(open({str(FOURTH / 'denoiser.pickle')!r}, 'rb'))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize("path", sorted(FOURTH.glob("*.pickle")), ids=lambda path: path.stem)
def test_new_pickles_name_only_what_is_public(path):
    named = []

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("sklearn_tensor"):
                named.append(name)
            return super().find_class(module, name)

    Recorder(BytesIO(pickle.dumps(pickle.loads(path.read_bytes())))).load()
    modules = (st, st.metrics, st.model_selection, st.preprocessing)
    assert named
    assert all(any(hasattr(module, name) for module in modules) for name in named), named


FIFTH = RELEASED / "release_0_5"


@pytest.mark.parametrize(
    "path", [p for p in sorted(FIFTH.iterdir()) if p.stem != "expected"], ids=lambda path: path.name
)
def test_what_release_0_5_stored_gives_the_same_results(path):
    model = io.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    with np.load(FIFTH / "expected.npz") as expected:
        call = model.predict_proba if path.stem == "classifier" else model.transform
        assert error(expected[path.stem], call(expected[f"{path.stem}_input"])) < 1e-7
