"""Every example of the README and the manual, in Python and on the command line."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from pl_kolmogorian.cli import main

ROOT = Path(__file__).parents[2]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


def commands(text):
    lines = "".join(blocks(text, "sh") + blocks(text, "text"))
    return re.findall(r"^(?:\$ )?kolmogorian (.*)", lines, flags=re.MULTILINE)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """The examples read the files of a clone, and some write beside them."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if blocks(text, "python")])
def test_python_prints_what_the_page_shows(page, clone):
    assert all(block.startswith(">>> ") for block in blocks(PAGES[page], "python"))
    examples = doctest.DocTestParser().get_doctest(PAGES[page], {}, page, page, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if commands(text)])
def test_the_commands_succeed_in_order(page, clone):
    for command in commands(PAGES[page]):
        assert main(shlex.split(command, comments=True)) == 0, command


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    titles = re.findall(r"^#+ (.*)", prose, flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_somewhere(page):
    """Sphinx checks the manual's links too, but not those of the README."""
    prose = re.sub(r"^```.*?^```", "", PAGES[page], flags=re.M | re.S)
    broken = []
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = (ROOT / page).parent / path if path else ROOT / page
        if tutorial := re.search(r"tutorials/(\w+)\.rst", path):
            target = ROOT / "tutorials" / tutorial[1].replace("index", "")
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
