"""Equations outside the paper's conditions through ``slots``: six as gates, and the cost at scale.

Give ``--gates`` or ``--cost`` for one half, and with ``--gates`` any names for only those.
"""

import sys
import time
from pathlib import Path

import pl_kolmogorian as plk

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.past_the_paper import CASES

M = plk.models


def as_gates(names):
    print(
        "| Equation | Frame | Value | Nonlinear part | `value - closure` | Tolerance "
        "| From `Fock` | `Fock` from paths | Their stated errors | Qubits | Queries | Seconds |"
    )
    for name in names or CASES:
        case, start = CASES[name], time.perf_counter()
        result = plk.solve(case.problem, case.method)
        seconds = time.perf_counter() - start
        exact = plk.solve(case.problem, plk.Fock(particles=case.particles, frame=result.frame))
        paths = plk.solve(case.problem, plk.MonteCarlo(2_000_000, seed=0))
        stated = (
            exact.errors["truncation"] + 2 * paths.errors["sampling"] + paths.errors["time_step"]
        )
        print(
            f"| {name} | {result.frame} | {result.value:.4f} | "
            f"{exact.value - case.without_nonlinearity:.1e} | {exact.value - result.closure:.1e} | "
            f"{case.tolerance:.0e} | {abs(result.value - exact.value):.0e} | "
            f"{abs(exact.value - paths.value):.0e} | {stated:.0e} | {result.qubits} | "
            f"{result.queries} | {seconds:.0f} |",
            flush=True,
        )


def counted(name, problem, tolerance=1e-2):
    found = plk.resources(problem, plk.Quantum(particles=3, tolerance=tolerance, encoding="slots"))
    print(
        f"| {name} | {problem.sde.size:.2g} | {found.qubits + found.work_qubits:,} | "
        f"{found.queries:.3g} | {found.toffolis / found.queries:.3g} | {found.shots:.2g} |",
        flush=True,
    )


def at_scale():
    print("| Equation | `N` | Qubits | Queries | Toffolis a query | Shots |")
    start = {0: 0.5, 2: 0.5}
    for name, settings, variance in [
        ("Undamped", {"damping": 0}, 0.5),
        ("Forced", {"damping": 1, "forcing": 1}, None),
        ("Undamped and forced", {"damping": 0, "forcing": 1}, 0.5),
    ]:
        for reach in (2**8, 2**24):
            flow = M.euler_bardina(reach, alpha=1, noise=1, **settings)
            counted(name, plk.Problem(flow, "x1", start, 1.0, variance))
    for reach in (2**6, 2**8, 2**10):
        counted("Navier–Stokes", plk.Problem(M.navier_stokes(reach), "x1", start, 1.0))
    for size in (10, 20, 40):
        ring = M.lorenz96(size, forcing=8, noise=0.01)
        counted("Forced Lorenz 96", plk.Problem(ring, "x0", {0: 1}, 0.5, 1e-3), 1e-5)
    for size in (10, 100):
        ring = M.four_wave_mixing(size)
        counted("Four-wave mixing", plk.Problem(ring, "im0", {"re0": 0.5}, 1.0, 0.5))


if __name__ == "__main__":
    if "--cost" not in sys.argv:
        as_gates([word for word in sys.argv[1:] if word in CASES])
    if "--gates" not in sys.argv:
        at_scale()
