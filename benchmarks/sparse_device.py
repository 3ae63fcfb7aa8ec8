"""The sparse device beside qblaze and lightning, on the library's own circuits. One thread each.

With --tests, it runs only the whole Hadamard tests.
"""

import functools
import importlib.util
import itertools
import os
import sys
import warnings

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pennylane as qp
from _timing import best

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.encodings.multiset.encoding import Multiset
from pl_kolmogorian.circuits.encodings.multiset.isometries import ForwardTransition
from pl_kolmogorian.circuits.gates.gate import from_pennylane

DEVICE = qp.device("kolmogorian.sparse")


def qblaze_calls(gates):
    """``gates`` as qblaze's methods and their arguments. It has no controlled rotation."""
    calls = []
    for kind, target, controls, angle in itertools.chain.from_iterable(map(from_pennylane, gates)):
        flip = ("mcx", [(wire, bool(value)) for wire, value in controls], target)
        if kind == "X":
            calls.append(flip)
        elif kind == "phase":
            calls.append(("mcphase", flip[1], angle))
        elif not controls:
            calls.append(("h", target) if kind == "H" else ("ry", target, angle))
        elif kind == "H":
            calls += [("ry", target, np.pi / 4), flip, ("ry", target, -np.pi / 4)]
        else:
            calls += [("ry", target, angle / 2), flip, ("ry", target, -angle / 2), flip]
    return calls


def run_qblaze(qblaze, calls):
    simulator = qblaze.Simulator(thread_count=1)
    for name, *arguments in calls:
        getattr(simulator, name)(*arguments)
    simulator.flush()
    return simulator


def against_qblaze():
    try:
        import qblaze
    except ImportError:
        print("qblaze is not installed, so its comparison is left out: pip install qblaze")
        return
    # T reads no drift. Its four registers hold one of each mode below, and i, j and l are spread.
    transition = ForwardTransition(Multiset(plk.QuadraticSDE({}, [1, 1.5] * 110, size=220), 5))
    held = [qp.X(wire) for wire in (7, 14, 22, 23)]
    indices = [wire for role in "ijl" for wire in transition.registers[role][::-1]]
    drift = plk.block_encoding(plk.models.euler_bardina(3), particles=3, encoding="multiset")
    circuits = {
        f"T, 20 times, 2^{spread} states": [
            *held,
            *map(qp.H, indices[:spread]),
            *20 * transition.gates(),
        ]
        for spread in (0, 8, 16)
    }
    circuits["multiset C, N = 14, p = 3"] = [qp.X(3), qp.X(6), *drift.gates()]
    print("Against qblaze. Only our time includes reading PennyLane's gates.")
    print(f"{'circuit':28} {'wires':>5} {'gates':>7} {'ours s':>8} {'qblaze s':>8} ours/qblaze")
    for name, gates in circuits.items():
        ours, state = best(functools.partial(DEVICE.simulate, gates))
        peer, other = best(functools.partial(run_qblaze, qblaze, qblaze_calls(gates)), runs=2)
        width = max(state.wires) + 1
        # qblaze's basis states have wire 0 as their lowest bit.
        found = DEVICE.simulate(gates, wires=range(width)).to_dict(range(width)[::-1])
        overlap = sum(found.get(key, 0).conjugate() * amplitude for key, amplitude in other)
        assert abs(abs(overlap) - 1) < 1e-9
        print(f"{name:28} {width:5} {len(gates):7} {ours:8.3f} {peer:8.3f} {ours / peer:11.3f}")


def against_lightning():
    flow = plk.models.euler_bardina(3)
    drift, start = plk.block_encoding(flow, particles=4), {0: 0.5, 3: -0.4, 4: 0.3}
    readout = plk.circuits.ReadoutState(plk.circuits.Slots(flow, particles=4), start)
    tape = qp.tape.QuantumScript(readout.gates() + drift.gates(), [qp.probs(range(4))])
    lightning = qp.device("lightning.qubit", wires=drift.wires)
    ours, found = best(lambda: qp.execute([tape], DEVICE))
    peer, expected = best(lambda: qp.execute([tape], lightning), runs=1)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    print(
        f"slots C at N = 14, p = 4: {len(drift.wires)} qubits, {len(tape.operations)} gates. "
        f"Ours {ours:.3f} s, lightning {peer:.1f} s: {peer / ours:.0f} times faster."
    )


def whole_tests():
    """Hadamard tests, which only ours takes whole. The peers get their gates ready-made."""
    sde = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
    kramers = plk.Problem(sde, "x", initial={"x": 0.5}, time=2.0)
    triad = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)
    qblaze = importlib.util.find_spec("qblaze") and importlib.import_module("qblaze")
    print(f"{'test':8} qubits  gates  first s  again s lightning s qblaze s")
    for name, problem, method in [
        ("Kramers", kramers, plk.Quantum(particles=3)),
        ("triad", triad, plk.Quantum(3)),
    ]:
        program = plk.build(problem, method)
        ours = functools.partial(qp.execute, program.tapes_for(DEVICE), DEVICE)
        (first, _), (again, (found,)) = best(ours, runs=1), best(ours)
        peer, (expected,) = best(qp.execute, program.tapes, qp.device("lightning.qubit"), runs=1)
        assert abs(found - expected) < 1e-10
        (tape,), other = program.tapes, np.nan
        if qblaze:
            other, state = best(run_qblaze, qblaze, qblaze_calls(tape.operations), runs=1)
            (wire,) = tape.measurements[0].wires
            mean = sum(
                abs(amplitude) ** 2 * (1 - 2 * (key >> wire & 1)) for key, amplitude in state
            )
            assert abs(found - mean) < 1e-6
        sizes = f"{name:8} {program.qubits:6} {program.operations[0].routine.size:6}"
        print(f"{sizes} {first:8.3f} {again:8.3f} {peer:11.3f} {other:8.3f}")


def end_to_end():
    flow = plk.models.euler_bardina(3, damping=1.0, noise=1.0)
    start = {0: 0.5, 1: 0.4, 3: -0.4, 4: 0.3}
    triad = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)
    fourteen = plk.Problem(flow, plk.Monomial({2: 1}), start, 0.1)
    print(f"{'solve':24} {'qubits':>6} {'queries':>7} {'error':>8} {'CPU s':>6}")
    for name, problem, encoding, particles in [
        ("triad", triad, "multiset", 2),
        ("triad", triad, "multiset", 3),
        ("N = 14", fourteen, "slots", 3),
        ("N = 14", fourteen, "multiset", 2),
    ]:
        method = plk.Quantum(particles=particles, encoding=encoding, device=DEVICE.name)
        seconds, result = best(functools.partial(plk.solve, problem, method), runs=1)
        error = abs(result.value - plk.solve(problem, plk.Fock(particles=particles)).value)
        label = f"{name}, {encoding}, p = {particles}"
        print(f"{label:24} {result.qubits:6} {result.queries:7} {error:8.1e} {seconds:6.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", plk.TruncationWarning)
    DEVICE.simulate([qp.H(0)])  # Compiles the kernels, the first time.
    plk.solve(
        plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0), plk.Quantum(3)
    )
    whole_tests()
    if "--tests" not in sys.argv:
        against_qblaze()
        against_lightning()
        end_to_end()
