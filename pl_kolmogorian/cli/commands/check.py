"""Say which frame a problem allows and why, and find the cutoff that it needs."""

import argparse
import contextlib
import math
from typing import Any

import numpy as np

from ...errors import ProblemError, TooLargeError
from ...files.problem_file import load_problem
from ...fock.bounds import PaperBounds
from ...fock.states import NoBoundError, readout_logs
from ...frames.centred import paper_problem, scaling
from ...frames.stationary import resolved
from ...methods.fock import Fock
from ...methods.framing import candidates, survey
from ...methods.solve import solve
from ...problem.checks import ConditionError
from ...problem.conditions import as_quadratic, require_divergence_free
from ...problem.problem import Problem
from .. import reports

_TOLERANCE = 1e-3
_PAPER_UNKNOWN = "The weak and strong bounds are unknown"
_BOUNDS = {"weak": "the paper's weak", "strong": "the paper's strong", "computed": "computed"}
_WHY = {
    "steady": "Every variable has damping and noise, and the drift keeps their Gaussian.",
    "expanding": "The drift is divergence-free, with one damping, noise and initial variance.",
    "moving": "It follows the solution's mean and covariance, and takes any equation.",
    "carleman": "Only if asked for. It converges where the equation is weakly nonlinear about 0.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=_TOLERANCE,
        metavar="E",
        help=f"the truncation error to find cutoffs for (default: {_TOLERANCE:g})",
    )
    reports.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> str:
    method = Fock(tolerance=arguments.tolerance)
    problem, notes = resolved(load_problem(arguments.file)), []
    if problem.timed:
        problem = problem.at(np.max(problem.time))
        notes.append(f"The observable depends on t. This is for t = {problem.time:g}.")
    report: dict[str, Any] = {
        "size": problem.sde.size,
        "strength": None,
        "channels": None,
        "readout_norm": None,
        "divergence_free": False,
        "tolerance": method.tolerance,
        "cutoffs": dict.fromkeys(_BOUNDS),
        "value": None,
        "errors": None,
        "notes": notes,
    }
    report["polylog"] = dict(zip(("applies", "why"), scaling(problem.sde), strict=True))
    with contextlib.suppress(ConditionError, TooLargeError):
        sde = as_quadratic(problem.sde)
        report.update(strength=sde.strength, channels=sde.channels)
    with contextlib.suppress(ConditionError):
        sde = as_quadratic(problem.sde.stand_in)
        require_divergence_free(sde, None if sde.noise and sde.damping.all() else np.ones(sde.size))
        report["divergence_free"] = True
    report["frames"] = {
        name: {"applies": False, "why": found}
        if isinstance(found, str)
        else {"applies": True, "why": _WHY[name]}
        for name, found in survey(problem).items()
    }
    try:
        report["frame"] = candidates(problem, method.frame)[0].name
    except TooLargeError:
        # No classical method reaches this size, and a circuit may.
        report["frame"] = next(
            (n for n, f in report["frames"].items() if f["applies"] and n != "carleman"), None
        )
    if problem.is_stationary:
        why = "The stationary law is expanded around a Gaussian that stands still."
        report["frames"][report["frame"]] = {"applies": True, "why": why}
    if not (steady := report["frames"]["steady"])["applies"]:
        report["notes"].append(steady["why"])
    _add_paper_bounds(report, problem)
    try:
        _add_computed_cutoff(report, problem, method)
    except (ProblemError, TooLargeError) as error:
        report["notes"].append(f"The computed bound gives no cutoff: {error}")
    return reports.document(**report) if arguments.json else _page(arguments.file, report)


def _add_paper_bounds(report: dict[str, Any], problem: Problem) -> None:
    try:
        if problem.is_stationary:
            return
        problem = paper_problem(problem)
        problem.sde.require_listed()
        report["readout_norm"] = math.exp(readout_logs(problem).sum() / 2)
        bounds = PaperBounds(problem)
    except NoBoundError as cause:
        if report["frames"]["steady"]["applies"]:
            report["notes"].append(f"{_PAPER_UNKNOWN}: {cause}.")
        return
    except (ConditionError, TooLargeError):
        # Another note names the cause.
        return
    for theorem in ("weak", "strong"):
        if math.isfinite(cutoff := bounds.cutoff(theorem, report["tolerance"])):
            report["cutoffs"][theorem] = cutoff
        else:
            report["notes"].append(f"The {theorem} bound asks for a cutoff beyond 1e300.")


def _add_computed_cutoff(report: dict[str, Any], problem: Problem, method: Fock) -> None:
    result = solve(problem, method)
    found, error = reports.record("fock", result), result.errors["truncation"]
    report.update(frame=result.frame, value=found["value"], errors=found["errors"])
    if error is not None and np.max(error) <= report["tolerance"]:
        report["cutoffs"]["computed"] = result.method.cutoff or result.method.particles
    report["notes"] += result.notes


def _page(file: str, report: dict[str, Any]) -> str:
    about = {"problem": file, "frame": report["frame"] or reports.ABSENT}
    about["variables (N)"] = report["size"]
    about["polylog in N"] = "yes" if report["polylog"]["applies"] else "no"
    is_steady = report["frames"]["steady"]["applies"] and report["divergence_free"]
    if report["strength"] is not None:
        about |= {
            "strength (J)": _number(report["strength"]),
            "channels (s)": report["channels"],
            "readout norm": _number(report["readout_norm"]),
            "divergence-free": "yes" if report["divergence_free"] else "no",
        }
    frames = {
        "frame": list(report["frames"]),
        "applies": ["yes" if each["applies"] else "no" for each in report["frames"].values()],
        "why": [each["why"] for each in report["frames"].values()],
    }
    shown = list(_BOUNDS) if is_steady else ["computed"]
    unit = "cutoff" if is_steady else "particles"
    cutoffs = {
        "bound" if is_steady else "error": [_BOUNDS[name] for name in shown],
        f"{unit} for {report['tolerance']:g}": [_number(report["cutoffs"][name]) for name in shown],
    }
    blocks = reports.fields(about), reports.table(frames, str.ljust), reports.table(cutoffs)
    is_polylog, why = report["polylog"].values()
    notes = [why if is_polylog else f"It is not polylog. {why}", *report["notes"]]
    return reports.page(*blocks, *(note for note in notes if note not in frames["why"]))


def _number(value: float | None) -> str:
    if value is None:
        return reports.ABSENT
    return format(value, ".6g" if value < 1e6 else ".2g")
