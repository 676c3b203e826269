"""Sphinx settings. The build needs no network."""

from pathlib import Path

import sklearn_tensor

project = "sklearn-tensor"
release = sklearn_tensor.__version__
copyright = "2026, the sklearn-tensor developers"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "sg_execution_times.rst"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "ignore_pattern": "benchmarks",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
# Only the API reference and the gallery have pages below them, to list in a sidebar.
html_sidebars = {
    page.stem: [] for page in Path(__file__).parent.glob("*.rst") if page.stem != "api"
}
html_theme_options = {"header_links_before_dropdown": 5}
