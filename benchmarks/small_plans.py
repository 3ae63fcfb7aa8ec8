"""What the public equations cost on the slots, and the CNOTs of the first example in ``ranked``.

Each has 3 particles and a tolerance of 1e-3. It is counted as it is planned, and again with no
matrix, from the proven bounds that a large basis takes, and with no term dropped. Arguments choose
equations by name.
"""

import sys
from pathlib import Path
from statistics import geometric_mean
from unittest import mock

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.encodings.slots import encoding, spectra

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.equations import NO_GATES
from tests.equations import EQUATIONS, problem_of

SLOTS = plk.Quantum(particles=3, tolerance=1e-3, encoding="slots")


def gain(name):
    found = plk.resources(problem_of(name), SLOTS)
    with (
        mock.patch.object(spectra, "MOST_STATES", 0),
        mock.patch.object(encoding, "pruned", lambda _, factors, *__: (factors, 0.0)),
    ):
        bounded = plk.resources(problem_of(name), SLOTS)
    ratio = bounded.total_toffolis / found.total_toffolis if found.queries else 1.0
    print(
        f"| {name} | {found.queries:,} | {bounded.queries:,} | {found.shots:.1e} | "
        f"{bounded.shots:.1e} | {found.total_toffolis:.1e} | {ratio:.3g} |",
        flush=True,
    )
    return ratio


if __name__ == "__main__":
    names = sys.argv[1:] or [name for name in EQUATIONS if name not in NO_GATES]
    print("| Equation | Queries | By bounds | Shots | By bounds | Toffolis in all | Gain |")
    print(f"The geometric mean of the gains is {geometric_mean(map(gain, names)):.3g}.")
    tapes = plk.build(problem_of("kramers"), plk.Quantum(particles=3, tolerance=1e-3)).tapes
    (tape,), _ = plk.lower(tapes, "cnot", work_wires=4)
    print(f"Kramers in ranked takes {sum(op.name == 'CNOT' for op in tape.operations):,} CNOTs.")
