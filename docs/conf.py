"""Build the manual with ``sphinx-build -W docs SITE``."""

import shutil
import subprocess
import sys
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import beret_sklearn

project = "beret_sklearn"
release = beret_sklearn.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_examples", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
myst_heading_anchors = 3
smartquotes = False  # they would curl the quotes of parameter values

autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

# An example writes its pictures beside itself, so a copy of the folder is run.
docs = Path(__file__).parent
shutil.rmtree(docs / "_examples", ignore_errors=True)
shutil.copytree(docs.parent / "examples", docs / "_examples")
NOT_RUN = ["case_studies", "dask_cluster", "report", "sachs", "single_cell", "survival"]
FIRST = ["quickstart", "screening_pipeline", "forward_selection", "pictures", "double_helix"]
FURTHER = ["covariates", "donors", "trial", "time_series", "grid_search", "paper"]
sphinx_gallery_conf = {
    "examples_dirs": "_examples",
    "gallery_dirs": "gallery",
    "filename_pattern": rf"[\\/](?!({'|'.join(NOT_RUN)})\.py)\w+\.py$",
    "within_subsection_order": ExplicitOrder([*(f"{name}.py" for name in FIRST + FURTHER), "*"]),
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("beret_sklearn",),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
suppress_warnings = ["config.cache"]  # the order of the examples cannot be pickled

INHERITED_METHODS = {"fit_transform", "get_feature_names_out", "get_support"}


def skip_member(app, what, name, member, skip, options):
    """Attributes are listed in the class's docstring, and scikit-learn documents its methods."""
    is_ours = callable(member) and str(getattr(member, "__module__", "")).startswith(project)
    return True if what == "class" and not (is_ours or name in INHERITED_METHODS) else None


def compile_first(app):
    """Or the notice of compiling would stand in some example's output."""
    subprocess.run([sys.executable, "-m", project, "compile"], check=True)


def setup(app):
    app.connect("autodoc-skip-member", skip_member)
    app.connect("builder-inited", compile_first, priority=400)
