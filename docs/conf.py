"""Sphinx settings. ``make docs`` builds the site into ``build/docs``, with no network."""

import logging
import os
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import pl_kolmogorian

ROOT = Path(__file__).resolve().parents[1]
TUTORIALS = [
    "first_problem",
    "inside_the_circuit",
    "own_operator",
    "training",
    "neural_drift",
    "one_series",
    "switching_devices",
    "turbulence",
    "cost_at_scale",
]

# boto3, which the Braket plugin imports, would otherwise ask a cloud address for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

# The theme's highlighter would otherwise turn on every library's INFO messages.
logging.basicConfig(level=logging.WARNING, force=True)

project = "pl_kolmogorian"
author = copyright = "The pl_kolmogorian developers"
release = pl_kolmogorian.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_attr_annotations = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]


def gather_tutorials() -> Path:
    """Copy each ``demo.py`` into one folder, under its own folder's name, as the gallery needs."""
    source, gathered = ROOT / "tutorials", ROOT / "build" / "tutorials"
    gathered.mkdir(parents=True, exist_ok=True)
    (gathered / "README.rst").write_bytes((source / "README.rst").read_bytes())
    for demo in source.glob("*/demo.py"):
        name = demo.parent.name
        thumbnail = f"# sphinx_gallery_thumbnail_path = '../tutorials/{name}/thumbnail.png'"
        text = demo.read_text(encoding="utf-8").replace("\nimport ", f"\n{thumbnail}\nimport ", 1)
        (gathered / f"{name}.py").write_text(text, encoding="utf-8")
    return gathered


sphinx_gallery_conf = {
    "examples_dirs": str(gather_tutorials()),
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in TUTORIALS]),
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}


def keep_formulas_as_written(app, what, name, obj, options, lines) -> None:
    """Docstrings set a formula off by a blank line and an indent. To reST that is a quotation."""
    for n in reversed(range(2, len(lines))):
        before, gap, line = lines[n - 2 : n + 1]
        if before[:1].strip() and not before.endswith("::") and not gap and line.startswith(" "):
            lines[n:n] = ["::", ""]


def setup(app) -> None:
    # Ahead of napoleon, whose own output is indented too.
    app.connect("autodoc-process-docstring", keep_formulas_as_written, priority=100)
