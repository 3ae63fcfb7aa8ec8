"""CNOTs for the triad at cutoff 3 and tolerance 1e-2, against PennyLane's rules and NWQLib.

    python benchmarks/lowering.py [--nwqlib PYTHON]

NWQLib needs Python 3.12 and a newer Qiskit than PennyLane's plugin allows, so it runs in a virtual
environment of its own, whose interpreter is PYTHON. Its figures are its own estimates, for a
circuit that prepares the whole solution vector. Ours are counts of gates, for the one value.
"""

import argparse
import json
import math
import subprocess
from collections import Counter

import numpy as np
import pennylane as qp
from _timing import best

import pl_kolmogorian as plk
from pl_kolmogorian import lower

CUTOFF, TOLERANCE = 3, 1e-2
PROBLEM = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)
# The states that z reaches: z, xy, x²z and y²z.
REACHED = [(0, 0, 1), (1, 1, 0), (2, 0, 1), (0, 2, 1)]
# The norms of the observable and of the readout on those states, and the slowest decay.
SCALE = math.sqrt(0.5) * 0.5 * math.exp(-1)

INSTALL = """NWQLib was not run. To compare with it:
    python3.12 -m venv nwqlib-venv && nwqlib-venv/bin/pip install "nwqlib[qiskit]==1.0.3.*"
    python benchmarks/lowering.py --nwqlib nwqlib-venv/bin/python"""

# Low and Somma's kernel gives NWQLib fewer CNOTs here than its default does.
ESTIMATE = """
import json, sys
import nwqlib
from nwqlib.algorithms import LCHS
from nwqlib.resources import ResourceContext

matrix, backend, tolerance = json.load(sys.stdin)
method = LCHS(
    hamiltonian_evolution_backend=backend,
    approximation_tolerance=tolerance,
    lchs_kernel="low_somma_f2",
    k_quadrature="symmetric_uniform_trapezoid",
)
problem = nwqlib.LinearDynamics(A=matrix, initial_state=[1, 0, 0, 0], time=1.0)
estimate = nwqlib.estimate(nwqlib.plan(problem, method=method), context=ResourceContext(basis="cx"))
print(estimate.quantity("cx").fact.value.numerator)
"""


def cnots(operations):
    return sum(op.name == "CNOT" for op in operations)


def tapes(**options):
    return plk.build(PROBLEM, plk.Quantum(CUTOFF, TOLERANCE, **options)).tapes


def gate_by_gate(tape):
    """PennyLane's own rules, with no work wire. Each distinct gate is decomposed only once."""

    def is_elementary(op):
        return len(op.wires) <= 1 or op.name in ("CNOT", "GlobalPhase")

    total = 0
    for op, count in Counter(tape.operations).items():
        alone = qp.tape.QuantumScript([op])
        (expanded,), _ = qp.devices.preprocess.decompose(alone, is_elementary)
        total += count * cnots(expanded.operations)
    return total


def nwqlib_cnots(python, backend, tolerance):
    """For the reached block, with the slowest decay taken out as it is in our circuits."""
    kolmogorian = plk.Kolmogorian(PROBLEM.sde, CUTOFF)
    places = [kolmogorian.occupations.tolist().index(list(state)) for state in REACHED]
    block = -kolmogorian.matrix().toarray()[np.ix_(places, places)] - np.eye(len(places))
    request = json.dumps([block.tolist(), backend, tolerance])
    reply = subprocess.run(
        [python, "-c", ESTIMATE], input=request, stdout=subprocess.PIPE, text=True, check=True
    )
    return int(reply.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nwqlib", metavar="PYTHON", help="an interpreter that has NWQLib")
    python = parser.parse_args().nwqlib
    (tape,) = tapes()
    ours = cnots(lower(tape, "cnot")[0][0].operations)

    def report(name, count, remark=""):
        print(f"{name:<52}{count:>11,}{count / ours:>9.3g}  {remark}", flush=True)

    print(f"{'':<52}{'CNOTs':>11}{'ratio':>9}")
    for work_wires in (None, 4, 2, 1, 0):
        seconds, ((lowered,), _) = best(lower, tape, "cnot", work_wires)
        remark = f"{len(lowered.wires)} qubits, {seconds:.2f} s"
        report(f"slots, work_wires={work_wires}", cnots(lowered.operations), remark)
    seconds, count = best(gate_by_gate, tape)
    report("slots, PennyLane's rules", count, f"{len(tape.wires)} qubits, {seconds:.2f} s")
    for coherent, name in ((True, "ranked"), (False, "ranked, all node circuits")):
        lowered, _ = lower(tapes(encoding="ranked", coherent=coherent), "cnot")
        count, width = sum(cnots(t.operations) for t in lowered), len(lowered[0].wires)
        report(name, count, f"{width} qubits")
    for cutoff in (2, 3, 4, 6):
        method = plk.Quantum(cutoff, encoding="ranked", coherent=False)
        lowered, _ = lower(plk.build(PROBLEM, method).tapes, "cnot")
        name = f"ranked, cutoff {cutoff}, tolerance {method.tolerance:g}, deepest node"
        remark = f"{max(len(t.wires) for t in lowered)} qubits, {len(lowered)} circuits"
        report(name, max(cnots(t.operations) for t in lowered), remark)
    if python is None:
        print(INSTALL)
        return
    backends = {
        "qsp_block_encoding": "signal processing",
        "trotter_error_budgeted": "product formulas",
    }
    # Its tolerance is on the operator. The second is all that the value's tolerance needs.
    for tolerance in (TOLERANCE, TOLERANCE / SCALE):
        for backend, name in backends.items():
            count = nwqlib_cnots(python, backend, tolerance)
            report(f"NWQLib, {name}, operator within {tolerance:.2g}", count, "estimate")


if __name__ == "__main__":
    main()
