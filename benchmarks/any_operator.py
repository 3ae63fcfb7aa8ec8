"""LCHS for any operator: random matrices, advection and diffusion, and NWQLib's own examples.

    python benchmarks/any_operator.py [--only forms|flow|nwqlib|EXAMPLE] [--nwqlib PYTHON]

NWQLib needs Python 3.12, so it runs in a virtual environment of its own, whose interpreter is
PYTHON. Each of its examples sets an error, and both libraries then search their settings for the
fewest CNOTs within it. Both counts include the preparation of the start.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pennylane as qp
import scipy.linalg
import scipy.sparse

import pl_kolmogorian as plk
from pl_kolmogorian.circuits import LCHS, BlockEncoding
from pl_kolmogorian.circuits.algorithms.block_encoding import Generator

INSTALL = """NWQLib was not run. To compare with it:
    python3.12 -m venv nwqlib-venv && nwqlib-venv/bin/pip install "nwqlib[aer]==1.0.3.*"
    python benchmarks/any_operator.py --only nwqlib --nwqlib nwqlib-venv/bin/python"""


class Example(NamedTuple):
    """``u' = matrix u + source``, and the ``settings`` that NWQLib's own example gives its LCHS."""

    matrix: np.ndarray
    start: np.ndarray
    time: float
    settings: dict
    source: np.ndarray | None = None
    stencil: float | None = None

    @property
    def right(self):
        whole = np.pad(self.matrix + 0j, (0, 1))
        whole[:-1, -1] = 0 if self.source is None else self.source
        return (scipy.linalg.expm(self.time * whole) @ [*self.start, 1])[:-1]

    def as_json(self):
        def plain(value):
            is_array = isinstance(value, np.ndarray)
            return np.stack([value.real, value.imag], -1).tolist() if is_array else value

        fields = {**self._asdict(), "right": self.right}
        return json.dumps({name: plain(value) for name, value in fields.items()})


def circulant(coefficients, size):
    return sum(value * np.roll(np.eye(size), offset, 1) for offset, value in coefficients.items())


# The equations of NWQLib's three notebooks that use LCHS, and of the docstring of its class.
EXAMPLES = {
    "channel": Example(
        circulant({-1: 8.64, 0: -9.28, 1: 0.64}, 8),
        np.exp(-(((np.arange(8) / 8 - 0.25) / 0.15) ** 2)),
        0.25,
        {"hamiltonian_evolution_backend": "trotter", "trotter_steps": 8},
    ),
    "rod": Example(
        circulant({-1: 36, 0: -72, 1: 36}, 4) - 1000j * np.diag([1, 0, 0, 1]),
        np.exp(-4 / 9) * np.array([0, 1, 1, 0]),
        0.005,
        {
            "lchs_kernel": {"implementation": "near_optimal_eq7", "parameters": {"beta": 0.9}},
            "k_quadrature": {
                "implementation": "signed_binary_uniform",
                "parameters": {"num_qubits": 5, "lsb_position": -1},
            },
            "duhamel_nodes": 4,
        },
        source=np.array([0, 0, 298.0, 0]),
    ),
    "ring": Example(
        circulant({-1: 0.25, 0: -0.5, 1: 0.25}, 8),
        np.eye(8)[0],
        1.0,
        {
            "hamiltonian_evolution_backend": "trotter",
            "approximation_tolerance": 0.005,
            "trotter_steps": None,
            "trotter_synthesis_tolerance": 0.005,
        },
        stencil=0.25,
    ),
    "two by two": Example(-np.array([[0.4, 0.15], [0.05, 0.25]]), np.eye(2)[0], 0.1, {}),
}
TOLERANCES = np.geomspace(0.3, 3e-4, 31)


def dilation(matrix):
    """A black box: one unitary of PennyLane's."""
    alpha, bits = np.linalg.norm(matrix, 2), len(matrix).bit_length() - 1
    left, values, right = np.linalg.svd(matrix / alpha)
    rest = np.sqrt(np.clip(1 - values**2, 0, 1))
    unitary = np.block(
        [[left * values @ right, left * rest], [rest[:, None] * right, -np.diag(values)]]
    )
    state = range(bits)
    return BlockEncoding(qp.QubitUnitary(unitary, ["a", *state]), state=state, alpha=alpha)


def pauli_words(matrix):
    return qp.pauli_decompose(matrix, check_hermitian=False)


FORMS = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "Pauli words": pauli_words,
    "qp.BlockEncode": lambda matrix: qp.BlockEncode(matrix, range(5)),
    "a black box": dilation,
}


def forms(span=0.5, tolerance=1e-3):
    print(f"Random complex 16 by 16 matrices, to t = {span}, within {tolerance:g}")
    print(f"{'':<16}{'qubits':>7}{'queries':>9}{'stated':>9}{'error':>9}{'seconds':>9}")
    for seed, (name, form) in enumerate(FORMS.items()):
        numbers = np.random.default_rng(seed).normal(size=(17, 16, 2)) @ [1, 1j]
        matrix, start = numbers[:16] / 32**0.5, numbers[16] / np.linalg.norm(numbers[16])
        began = time.process_time()
        op = LCHS(form(matrix), None, span, tolerance)
        error = np.linalg.norm(op.solution(start) - scipy.linalg.expm(span * matrix) @ start)
        seconds = time.process_time() - began
        sizes = f"{len(op.wires):>7}{op.uses(Generator):>9}"
        print(f"{name:<16}{sizes}{op.error:>9.1e}{error:>9.1e}{seconds:>9.1f}", flush=True)


def flow(span=0.25, tolerance=1e-3):
    def stencil(size):
        diffusion, advection = 0.01 * size**2, size / 2
        return {-1: diffusion + advection, 0: -2 * diffusion, 1: diffusion - advection}

    print(f"u_t + u_x = 0.01 u_xx on a ring, to t = {span}, within {tolerance:g}")
    start = np.exp(-(((np.arange(64) / 64 - 0.25) / 0.15) ** 2))
    start /= np.linalg.norm(start)
    began = time.process_time()
    op = LCHS(BlockEncoding.stencil(stencil(64), 64), None, span, tolerance)
    found, seconds = op.solution(start), time.process_time() - began
    error = np.linalg.norm(found - scipy.linalg.expm(span * circulant(stencil(64), 64)) @ start)
    print(f"64 points as gates: {len(op.wires)} qubits, {op.uses(Generator)} queries, ", end="")
    print(f"error {error:.1e} of a stated {op.error:.1e}, {seconds:.1f} s")
    for bits in (6, 10, 20, 30):
        began = time.process_time()
        cost = LCHS.count(BlockEncoding.stencil(stencil(2**bits), 2**bits), span, tolerance)
        seconds = time.process_time() - began
        print(f"2**{bits} points: {cost.num_wires} qubits, {cost.toffolis:.2g} Toffolis", end="")
        print(f", counted in {seconds:.2f} s", flush=True)


def ours(example, target):
    """The fewest CNOTs within ``target``, over the tolerance and two forms of the operator."""
    right, rows = example.right, []
    for name in ("dense", "Pauli words"):
        for tolerance in TOLERANCES:
            operator = FORMS[name](example.matrix)
            op = LCHS(operator, None, example.time, tolerance, source=example.source)
            error = np.linalg.norm(op.solution(example.start) - right) / np.linalg.norm(right)
            if error > target:
                continue
            start = op.prepare(example.start)
            (lowered,), _ = plk.lower(qp.tape.QuantumScript([start, op]), "cnot")
            row = {
                "name": f"ours, {name}, tolerance {tolerance:.2g}",
                "error": error,
                "cnots": sum(gate.name == "CNOT" for gate in lowered.operations),
                "is_compiled": True,
                "qubits": len(lowered.wires),
                "success": (np.linalg.norm(right) / (op.alpha * start.alpha)) ** 2,
                "queries": op.uses(Generator),
            }
            rows.append(row)
            break
    return min(rows, key=lambda row: row["cnots"])


def beside_nwqlib(python, names):
    for name in names:
        command = [python, Path(__file__).with_name("_nwqlib.py")]
        request = EXAMPLES[name].as_json()
        reply = subprocess.run(
            command, input=request, stdout=subprocess.PIPE, text=True, check=True
        )
        theirs = [json.loads(line) for line in reply.stdout.splitlines()]
        own = ours(EXAMPLES[name], theirs[0]["error"])
        print(f"{name:<36}{'error':>9}{'CNOTs':>12}{'ours/these':>11}{'qubits':>7}{'success':>8}")
        for row in (*theirs, own):
            error = "not run" if row["error"] is None else f"{row['error']:.1e}"
            cnots = f"{'' if row['is_compiled'] else '~'}{row['cnots']:,}"
            work = ", ".join(f"{row[k]} {k}" for k in ("nodes", "steps", "queries") if row.get(k))
            print(
                f"  {row['name']:<34}{error:>9}{cnots:>12}{own['cnots'] / row['cnots']:>11.2g}"
                f"{row['qubits']:>7}{row['success']:>8.2f}  {work}",
                flush=True,
            )
    print("~ marks NWQLib's own estimate. The rest are compiled.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["forms", "flow", "nwqlib", *EXAMPLES])
    parser.add_argument("--nwqlib", metavar="PYTHON", help="an interpreter that has NWQLib")
    options = parser.parse_args()
    for part in (forms, flow):
        if options.only in (None, part.__name__):
            part()
    names = [name for name in EXAMPLES if options.only in (None, "nwqlib", name)]
    if names and options.nwqlib is None:
        print(INSTALL)
    elif names:
        beside_nwqlib(options.nwqlib, names)


if __name__ == "__main__":
    main()
