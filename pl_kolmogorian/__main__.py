"""Makes ``python -m pl_kolmogorian`` the same as ``kolmogorian``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
