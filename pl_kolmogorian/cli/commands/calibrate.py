"""Fit parameters to data, or find the noise, the cutoff or the grid, and save it for solve."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from ...errors import ProblemError
from ...files.problem_file import load_problem
from ...files.series import read_measurements, read_series
from ...lchs.grid import KERNELS
from ...methods.calibration import Calibration
from ...methods.method import Method
from ...numerics.storage import require_writable
from ...plots.plot import plot, require_plot_path
from ...problem.checks import shell_word
from ...problem.problem import Problem
from .. import reports, settings

_ABOUT = {
    "parameters": "fit parameters to measured means; --fit implies this word",
    "noise": "fit the noise to a measured series, or find the least that a shot budget allows",
    "cutoff": "choose the cutoff with the least error + price * queries, up to the one given",
    "grid": "thin and move an LCHS grid to cut queries * shots",
}
_CIRCUIT = ("cutoff", "particles", "tolerance", "encoding", "frame")
_FIELDS = ("seed", *_CIRCUIT, "grid", "coherent", "device")
# The figures that say how far off each result can be.
_ERRORS = ("uncertainty", "error", "bound", "truncation", "total_error")


def spelled_out(words: list[str]) -> list[str]:
    """The words after ``calibrate``, with the quantity that ``--fit`` implies."""
    has_fit = any(word.partition("=")[0] == "--fit" for word in words)
    return ["parameters", *words] if has_fit and words[0] not in _ABOUT else words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(dest="quantity", metavar="QUANTITY", required=True)
    fit, noise, cutoff, grid = commands = [
        choices.add_parser(name, help=about, description=about, allow_abbrev=False)
        for name, about in _ABOUT.items()
    ]
    for command in commands:
        command.add_argument("file", metavar="FILE", help="a problem file, in TOML")

    about = "the parameters to fit, between commas; noise is one too"
    fit.add_argument("--fit", required=True, action="append", metavar="NAMES", help=about)
    about = "a CSV, xlsx or npz file with the columns time, each observable, and their errors"
    fit.add_argument("--data", required=True, metavar="TABLE", help=about)
    either = noise.add_mutually_exclusive_group(required=True)
    about = "a CSV, xlsx or NumPy file of time, value and optionally standard error"
    either.add_argument("--data", metavar="TABLE", help=about)
    either.add_argument("--budget", type=float, metavar="SHOTS", help="the shots you can afford")
    for command in (fit, noise):
        about = "the table's decimal mark, where a number like 1,234 leaves it in doubt"
        command.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=about)
        command.add_argument("--sheet", metavar="NAME", help="the table's sheet, if it has several")
    about = "the error that one query is worth"
    cutoff.add_argument("--price", type=float, required=True, metavar="E", help=about)
    about = "the most nodes to keep (default: 10, or more where the equation needs them)"
    grid.add_argument("--nodes", type=int, metavar="N", help=about)
    about = f"the grid to start from: {', '.join(KERNELS)} (default: low-somma)"
    grid.add_argument("--start", default="low-somma", metavar="NAME", help=about)

    for command, default in ((fit, "fock"), (noise, "quantum"), (cutoff, "quantum")):
        about = f"where values and gradients come from (default: {default})"
        command.add_argument("--method", choices=["quantum", "fock"], default=default, help=about)
        settings.add_settings(command, only=(*_FIELDS, "shots"))
    grid.set_defaults(method="quantum")
    settings.add_settings(grid, only=_CIRCUIT)
    for command in commands:
        about = "the result, from which a run resumes (default: FILE's name with .QUANTITY.json)"
        command.add_argument("--output", type=Path, metavar="JSON", help=about)
        about = "a .png, .pdf or .svg file (default: the result's name with .png)"
        command.add_argument("--plot", type=Path, metavar="PICTURE", help=about)
        command.add_argument("--max-steps", type=int, metavar="N", help="stop after N steps")
        reports.add_json_flag(command)


def run(arguments: argparse.Namespace) -> str:
    name, quantity = arguments.method, arguments.quantity
    settings.require_applicable(name, arguments)
    if name == "fock" and arguments.tolerance is not None:
        raise ProblemError("--tolerance is the circuit's. With fock, give --cutoff or --particles.")
    if name == "fock" and getattr(arguments, "budget", None) is not None:
        raise ProblemError("--budget counts the circuit's shots. Leave out --method fock.")
    method, notes = settings.make_method(name, arguments), settings.notes(name, arguments)
    problem = load_problem(arguments.file)
    function, inputs = _task(arguments, problem, method)
    output = require_writable(arguments.output or f"{Path(arguments.file).stem}.{quantity}.json")
    require_plot_path(picture := arguments.plot or output.with_suffix(".png"))
    if picture.resolve() == output.resolve():
        raise ProblemError(f"{output} would hold both the result and the plot. End it in .json.")
    arguments.outputs.add(output, picture)
    options = {} if arguments.max_steps is None else {"steps": arguments.max_steps}

    from ...learning import calibration  # Loads torch.

    found = getattr(calibration, function)(problem, *inputs, path=output, progress=True, **options)
    plot(found, picture)
    files = arguments.outputs.written(output, picture)
    if arguments.json:
        return reports.document(
            quantity=quantity,
            value=found.value,
            errors={key: found.figures[key] for key in _ERRORS if key in found.figures},
            figures=found.figures,
            files=list(map(str, files)),
            notes=notes,
        )
    written = f"Wrote {' and '.join(map(str, files))}." if files else ""
    if output in files:
        written += f" Use it with solve --calibration {shell_word(output)}."
    return reports.page(_summary(found), *notes, written)


def _task(
    arguments: argparse.Namespace, problem: Problem, method: Method
) -> tuple[str, tuple[object, ...]]:
    """A function of ``calibration``, and its inputs after the problem."""
    if arguments.quantity == "grid":
        return "tune_grid", (method, arguments.nodes, arguments.start)
    if arguments.quantity == "cutoff":
        return "choose_cutoff", (method, arguments.price)
    if arguments.data is None:
        return "least_noise", (method, arguments.budget)
    options = {"decimal": arguments.decimal, "sheet": arguments.sheet}
    if arguments.quantity == "noise":
        return "fit_noise", (method, *read_series(arguments.data, **options))
    names = " ".join(arguments.fit).replace(",", " ").split()
    times, means, errors = read_measurements(arguments.data, problem.sde, **options)
    return "fit", (times, means, names, errors, method)


def _fitted(found: Calibration) -> str:
    def cells(numbers: Iterable[float | None], style: str) -> list[str]:
        return ["unknown" if number is None else format(number, style) for number in numbers]

    names, figures = list(found.values), found.figures
    values = {"parameter": names, "value": cells(found.values.values(), ".6g")}
    for part in ("uncertainty", "deviation", "truncation"):
        values[part] = cells(figures[part].values(), ".2g")
    rows = zip(names, figures["correlation"], strict=True)
    correlation = {"correlation ": names} | {name: cells(row, ".3f") for name, row in rows}
    counts = {"means": sum(len(each["times"]) for each in figures["series"])}
    counts["steps"] = len(found.history)
    return reports.page(reports.table(values), reports.table(correlation), reports.fields(counts))


def _summary(found: Calibration) -> str:
    if found.quantity == "parameters":
        return _fitted(found)
    rows = {found.quantity: found.value if found.quantity == "grid" else f"{found.value:.6g}"}
    start = found.figures.get("start", {})
    for name, figure in found.figures.items():
        if type(figure) in (int, float):
            before = f" (from {start[name]:.3g})" if name in start else ""
            rows[name.replace("_", " ")] = f"{figure:.3g}{before}"
        elif figure is None and name in _ERRORS:
            rows[name.replace("_", " ")] = "unknown"
    return reports.fields({**rows, "steps": len(found.history)})
