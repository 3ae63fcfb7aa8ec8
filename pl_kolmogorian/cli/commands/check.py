"""Test a problem against the quantum algorithm's conditions, and find the cutoff it needs."""

import argparse
import contextlib
import math
from typing import Any

from ...files.problem_file import load_problem
from ...fock.paper_bounds import PaperBounds
from ...fock.tails import NoBoundError, readout_logs
from ...methods.fock import Fock
from ...methods.solve import solve
from ...problem.conditions import require_divergence_free
from ...problem.errors import ProblemError, TooLargeError
from ...problem.problem import Problem
from .. import records, tables

_TOLERANCE = 1e-3
_PAPER_UNKNOWN = "The weak and strong bounds are unknown"
_BOUNDS = {"weak": "the paper's weak", "strong": "the paper's strong", "computed": "computed"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=_TOLERANCE,
        metavar="E",
        help=f"the truncation error to find cutoffs for (default: {_TOLERANCE:g})",
    )
    records.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> str:
    method = Fock(tolerance=arguments.tolerance)
    problem = load_problem(arguments.file)
    sde = problem.sde
    report: dict[str, Any] = {
        "size": sde.size,
        "strength": sde.strength,
        "channels": sde.channels,
        "readout_norm": None,
        "divergence_free": True,
        "tolerance": method.tolerance,
        "cutoffs": dict.fromkeys(_BOUNDS),
        "value": None,
        "errors": None,
        "notes": [],
    }
    try:
        require_divergence_free(sde)
    except ProblemError as error:
        report["divergence_free"] = False
        report["notes"].append(str(error))
    try:
        report["readout_norm"] = math.exp(readout_logs(problem).sum() / 2)
    except NoBoundError as cause:
        # A cutoff that loses nothing, as with a linear drift, needs no readout norm.
        with contextlib.suppress(ProblemError, TooLargeError):
            _add_computed_cutoff(report, problem, method)
        lacking = "No bound applies" if report["value"] is None else _PAPER_UNKNOWN
        report["notes"].append(f"{lacking}: {cause}.")
    except ProblemError as error:
        report["notes"].append(str(error))
    if report["divergence_free"] and report["readout_norm"] is not None:
        _add_paper_cutoffs(report, problem)
        try:
            _add_computed_cutoff(report, problem, method)
        except (ProblemError, TooLargeError) as error:
            report["notes"].append(f"The computed bound gives no cutoff: {error}")
    return records.document(**report) if arguments.json else _page(arguments.file, report)


def _add_paper_cutoffs(report: dict[str, Any], problem: Problem) -> None:
    try:
        bounds = PaperBounds(problem)
    except NoBoundError as cause:
        report["notes"].append(f"{_PAPER_UNKNOWN}: {cause}.")
        return
    for theorem in ("weak", "strong"):
        if math.isfinite(cutoff := bounds.cutoff(theorem, report["tolerance"])):
            report["cutoffs"][theorem] = cutoff
        else:
            report["notes"].append(f"The {theorem} bound asks for a cutoff beyond 1e300.")


def _add_computed_cutoff(report: dict[str, Any], problem: Problem, method: Fock) -> None:
    result = solve(problem, method)
    found = records.record("fock", result)
    report["cutoffs"]["computed"] = result.method.cutoff
    report.update(value=found["value"], errors=found["errors"])


def _page(file: str, report: dict[str, Any]) -> str:
    about = {
        "problem": file,
        "variables (N)": report["size"],
        "strength (J)": _number(report["strength"]),
        "channels (s)": report["channels"],
        "readout norm": _number(report["readout_norm"]),
        "divergence-free": "yes" if report["divergence_free"] else "no",
    }
    cutoffs = {
        "bound": list(_BOUNDS.values()),
        f"cutoff for {report['tolerance']:g}": [*map(_number, report["cutoffs"].values())],
    }
    return tables.page(tables.fields(about), tables.table(cutoffs), *report["notes"])


def _number(value: float | None) -> str:
    if value is None:
        return tables.ABSENT
    return format(value, ".6g" if value < 1e6 else ".2g")
