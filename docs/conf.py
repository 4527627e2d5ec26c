"""Sphinx settings."""

import sklearn_lagp

project = "sklearn-lagp"
release = sklearn_lagp.__version__
author = "The sklearn-lagp developers"
copyright = f"2026, {author}"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = project
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "subsection_order": [
        f"../examples/{section}" for section in ("maps", "emulation", "classes", "features")
    ],
    "within_subsection_order": "FileNameSortKey",
    "nested_sections": False,
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}


def _as_text(app, env, node, text):
    """The classifier inherits a docstring that cites a label of scikit-learn's own manual."""
    return text if node["reftarget"] == "accuracy_score" else None


def setup(app):
    app.connect("missing-reference", _as_text)
