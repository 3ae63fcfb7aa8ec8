"""How soon Fock answers in the moving frame: small equations, a large one, and the command.

Name cases to run only those: ``python benchmarks/quick_solves.py small large command``.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from _timing import best

import pl_kolmogorian as plk
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.frames.moving import Moving

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.equations import EQUATIONS, problem_of

LORENZ = """
format = 2
time = 0.2
observable = "z"
initial = {x = 1}
[model]
noise = 9
drift = {x = "10*(y - x)", y = "x*(RHO - z) - y", z = "x*y - 8/3*z"}
"""


def value(problem, particles):
    """The frame with its step error, and the expansion in it. No paths estimate the truncation."""
    frame = Moving(problem)
    framed = Expansion(frame, particles=particles)
    return framed.values(), frame.step_errors


def small():
    counts, rows = (2, 3, 4, 6), []
    print(f"{'CPU milliseconds at particles':<30}", *(f"{count:>7}" for count in counts))
    for name in EQUATIONS:
        problem = problem_of(name)
        rows.append([1e3 * best(value, problem, count)[0] for count in counts])
        print(f"{name:<30}", *(f"{each:7.1f}" for each in rows[-1]))
    print(f"{'median':<30}", *(f"{each:7.1f}" for each in np.median(rows, axis=0)))


def large(size=40):
    drift = {
        f"x{i}": f"(x{(i + 1) % size} - x{(i - 2) % size})*x{(i - 1) % size} - x{i} + 8"
        for i in range(size)
    }
    plk.solve(problem_of("kramers"), plk.Fock(3))  # Loads the kernels.
    start = time.perf_counter()
    problem = plk.Problem(plk.SDE(drift, noise=0.01), "x0", {"x0": 1}, 0.5, 0.001)
    result = plk.solve(problem, plk.Fock(particles=3))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"Forced Lorenz 96, N = {size}, 3 particles: {result.value:.7f} with a truncation error of "
        f"{result.errors['truncation']:.0e}, in {seconds:.2f} s. The value alone takes "
        f"{best(value, problem, 3)[0]:.3f} s. The process peaked at {peak / 2**10:.0f} MiB."
    )


def command():
    with tempfile.TemporaryDirectory() as folder:
        # As after an installation: no kernel is compiled yet, and Python keeps its bytecode.
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
        path = Path(folder) / "lorenz.toml"
        for run, rho in (("first run", "28"), ("second run", "28"), ("another equation", "20")):
            path.write_text(LORENZ.replace("RHO", rho))
            words, start = ["-m", "pl_kolmogorian", "solve", path], time.perf_counter()
            subprocess.run(
                [sys.executable, *words], env=environment, capture_output=True, check=True
            )
            print(f"kolmogorian solve on Lorenz 63, {run}: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", plk.TruncationWarning)
    # The large case comes first, so that the peak of memory is its own.
    cases = {case.__name__: case for case in (large, small, command)}
    for case in sys.argv[1:] or cases:
        cases[case]()
