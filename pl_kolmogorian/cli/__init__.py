"""The ``kolmogorian`` command."""

import atexit
import gc
import sys
from collections.abc import Sequence

__all__ = ["main"]

# What a shell reports for a death by SIGINT.
_INTERRUPTED = 130
_YOUNG_OBJECTS = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    if argv is None:
        # The process is ours. Searching the imports' objects for garbage, as they load and again
        # at the exit, would take a sixth of a short run.
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    try:
        from .program import run  # Loads SciPy, for long enough to meet a Ctrl-C.

        return run(argv)
    except KeyboardInterrupt:
        print("kolmogorian: interrupted", file=sys.stderr, flush=True)
        return _INTERRUPTED
