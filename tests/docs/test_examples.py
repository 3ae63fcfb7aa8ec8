"""The Python examples of the manual. Pages are listed, since some show calls to paid devices."""

import doctest
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    "page",
    ["../README", "circuits", "classical", "equations", "frames", "index", "solving", "training"],
)
def test_a_session_prints_what_the_page_shows(page):
    path = str(DOCS / f"{page}.md")
    failed, attempted = doctest.testfile(path, module_relative=False, encoding="utf-8")
    assert (failed, attempted > 0) == (0, True)


def test_the_scripts_of_the_models_page_run_in_order():
    text = (DOCS / "models.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})
