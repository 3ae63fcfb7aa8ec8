"""The command that installs an extra. The package is on no index, so its name would not serve."""

import contextlib
import importlib.metadata
import re
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[2]


def install_command(extra: str) -> str:
    """From the clone, if this code runs from one. Otherwise it names what the extra requires."""
    if (_ROOT / "pyproject.toml").is_file():
        return f'pip install -e "{_ROOT}[{extra}]"'
    needed = []
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        for line in importlib.metadata.requires(_PACKAGE) or []:
            requirement, _, marker = line.partition(";")
            if re.search(rf"extra *== *.{re.escape(extra)}\W", marker):
                needed.append(f'"{requirement.strip()}"')
    return f"pip install {' '.join(needed)}" if needed else f'pip install ".[{extra}]"'
