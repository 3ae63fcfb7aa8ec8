"""The truncation bound against the true error, on seeded random systems.

The true value is SciPy's, at a far higher cutoff. The argument is the number of systems.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from _timing import best

import pl_kolmogorian as plk
from pl_kolmogorian.fock.basis import Truncation
from pl_kolmogorian.fock.evolution import truncated_solution

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.fock.cases import converged, large_problems, random_case

# The reference value is trusted to its own last change, and no further than this.
ROUNDING = 1e-14
PARTICLES = 3


def measure(seed):
    """The error, the doubt in it, the reported bound and the bound from this cutoff alone."""
    warnings.simplefilter("ignore", plk.TruncationWarning)
    problem, limit = random_case(seed)
    result, (value, doubt) = plk.solve(problem, plk.Fock(**limit)), converged(problem)
    own = truncated_solution(problem, Truncation(problem.sde.damping, **limit)).bounds[0]
    return abs(result.value - value), doubt + ROUNDING, result.errors["truncation"], own


def main(count):
    with ProcessPoolExecutor() as cores:
        errors, doubts, *bounds = np.array(list(cores.map(measure, range(count), chunksize=10))).T
    clear = errors > 100 * doubts
    print(f"{count:,} systems. Ratios are over the {clear.sum():,} whose error is known to 1%.")
    print(f"{'bound':<24} {'violated':>8} {'least':>8} {'median':>8} {'90%':>8}")
    violated = 0
    for name, bound in zip(("reported", "from its own cutoff"), bounds, strict=True):
        below = np.count_nonzero(bound < errors - doubts)
        ratios = np.quantile(bound[clear] / errors[clear], [0, 0.5, 0.9])
        print(f"{name:<24} {below:8}", *(f"{ratio:8.3f}" for ratio in ratios))
        violated += below
    return 1 if violated else 0


def large_cases():
    """Problems too large for the quick second solve, against the most particles that fit."""
    print(f"\n{'large problem':<26} {'error':>8} {'own bound':>10} {'reported':>9} {'seconds':>8}")
    for name, (sde, start, most) in large_problems().items():
        problem = plk.Problem(sde, "x1", start, 0.5)
        own, far = (
            truncated_solution(problem, Truncation(sde.damping, particles=p))
            for p in (PARTICLES, most)
        )
        with warnings.catch_warnings(action="ignore", category=plk.TruncationWarning):
            seconds, result = best(plk.solve, problem, plk.Fock(particles=PARTICLES), runs=1)
        error = abs(own.values - far.values)[0]
        ratios = f"{own.bounds[0] / error:10.0f} {result.errors['truncation'] / error:9.1f}"
        print(f"{name:<26} {error:8.1e} {ratios} {seconds:8.1f}")


if __name__ == "__main__":
    large_cases()
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
