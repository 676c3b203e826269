"""What a user would paste runs as it stands."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_tensor as st

MODULES = [st, st.datasets, st.io, st.metrics, st.model_selection, st.plotting, st.preprocessing]
PUBLIC = {
    name: value
    for module in MODULES
    for name in getattr(module, "__all__", [n for n in vars(module) if not n.startswith("_")])
    if name != "unpickle"
    and callable(value := getattr(module, name))
    and (hasattr(module, "__all__") or getattr(value, "__module__", "") == module.__name__)
} | {"TuckerCodec": st.io.TuckerCodec}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_in_an_empty_namespace(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert attempted and not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_each_parameter_and_no_private_class(name):
    signature = inspect.signature(PUBLIC[name])
    assert not re.search(r"sklearn_tensor[\w.]*\._|BaseDecomposition", str(signature))
    if hasattr(PUBLIC[name], "fit"):
        for parameter in signature.parameters:
            assert re.search(rf"\n(\w+, )*{parameter}(, \w+)* : ", inspect.getdoc(PUBLIC[name]))


def test_the_readme_runs_and_prints_what_it_says(capsys):
    text = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# Prints: (.*)", code)
