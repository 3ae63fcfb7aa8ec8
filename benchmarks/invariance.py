"""Whether a change of units, of origin or of company ever gives a wrong value in silence.

Each case is a seeded problem of ``tests/invariance.py``, which has its true value from another
solver. Give a number to run fewer than 2,000.
"""

import itertools
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.invariance import CHANGES, METHODS, NARROW, outcome

OUTCOMES = ("within", "warned", "refused", "missed")


def cases():
    for seed in itertools.count():
        for family, change in itertools.product(("noisy", "noiseless", "dip"), CHANGES):
            for method in METHODS:
                # A circuit takes a hundred times as long as the rest.
                if method not in NARROW and (method != "Quantum" or seed % 3 == 0):
                    yield family, change, method, seed
        for method in METHODS:
            yield "triad", CHANGES[seed % len(CHANGES)], method, seed


def main(count=2000):
    found = defaultdict(Counter)
    for case in itertools.islice(cases(), count):
        begun = time.process_time()
        kind, details = outcome(*case)
        found[case[2]][kind] += 1
        if kind != "within" or time.process_time() - begun > 5:
            print(kind, case, f"{time.process_time() - begun:.0f} s", details[:220], flush=True)
    print(f"{'':12}", *(f"{kind:>8}" for kind in OUTCOMES))
    for method, counts in found.items():
        print(f"{method:12}", *(f"{counts[kind]:8}" for kind in OUTCOMES))
    if missed := sum(counts["missed"] for counts in found.values()):
        sys.exit(f"{missed} values lie outside their stated errors, with no warning.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
