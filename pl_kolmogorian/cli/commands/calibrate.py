"""Find the noise, the cutoff or the grid by gradient, and save it for solve."""

import argparse
from pathlib import Path

from ...files.problem_file import load_problem
from ...files.series import read_series
from ...lchs.grid import KERNELS
from ...methods.calibration import Calibration
from ...plots.plot import plot, require_plot_path
from ...problem.errors import ProblemError
from ...problem.storage import require_writable
from .. import records, settings, tables

_ABOUT = {
    "noise": "fit the noise to a measured series, or find the least that a shot budget allows",
    "cutoff": "choose the cutoff with the least error + price * queries, up to the one given",
    "grid": "thin and move an LCHS grid to cut queries * shots",
}
_FIELDS = ("seed", "cutoff", "particles", "tolerance", "encoding", "grid", "coherent", "device")
# The figures that say how far off each result can be.
_ERRORS = ("uncertainty", "error", "bound", "truncation", "total_error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(dest="quantity", metavar="QUANTITY", required=True)
    noise, cutoff, grid = commands = [
        choices.add_parser(name, help=about, description=about, allow_abbrev=False)
        for name, about in _ABOUT.items()
    ]
    for command in commands:
        command.add_argument("file", metavar="FILE", help="a problem file, in TOML")

    either = noise.add_mutually_exclusive_group(required=True)
    about = "a CSV, xlsx or NumPy file of time, value and optionally standard error"
    either.add_argument("--data", metavar="TABLE", help=about)
    either.add_argument("--budget", type=float, metavar="SHOTS", help="the shots you can afford")
    about = "the table's decimal mark, where a number like 1,234 leaves it in doubt"
    noise.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=about)
    noise.add_argument("--sheet", metavar="NAME", help="the table's sheet, if it has several")
    about = "the error that one query is worth"
    cutoff.add_argument("--price", type=float, required=True, metavar="E", help=about)
    about = "the most nodes to keep (default: 10)"
    grid.add_argument("--nodes", type=int, default=10, metavar="N", help=about)
    about = f"the grid to start from: {', '.join(KERNELS)} (default: low-somma)"
    grid.add_argument("--start", default="low-somma", metavar="NAME", help=about)

    for command in (noise, cutoff):
        about = "where values and gradients come from (default: quantum)"
        command.add_argument("--method", choices=["quantum", "fock"], default="quantum", help=about)
        settings.add_settings(command, only=(*_FIELDS, "shots"))
    grid.set_defaults(method="quantum")
    settings.add_settings(grid, only=("cutoff", "particles", "tolerance"))
    for command in commands:
        about = "the result, from which a run resumes (default: FILE's name with .QUANTITY.json)"
        command.add_argument("--output", type=Path, metavar="JSON", help=about)
        about = "a .png, .pdf or .svg file (default: the result's name with .png)"
        command.add_argument("--plot", type=Path, metavar="PICTURE", help=about)
        command.add_argument("--max-steps", type=int, metavar="N", help="stop after N steps")
        records.add_json_flag(command)


def run(arguments: argparse.Namespace) -> str:
    name, quantity = arguments.method, arguments.quantity
    settings.require_applicable(name, arguments)
    if name == "fock" and arguments.tolerance is not None:
        raise ProblemError("--tolerance is the circuit's. With fock, give --cutoff or --particles.")
    if name == "fock" and getattr(arguments, "budget", None) is not None:
        raise ProblemError("--budget counts the circuit's shots. Leave out --method fock.")
    method, notes = settings.make_method(name, arguments), settings.notes(name, arguments)
    problem = load_problem(arguments.file)
    function, inputs = _task(arguments)
    output = require_writable(arguments.output or f"{Path(arguments.file).stem}.{quantity}.json")
    require_plot_path(picture := arguments.plot or output.with_suffix(".png"))
    if picture.resolve() == output.resolve():
        raise ProblemError(f"{output} would hold both the result and the plot. End it in .json.")
    options = {} if arguments.max_steps is None else {"steps": arguments.max_steps}

    from ...learning import calibration  # Loads torch.

    found = getattr(calibration, function)(
        problem, method, *inputs, path=output, progress=True, **options
    )
    plot(found, picture)
    if arguments.json:
        return records.document(
            quantity=quantity,
            value=found.value,
            errors={key: found.figures[key] for key in _ERRORS if key in found.figures},
            figures=found.figures,
            files=[str(output), str(picture)],
            notes=notes,
        )
    written = f"Wrote {output} and {picture}. Use it with solve --calibration {output}."
    return tables.page(_summary(found), *notes, written)


def _task(arguments: argparse.Namespace) -> tuple[str, tuple[object, ...]]:
    """A function of ``calibration``, and its inputs after the problem and the method."""
    if arguments.quantity == "grid":
        return "tune_grid", (arguments.nodes, arguments.start)
    if arguments.quantity == "cutoff":
        return "choose_cutoff", (arguments.price,)
    if arguments.data is None:
        return "least_noise", (arguments.budget,)
    return "fit_noise", read_series(
        arguments.data, decimal=arguments.decimal, sheet=arguments.sheet
    )


def _summary(found: Calibration) -> str:
    rows = {found.quantity: found.value if found.quantity == "grid" else f"{found.value:.6g}"}
    start = found.figures.get("start", {})
    for name, figure in found.figures.items():
        if type(figure) in (int, float):
            before = f" (from {start[name]:.3g})" if name in start else ""
            rows[name.replace("_", " ")] = f"{figure:.3g}{before}"
        elif figure is None and name in _ERRORS:
            rows[name.replace("_", " ")] = "unknown"
    return tables.fields({**rows, "steps": len(found.history)})
