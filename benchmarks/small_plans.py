"""What the public equations cost on the slots, and the CNOTs of the first example in ``ranked``.

Each has 3 particles and a tolerance of 1e-3. It is counted as it is planned, and that count must be
the built circuit's. It is counted again with no matrix, from the proven bounds that a large basis
takes, and with no term dropped. Arguments choose equations by name, or else one of ``PARTS``.
"""

import resource
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from unittest import mock

import numpy as np

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.encodings.slots import encoding, spectra
from pl_kolmogorian.lchs import magnus
from pl_kolmogorian.methods.quantum.planner import Planner

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.equations import NO_GATES
from tests.equations import EQUATIONS, problem_of
from tests.methods.test_resources import assert_counts_the_program
from tests.random_equations import random_case

SLOTS = plk.Quantum(particles=3, tolerance=1e-3, encoding="slots")


def gain(name):
    problem = problem_of(name)
    found = plk.resources(problem, SLOTS)
    if not found.queries:
        return 1.0
    assert_counts_the_program(problem, SLOTS)
    with (
        mock.patch.object(spectra, "MOST_STATES", 0),
        mock.patch.object(encoding, "pruned", lambda _, factors, *__: (factors, 0.0)),
    ):
        bounded = plk.resources(problem, SLOTS)
    ratio = bounded.total_toffolis / found.total_toffolis
    print(
        f"| {name} | {found.queries:,} | {bounded.queries:,} | {found.shots:.1e} | "
        f"{bounded.shots:.1e} | {found.total_toffolis:.1e} | {ratio:.3g} |",
        flush=True,
    )
    return ratio


def gates():
    """Kramers on the slots, on our simulator."""
    problem, start = problem_of("kramers"), (time.process_time(), time.perf_counter())
    result = plk.solve(problem, SLOTS)
    used, passed = time.process_time() - start[0], time.perf_counter() - start[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    gap = abs(result.value - plk.solve(problem, plk.Fock(particles=3)).value)
    print(
        f"{result.qubits} qubits and {result.queries} queries: {gap:.1e} from Fock, in "
        f"{used:.0f} s of CPU time, {passed:.0f} s in all and {peak:.1f} GB."
    )
    assert gap <= SLOTS.tolerance


def steps():
    """The error that norms state for the time steps, over the one that doubling them finds."""
    ratios = []
    for seed in range(60):
        problem = random_case(seed, sizes=(1, 2)).problem
        method = replace(SLOTS, particles=3 + seed % 2, frame="moving")
        with mock.patch.object(spectra, "MOST_STATES", 0):
            terms = Planner(problem, method).encoding.priced(problem.time)
        if not terms.weights.any():
            continue
        found = terms.steps(10.0 ** -(1 + seed % 3))
        matrix = spectra.TermMatrix(terms.generator, method.particles)
        edges = np.append([start for start, *_ in found.steps()], problem.time)
        error = magnus.between(
            lambda t, m=matrix, own=terms: m.weighted(m(own.generator(t)), own.weights), edges
        ).error
        ratios += [found.error / error] if error > 1e-11 else []
    least, median = np.quantile(ratios, [0, 0.5])
    print(f"On {len(ratios)} random equations: at least {least:.2g}, and {median:.2g} as a median.")
    assert least >= 1


def sizes():
    """What a matrix would save beyond its limit, and what it would take to plan."""
    for size in (10, 12, 15):
        ring, start = plk.models.lorenz96(size, forcing=2.0), 1 + np.cos(np.arange(size))
        problem, found = plk.Problem(ring, "x0", start, 0.2, 0.0), []
        for most in (0, 1000):
            began = time.process_time()
            with mock.patch.object(spectra, "MOST_STATES", most):
                total = plk.resources(problem, replace(SLOTS, frame="moving")).total_toffolis
            found.append((total, time.process_time() - began))
        (bounded, quick), (solved, slow) = found
        print(
            f"N = {size}: a gain of {bounded / solved:.2g}, in {slow:.0f} s against {quick:.0f} s"
        )


def table(names):
    print("| Equation | Queries | By bounds | Shots | By bounds | Toffolis in all | Gain |")
    print(f"The geometric mean of the gains is {geometric_mean(map(gain, names)):.3g}.")
    tapes = plk.build(problem_of("kramers"), plk.Quantum(particles=3, tolerance=1e-3)).tapes
    (tape,), _ = plk.lower(tapes, "cnot", work_wires=4)
    print(f"Kramers in ranked takes {sum(op.name == 'CNOT' for op in tape.operations):,} CNOTs.")


PARTS = {"--gates": gates, "--steps": steps, "--sizes": sizes}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 2 and sys.argv[1] in PARTS:
        PARTS[sys.argv[1]]()
    else:
        table(sys.argv[1:] or [name for name in EQUATIONS if name not in NO_GATES])
