"""Count the qubits, gates and shots of a problem's circuits, without making them."""

import argparse
from dataclasses import asdict

from ...files.problem_file import load_problem
from ...methods.quantum import Quantum
from ...methods.quantum.physical import CYCLE_TIME, ERROR_RATE, require_machine
from ...methods.quantum.resources import COUNTS, GATES
from ...methods.solve import resources
from .. import reports, settings

_FIELDS = ("cutoff", "particles", "frame", "tolerance", "encoding", "oracles", "grid", "coherent")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    reports.add_json_flag(parser)
    settings.add_settings(
        parser,
        only=(*_FIELDS, "shots", "estimator"),
        tolerance=f"error allowed against the truncated value (default: {Quantum.tolerance:g})",
        coherent="count one circuit for each node of the grid, on fewer qubits",
        shots="measurements for each time, or auto (default: enough for the tolerance)",
    )
    machine = parser.add_argument_group("a surface code (needs the extra 'physical')")
    machine.add_argument(
        "--physical", action="store_true", help="add physical qubits, code distance and run time"
    )
    machine.add_argument(
        "--error-rate",
        type=float,
        metavar="P",
        help=f"of each physical gate; implies --physical (default: {ERROR_RATE:g})",
    )
    machine.add_argument(
        "--cycle-time",
        type=float,
        metavar="SECONDS",
        help=f"of one round of error correction; implies --physical (default: {CYCLE_TIME:g})",
    )


def run(arguments: argparse.Namespace) -> str:
    method = settings.make_quantum(arguments)
    rate, cycle = arguments.error_rate, arguments.cycle_time
    code = (ERROR_RATE if rate is None else rate, CYCLE_TIME if cycle is None else cycle)
    if is_physical := arguments.physical or (rate, cycle) != (None, None):
        require_machine(*code)
    problem = load_problem(arguments.file)
    found, notes = resources(problem, method), settings.notes("quantum", arguments)
    machine = found.physical(*code) if is_physical else None
    if not arguments.json:
        text = f"{machine}\n\n{found}" if machine else str(found)
        return reports.page(f"{arguments.file} (N = {problem.sde.size:,})", text, *notes)
    parts = found.parts.items()
    return reports.document(
        settings=reports.settings_of(found.method),
        size=problem.sde.size,
        **{name: getattr(found, name) for name in COUNTS},
        truncation=found.truncation,
        totals=[total._asdict() for total in found.totals],
        physical=asdict(machine) if machine else None,
        rotation_precision=found.cost.precision,
        parts={part: {gate: getattr(cost, gate) for gate in GATES} for part, cost in parts},
        notes=[*notes, *found.notes],
    )
