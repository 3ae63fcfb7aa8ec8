"""Count the qubits, gates and shots of a problem's circuits, without making them."""

import argparse
from typing import Any

from ...files.problem_file import load_problem
from ...lchs.grid import KERNELS
from ...methods.encodings import ENCODINGS
from ...methods.quantum import ESTIMATORS, Quantum
from ...methods.resources import COUNTS, GATES, resources
from .. import records, settings, tables

_CHOICES = {
    "encoding": ENCODINGS,
    "oracles": ("auto", "table", "arithmetic"),
    "grid": KERNELS,
    "estimator": ESTIMATORS,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    records.add_json_flag(parser)
    parser.set_defaults(**dict.fromkeys(settings._FLAGS))
    either = parser.add_mutually_exclusive_group()
    about = "keep the states whose damping rates sum to at most K"
    either.add_argument("--cutoff", type=float, metavar="K", help=about)
    about = "keep the states of at most P particles"
    either.add_argument("--particles", type=settings._whole_number, metavar="P", help=about)
    about = f"error allowed against the exact truncated value (default: {Quantum.tolerance:g})"
    parser.add_argument("--tolerance", type=float, metavar="E", help=about)
    for field, names in _CHOICES.items():
        about = f"{', '.join(names)} (default: {getattr(Quantum, field)})"
        parser.add_argument(f"--{field}", metavar="NAME", help=about)
    about = "count one circuit for each node of the grid, on fewer qubits"
    parser.add_argument(
        "--node-circuits", dest="coherent", action="store_false", default=None, help=about
    )
    about = "measurements for each time, or auto (default: enough for the tolerance)"
    parser.add_argument("--shots", type=settings._shots, metavar="N", help=about)


def run(arguments: argparse.Namespace) -> str:
    method: Any = settings.make_method("quantum", arguments)
    problem = load_problem(arguments.file)
    found, notes = resources(problem, method), settings.notes("quantum", arguments)
    if not arguments.json:
        return tables.page(f"{arguments.file} (N = {problem.sde.size:,})", str(found), *notes)
    parts = found.parts.items()
    return records.document(
        settings=records._settings(found.method),
        size=problem.sde.size,
        **{name: getattr(found, name) for name in COUNTS},
        rotation_precision=found.cost.precision,
        parts={part: {gate: getattr(cost, gate) for gate in GATES} for part, cost in parts},
        notes=[*notes, *found.notes],
    )
