"""Equations from public bug reports and example files, by each method.

The circuit has 3 particles and runs as gates on lightning.qubit. Its tolerance is a tenth of what
it adds to the closure, between 1e-5 and 1e-3. Arguments choose equations by name.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import pl_kolmogorian as plk

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.equations import EQUATIONS, problem_of

# Their circuits take more than two minutes, or are refused for their amplification.
NO_GATES = (
    "lorenz96-forced",
    "lorenz63-multiplicative",
    "lorenz84-no-noise",
    "lorenz63-additive-long",
)
SAMPLES = 200_000


def classical(name):
    problem, right = problem_of(name), EQUATIONS[name]["value"]
    paths = plk.solve(problem, plk.MonteCarlo(SAMPLES, seed=0, progress=False))
    deviation = paths.errors["sampling"] * SAMPLES**0.5
    with warnings.catch_warnings(record=True, action="always") as caught:
        fock = plk.solve(problem, plk.Fock(tolerance=deviation / 100))
    stray = abs(paths.value - right) / sum(paths.errors.values())
    true, stated = abs(fock.value - right) / deviation, fock.errors["truncation"] / deviation
    print(
        f"{name:<24} {stray:>11.1f} {fock.method.particles:>9} {true:>8.0e} {stated:>8.0e}"
        + "  warned" * bool(caught)
    )


def circuit(name):
    problem = problem_of(name)
    with warnings.catch_warnings(action="ignore", category=plk.TruncationWarning):
        exact = plk.solve(problem, plk.Fock(particles=3))
        tolerance = float(np.clip(abs(exact.value - exact.closure) / 10, 1e-5, 1e-3))
        start = time.perf_counter()
        result = plk.solve(
            problem, plk.Quantum(particles=3, tolerance=tolerance, device="lightning.qubit")
        )
    print(
        f"{name:<24} {exact.value - exact.closure:>+15.1e} {tolerance:>9.1e} "
        f"{abs(result.value - exact.value):>9.0e} {result.amplification:>13.2g} "
        f"{result.qubits:>6} {time.perf_counter() - start:>7.1f}"
    )


if __name__ == "__main__":
    names = sys.argv[1:] or list(EQUATIONS)
    print("Monte Carlo's error is in its stated errors, and Fock's in standard deviations.")
    print(f"{'':<24} Monte Carlo particles     true   stated")
    for each in names:
        classical(each)
    print(f"\n{'':<24} value - closure tolerance from Fock amplification qubits seconds")
    for each in names:
        if sys.argv[1:] or each not in NO_GATES:
            circuit(each)
