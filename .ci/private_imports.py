"""Fail where a module imports a private name, or another folder's private file.

Ruff's SLF001 covers reads of private members, and no tool covers these.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path


def faults(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (
            node.level or "pl_kolmogorian" in (node.module or "")
        ):
            # A file of the same folder may be private.
            parts = (node.module or "").split(".")[node.level == 1 :]
            for name in [*parts, *(alias.name for alias in node.names)]:
                if name.startswith("_") and not name.endswith("__"):
                    yield f"{path}:{node.lineno}: imports the private {name}"


if __name__ == "__main__":
    found = [fault for path in sorted(Path(sys.argv[1]).rglob("*.py")) for fault in faults(path)]
    sys.exit("\n".join(found) or None)
