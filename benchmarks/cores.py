"""One core against two, by the clock. It needs Linux and an idle machine.

Name cases to run only those: ``python benchmarks/cores.py fock sparse nodes``.
"""

import os
import sys
import time
import warnings
from functools import partial

import numpy as np
import pennylane as qp
from fock import flow_problem

import pl_kolmogorian as plk

# The least time of these is taken.
RUNS = 2


def fourteen(end):
    flow = plk.models.euler_bardina(3, damping=1.0, noise=1.0)
    return plk.Problem(flow, plk.Monomial({2: 1}), {0: 0.5, 1: 0.4, 3: -0.4, 4: 0.3}, end)


def value(problem, method):
    return plk.solve(problem, method).value


def fock():
    value(flow_problem(11, 1e-9), plk.Fock(particles=3))  # Loads the kernels.
    work = partial(value, flow_problem(12, 0.005), plk.Fock(particles=3))
    return "Fock, N = 220, 3 particles", work


def sparse():
    device = qp.device("kolmogorian.sparse")
    device.simulate([*map(qp.H, range(18)), *[qp.H(0)] * 40])  # Loads the kernels.
    [tape] = plk.build(fourteen(0.1), plk.Quantum(particles=3, encoding="slots")).tapes
    return "kolmogorian.sparse, N = 14, slots, 3 particles", lambda: device.execute([tape])[0]


def nodes():
    times = np.linspace(0.5, 1, 6)
    problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], times)
    method = plk.Quantum(4, coherent=False, device="lightning.qubit")
    return "Node circuits on lightning, triad, cutoff 4", partial(value, problem, method)


def timed(work, cores):
    os.sched_setaffinity(0, cores)
    start = time.perf_counter()
    return work(), time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", plk.TruncationWarning)
    two = sorted(os.sched_getaffinity(0))[:2]
    cases = {case.__name__: case for case in (fock, sparse, nodes)}
    for case in sys.argv[1:] or cases:
        name, work = cases[case]()
        load = os.getloadavg()[0]
        values, seconds = zip(*(timed(work, cores) for cores in (two[:1], two) * RUNS), strict=True)
        assert all(np.array_equal(values[0], each) for each in values), values
        slow, fast = min(seconds[::2]), min(seconds[1::2])
        print(
            f"{name}: {slow:.1f} s on one core, {fast:.1f} s on two, ratio {slow / fast:.2f}. "
            f"Both give {np.ravel(values[0])[-1]}. The load was {load:.1f}."
        )
