"""The stated error in the moving frame against the true one, on seeded random equations.

They have one to three variables, cubic drifts, and some have a drive or multiplicative noise. The
true value is from a grid. The argument is the number of equations.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import pl_kolmogorian as plk

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.random_equations import random_case, true_value


def measure(seed):
    """The error, the doubt in it, the stated error, and whether there was a warning."""
    case = random_case(seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = plk.solve(case.problem, plk.Fock(particles=2 + seed % 3))
    value, doubt = true_value(case)
    stated = np.inf if result.errors["truncation"] is None else sum(result.errors.values())
    return abs(result.value - value), doubt, stated, bool(caught)


def main(count):
    with ProcessPoolExecutor() as cores:
        errors, doubts, stated, warned = np.array(list(cores.map(measure, range(count)))).T
    clear = errors > 10 * doubts
    within, past = errors <= stated + doubts, (errors > 3 * stated + doubts) & (warned == 0)
    print(f"{count} equations at 2, 3 or 4 particles, of which {warned.sum():.0f} warned.")
    print(f"within the stated error      {within.sum()} (target 95%)")
    print(f"past 3 times it, unwarned    {past.sum()} (target 0)")
    print(f"Of the {clear.sum()} whose error the grid gives to 10%:")
    print(f"within the stated error      {np.sum((errors <= stated)[clear])}")
    least, median, high = np.quantile(stated[clear] / errors[clear], [0, 0.5, 0.9])
    print(f"stated over true: median {median:.2f} (target 5), 90% {high:.1f}, least {least:.2f}")
    return int(past.any() or within.mean() < 0.95 or median > 5)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
