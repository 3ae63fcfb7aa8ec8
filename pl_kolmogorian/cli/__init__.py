"""The ``kolmogorian`` command."""

import sys
from collections.abc import Sequence

__all__ = ["main"]

# What a shell reports for a death by SIGINT.
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    try:
        from .program import run  # Loads SciPy, for long enough to meet a Ctrl-C.

        return run(argv)
    except KeyboardInterrupt:
        print("kolmogorian: interrupted", file=sys.stderr, flush=True)
        return _INTERRUPTED
