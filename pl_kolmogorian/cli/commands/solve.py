"""Solve a problem file with one method."""

import argparse
from pathlib import Path

from ...errors import ProblemError
from ...files.problem_file import load_problem
from ...files.results import require_result_path, save_result
from ...methods.calibration import Calibration
from ...methods.solve import solve
from ...plots.plot import plot, require_plot_path
from ...problem.result import columns_of, costs_of
from .. import reports, settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    parser.add_argument(
        "--method",
        choices=settings.METHODS,
        default="fock",
        help="how to solve; auto takes the quickest classical way to --tolerance (default: fock)",
    )
    settings.add_calibration_flag(parser)
    parser.add_argument("--output", metavar="RESULT", help="save the result as .json or .csv")
    parser.add_argument("--plot", metavar="PICTURE", help="draw it in a .png, .pdf or .svg file")
    reports.add_json_flag(parser)
    settings.add_settings(parser)


def run(arguments: argparse.Namespace) -> str:
    name = arguments.method
    settings.require_applicable(name, arguments)
    method = settings.make_method(name, arguments)
    problem = load_problem(arguments.file)
    calibrations = [Calibration.load(path) for path in arguments.calibration]
    if arguments.output is not None:
        require_result_path(arguments.output)
        if Path(arguments.output).resolve() in {Path(p).resolve() for p in arguments.calibration}:
            raise ProblemError(f"--output would overwrite the calibration {arguments.output}.")
    if arguments.plot is not None:
        require_plot_path(arguments.plot)
    arguments.outputs.add(arguments.output, arguments.plot, arguments.checkpoint)
    result = solve(problem, method, calibrations)
    if arguments.output is not None:
        save_result(result, arguments.output)
    if arguments.plot is not None:
        plot(result, arguments.plot)
    found = {each.quantity: each.value for each in calibrations}
    notes = [] if "cutoff" in found else settings.notes(name, arguments)
    for quantity in ("noise", "cutoff"):
        if quantity in found:
            notes.append(f"The {quantity} is {found[quantity]:.6g}, as calibrated.")
    for fit in (each for each in calibrations if each.quantity == "parameters"):
        values = ", ".join(f"{name} = {value:.6g}" for name, value in fit.values.items())
        notes.append(f"As fitted, {values}. The errors leave out the fit's uncertainty.")
    notes += result.notes
    if arguments.json:
        return reports.document(
            **reports.record(settings.name_of(result.method), result), notes=notes
        )
    about = {
        "problem": f"{arguments.file} (N = {problem.sde.size})",
        "method": result.method,
        **costs_of(result),
    }
    values = reports.table(columns_of(result, reports.value_style(result)))
    return reports.page(reports.fields(about), values, *notes)
