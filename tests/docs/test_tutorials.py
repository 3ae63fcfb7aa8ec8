"""The form of the tutorials. ``make docs`` runs them."""

import ast
import json
from pathlib import Path

import pytest

TUTORIALS = Path(__file__).parents[2] / "tutorials"
NAMES = sorted(demo.parent.name for demo in TUTORIALS.glob("*/demo.py"))
KEYS = {
    "title",
    "authors",
    "dateOfPublication",
    "dateOfLastModification",
    "categories",
    "tags",
    "previewImages",
    "seoDescription",
    "doi",
    "references",
    "basedOnPapers",
    "referencedByPapers",
    "relatedContent",
}


@pytest.mark.parametrize("name", NAMES)
def test_the_metadata_describes_the_demo(name):
    folder = TUTORIALS / name
    metadata = json.loads((folder / "metadata.json").read_text(encoding="utf-8"))
    summary = ast.get_docstring(ast.parse((folder / "demo.py").read_text(encoding="utf-8")))
    assert set(metadata) == KEYS
    assert summary.splitlines()[:2] == [metadata["title"], "=" * len(metadata["title"])]
    assert (folder / metadata["previewImages"][0]["uri"]).is_file()
