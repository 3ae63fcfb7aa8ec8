"""Write a problem's circuits as OpenQASM, with the weights that combine their results."""

import argparse
import contextlib
import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import __version__
from ...errors import ProblemError
from ...files.problem_file import load_problem
from ...methods.quantum import Quantum
from ...numerics import storage
from ...problem import checks
from ...problem.result import formatted
from .. import reports, settings

if TYPE_CHECKING:
    from ...methods.quantum.program import Program

# Format 2 has an offset for each time, and 3 is of OpenQASM 3. The lowest that serves is used.
KIND, FORMAT = "circuit export", 3
_MANIFEST = "manifest.json"
# Those that shape the circuits. Nothing runs, so there is no device.
_SETTINGS = (
    "cutoff",
    "particles",
    "tolerance",
    "encoding",
    "oracles",
    "coherent",
    "grid",
    "shots",
    "frame",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    about = "where to write (default: FILE's name with -qasm, in this folder)"
    parser.add_argument("-o", "--output", metavar="FOLDER", help=about)
    about = "add at most N qubits to save CNOTs (default: as many as help)"
    parser.add_argument("--work-wires", type=int, metavar="N", help=about)
    about = "the version of OpenQASM (default: 2, or 3 for Braket)"
    parser.add_argument("--qasm-version", type=int, choices=(2, 3), help=about)
    about = "braket writes OpenQASM 3 as Amazon Braket reads it (default: standard)"
    parser.add_argument("--dialect", choices=("standard", "braket"), default="standard", help=about)
    reports.add_json_flag(parser)
    settings.add_settings(parser, only=_SETTINGS)


def run(arguments: argparse.Namespace) -> str:
    method = settings.make_quantum(arguments)
    if arguments.work_wires is not None:
        checks.integer("--work-wires", arguments.work_wires, least=0)
    problem = load_problem(arguments.file)
    folder = Path(arguments.output or f"{Path(arguments.file).stem}-qasm")
    _require_new(folder, [_MANIFEST])
    storage.require_writable(folder / _MANIFEST)
    arguments.outputs.add_folder(folder)

    from ...backends.qasm import check_format, to_qasm  # Loads PennyLane.

    version = arguments.qasm_version or (3 if arguments.dialect == "braket" else 2)
    language = {"version": version, "dialect": arguments.dialect}
    check_format(**language)
    program = method.program(problem)
    digits = len(str(len(program.tapes)))
    names = [f"circuit-{number:0{digits}}.qasm" for number in range(len(program.tapes))]
    _require_new(folder, names)
    texts = [to_qasm(tape, arguments.work_wires, **language) for tape in program.tapes]
    manifest = _manifest(method, program, names, texts)
    if version == 3:
        manifest["qasm"] = language
    circuits = {folder / name: text for name, text in zip(names, texts, strict=True)}
    if not (is_whole := _write(arguments.outputs, circuits, folder / _MANIFEST, manifest)):
        # A part of an export is of no use, and would stand in the way of the next try.
        for path in circuits:
            with contextlib.suppress(OSError):
                path.unlink()

    notes = [*settings.notes("quantum", arguments), *program.planned.planner.notes]
    if arguments.json:
        return reports.document(**manifest, folder=str(folder) if is_whole else None, notes=notes)
    return _page(str(folder / _MANIFEST) if is_whole else "not written", manifest, notes)


def _write(
    outputs: storage.Outputs, circuits: dict[Path, str], last: Path, manifest: dict[str, Any]
) -> bool:
    """Whether all was written. The manifest goes last, so that a folder with one is complete."""
    for path, text in circuits.items():
        storage.write_atomically(path, text)
        if not outputs.written(path):
            return False
    lowest = FORMAT if "qasm" in manifest else 2 if np.ndim(manifest["offset"]) else 1
    storage.write_record(last, KIND, lowest, manifest)
    return bool(outputs.written(last))


def _require_new(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if os.path.exists(folder / name):
            raise ProblemError(
                f"{folder / name} exists, and results may depend on it. Remove the earlier "
                "export, or give another --output."
            )


def _manifest(
    method: Quantum, program: "Program", names: list[str], texts: list[str]
) -> dict[str, Any]:
    planned, planner = program.planned, program.planned.planner
    chosen = dataclasses.replace(method, encoding=planner.name, frame=planner.found.frame.name)
    offsets = planned.closure.tolist()
    circuits = [
        {
            "file": name,
            "time_index": int(index),
            "weight": float(test.alpha),
            "shots": tape.shots.total_shots,
            "qubits": int(text.partition("[")[2].partition("]")[0]),
            "cnots": text.count("\ncx ") + text.count("\ncnot "),
        }
        for name, text, index, test, tape in zip(
            names, texts, planned.owners, program.operations, program.tapes, strict=True
        )
    ]
    return {
        "version": __version__,
        "settings": {field: getattr(chosen, field) for field in _SETTINGS},
        "time": np.atleast_1d(planned.planner.found.problem.time).tolist(),
        "offset": offsets if len(set(offsets)) > 1 else offsets[0],
        "amplification": planned.amplification,
        "circuits": circuits,
        "errors": {"truncation": None, **planned.errors},
    }


def _page(place: str, manifest: dict[str, Any], notes: list[str]) -> str:
    circuits = manifest["circuits"]
    about = reports.fields(
        {"manifest": place, "offset": "  ".join(formatted(manifest["offset"], ".8g"))}
    )
    if not circuits:
        return reports.page(about, "No circuit is needed: the value is the offset.", *notes)
    columns = {
        "file": [each["file"] for each in circuits],
        "time": [f"{manifest['time'][each['time_index']]:g}" for each in circuits],
        "weight": [f"{each['weight']:.8g}" for each in circuits],
    }
    for count in ("qubits", "cnots", "shots"):
        if circuits[0][count] is not None:
            columns[count] = [f"{each[count]:,}" for each in circuits]
    rule = "At each time, value = offset + the sum of weight * (P(0) - P(1)) over its circuits."
    return reports.page(about, reports.table(columns), rule, *notes)
