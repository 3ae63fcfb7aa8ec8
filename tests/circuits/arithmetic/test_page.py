"""The examples of docs/oracles.md."""

import doctest
from pathlib import Path


def test_examples_run():
    page = Path(__file__).parents[3] / "docs" / "oracles.md"
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 10) == (0, True)
