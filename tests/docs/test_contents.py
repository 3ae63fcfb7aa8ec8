"""What the manual lists. ``make docs`` runs the tutorials and checks the links."""

import ast
import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "tutorials"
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


@pytest.mark.parametrize("name", NAMES)
def test_the_metadata_lists_what_the_demo_cites_and_links(name):
    metadata = json.loads((TUTORIALS / name / "metadata.json").read_text(encoding="utf-8"))
    text = (TUTORIALS / name / "demo.py").read_text(encoding="utf-8")
    cited = set(re.findall(r"\[#(\w+)\]_", text))
    assert cited == set(re.findall(r"\.\. \[#(\w+)\]", text))
    assert cited == {reference["id"] for reference in metadata["references"]}
    assert {related["id"] for related in metadata["relatedContent"]} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_a_demo_checks_its_own_result(name):
    tree = ast.parse((TUTORIALS / name / "demo.py").read_text(encoding="utf-8"))
    assert any(isinstance(node, ast.Assert) for node in ast.walk(tree))


def test_each_benchmark_has_a_row():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    scripts = {script.name for script in ROOT.glob("benchmarks/[a-z]*.py")}
    assert set(re.findall(r"`python benchmarks/(\S+)`", page)) == scripts


def test_each_check_of_a_difference_from_the_paper_exists():
    page = (ROOT / "docs/theory/paper.md").read_text(encoding="utf-8")
    checks = re.findall(r"\| `([\w/.]+)`[^|]*\|$", page, flags=re.MULTILINE)
    assert checks
    assert [c for c in checks if not ((ROOT / "tests" / c).exists() or (ROOT / c).exists())] == []
