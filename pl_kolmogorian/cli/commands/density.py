"""Find the probability density of a variable, at a problem file's times."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...files.laws import require_law_path
from ...files.problem_file import load_problem
from ...files.results import save_result
from ...methods.density import PARTICLES, Density, density
from ...numerics import memory
from ...plots.plot import plot, require_plot_path
from ...problem.problem import STATIONARY
from .. import reports, settings

_FIELDS = (
    *("seed", "cutoff", "particles", "frame", "tolerance", "encoding", "oracles", "grid"),
    *("coherent", "device", "shots", "estimator", "mitigation", "consent", "journal", "force"),
    *("samples", "step", "scheme", "workers"),
)
_SAMPLES, _ROWS = 100_000, 11


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    about = "a variable, or a linear combination such as 'x - 2*v'"
    parser.add_argument("variable", metavar="VARIABLE", help=about)
    methods = ["fock", "quantum", "monte-carlo"]
    parser.add_argument("--method", choices=methods, default="fock", help="(default: fock)")
    about = "the stationary density, in place of the file's start and times"
    parser.add_argument("--stationary", action="store_true", help=about)
    about = "N even points from LOW to HIGH (default: 201 that cover the law)"
    parser.add_argument("--points", nargs=3, type=float, metavar=("LOW", "HIGH", "N"), help=about)
    settings.add_calibration_flag(parser)
    parser.add_argument("--output", type=Path, metavar="DENSITY", help="save it as .npz or .csv")
    about = "draw it in a .png, .pdf or .svg file"
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help=about)
    reports.add_json_flag(parser)
    settings.add_settings(
        parser,
        _SAMPLES,
        only=_FIELDS,
        particles=f"keep the states of at most P particles (default: {PARTICLES})",
        tolerance="the error allowed in each circuit's coefficient",
    )


def run(arguments: argparse.Namespace) -> str:
    name = arguments.method
    settings.require_applicable(name, arguments)
    if name != "monte-carlo" and arguments.cutoff is None and arguments.particles is None:
        arguments.particles = PARTICLES if name == "quantum" or not arguments.tolerance else None
    defaults = {"samples": _SAMPLES} if name == "monte-carlo" else {}
    method: Any = settings.make_method(name, arguments, **defaults)
    problem = load_problem(arguments.file)
    if arguments.stationary:
        problem = replace(problem, initial=STATIONARY, initial_variance=None, time=0.0)
    if arguments.output is not None:
        require_law_path(arguments.output)
    if arguments.plot is not None:
        require_plot_path(arguments.plot)
    arguments.outputs.add(arguments.output, arguments.plot)
    points = arguments.points and _points(*arguments.points)
    found = density(problem, arguments.variable, method, points, calibration=arguments.calibration)
    if arguments.output is not None:
        save_result(found, arguments.output)
    if arguments.plot is not None:
        plot(found, arguments.plot)
    if arguments.json:
        arrays = ("time", "points", "values", "errors", "closure")
        return reports.document(
            variable=found.variable,
            method=name,
            settings=reports.settings_of(method),
            circuits=found.circuits,
            **{key: reports.numbers(getattr(found, key)) for key in arrays},
        )
    about = {"problem": arguments.file, "method": found.method}
    about |= {"circuits": found.circuits} if name == "quantum" else {}
    return reports.page(reports.fields(about), *_tables(found))


def _points(low: float, high: float, count: float) -> np.ndarray:
    if not (low < high and np.isfinite(high - low) and count >= 2 and count.is_integer()):
        raise ProblemError("--points takes LOW, a greater HIGH, and a whole number N from 2.")
    memory.require(2000 * int(count), "This many points", "Ask for fewer.")
    return np.linspace(low, high, int(count))


def _tables(found: Density) -> list[str]:
    """A few of the points, at the last time."""
    last, count = np.argmax(found.time), len(found.points)
    shown = np.unique(np.linspace(0, count - 1, _ROWS).round().astype(int))
    columns = {found.variable: [f"{point:.6g}" for point in found.points[shown]]}
    parts = {"density": found.values, "error": found.errors, "closure": found.closure}
    for heading, numbers in parts.items():
        if numbers is not None:
            style = ".1e" if heading == "error" else ".5g"
            columns[heading] = [format(x, style) for x in np.atleast_2d(numbers)[last, shown]]
    when = "in the stationary state" if found.is_stationary else f"at t = {np.max(found.time):g}"
    note = f"These are {len(shown)} of {count} points, {when}. --output saves them all."
    return [reports.table(columns), note]
