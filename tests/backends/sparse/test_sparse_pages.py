import doctest
from pathlib import Path

import pytest


@pytest.mark.parametrize("page", ["devices", "encodings"])
def test_the_examples_print_what_the_page_shows(page):
    text = (Path(__file__).parents[3] / "docs" / f"{page}.md").read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, None, 0)
    assert doctest.DocTestRunner().run(examples) == (0, text.count(">>> "))
