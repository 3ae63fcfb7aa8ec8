"""The truncation bound that needs no basis against the true error, on seeded random systems.

The true value is SciPy's, at a far higher cutoff. The argument is the number of systems.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.fock.level_cases import KINDS, measured

SHARES = dict.fromkeys(KINDS, 1 / 12) | {"steady": 7 / 12}


def main(count):
    print(
        f"{'kind':<12} {'systems':>8} {'violated':>8} {'known':>8} {'least':>8} {'median':>8} "
        f"{'90%':>8}"
    )
    violated = 0
    for kind, share in SHARES.items():
        errors, doubts, bounds = np.array(
            [measured(kind, n) for n in range(round(share * count))]
        ).T
        below, clear = np.count_nonzero(bounds < errors - doubts), errors > 100 * doubts
        ratios = np.quantile(bounds[clear] / errors[clear], [0, 0.5, 0.9])
        print(
            f"{kind:<12} {len(errors):8} {below:8} {clear.sum():8}", *(f"{r:8.1f}" for r in ratios)
        )
        violated += below
    return 1 if violated else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1200))
