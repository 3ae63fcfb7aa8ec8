"""Count the qubits, gates and shots of a problem's circuits, without making them."""

import argparse

from ...files.problem_file import load_problem
from ...methods.quantum import Quantum
from ...methods.quantum.resources import COUNTS, GATES
from ...methods.solve import resources
from .. import records, settings, tables

_FIELDS = ("cutoff", "particles", "frame", "tolerance", "encoding", "oracles", "grid", "coherent")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    records.add_json_flag(parser)
    settings.add_settings(
        parser,
        only=(*_FIELDS, "shots", "estimator"),
        tolerance=f"error allowed against the truncated value (default: {Quantum.tolerance:g})",
        coherent="count one circuit for each node of the grid, on fewer qubits",
        shots="measurements for each time, or auto (default: enough for the tolerance)",
    )


def run(arguments: argparse.Namespace) -> str:
    method = settings.make_quantum(arguments)
    problem = load_problem(arguments.file)
    found, notes = resources(problem, method), settings.notes("quantum", arguments)
    if not arguments.json:
        return tables.page(f"{arguments.file} (N = {problem.sde.size:,})", str(found), *notes)
    parts = found.parts.items()
    return records.document(
        settings=records.settings_of(found.method),
        size=problem.sde.size,
        **{name: getattr(found, name) for name in COUNTS},
        rotation_precision=found.cost.precision,
        parts={part: {gate: getattr(cost, gate) for gate in GATES} for part, cost in parts},
        notes=[*notes, *found.notes],
    )
