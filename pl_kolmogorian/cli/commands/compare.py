"""Run the circuit, and set it beside the exact truncated value and Monte Carlo's."""

import argparse
import warnings
from dataclasses import replace

import numpy as np

from ...errors import TruncationWarning
from ...files.problem_file import load_problem
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...methods.solve import solve
from ...plots.plot import plot, require_plot_path
from ...problem.problem import Problem
from ...problem.result import SOURCES, Result, error_label, formatted, has_error
from .. import reports, settings

_SAMPLES, _CURVE_TIMES = 100_000, 25
_LABELS = {"quantum": "circuit", "fock": "exact truncated", "monte-carlo": "Monte Carlo"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    parser.add_argument(
        "--plot", metavar="PICTURE", help="draw them against time, in a .png, .pdf or .svg file"
    )
    reports.add_json_flag(parser)
    settings.add_settings(parser, _SAMPLES, only=settings.fields_of(*_LABELS))


def run(arguments: argparse.Namespace) -> str:
    circuit = settings.make_quantum(arguments)
    # Here --tolerance is the circuit's alone.
    others = argparse.Namespace(**vars(arguments) | {"tolerance": None})
    paths = settings.make_method("monte-carlo", others, samples=_SAMPLES)
    problem = load_problem(arguments.file)
    if arguments.plot is not None:
        require_plot_path(arguments.plot)
    arguments.outputs.add(arguments.plot, arguments.checkpoint)
    if problem.timed:
        circuit = _with_one_cutoff(problem, circuit)
    # The circuit goes first. It needs by far the most memory, so if it fits, the others do.
    results = {"quantum": (first := solve(problem, circuit))}
    # Always at the circuit's cutoff and in its frame.
    ran = first.method
    assert isinstance(ran, Quantum)
    exact = Fock(ran.cutoff, particles=ran.particles, frame=first.frame or ran.frame)
    methods = {"quantum": circuit, "fock": exact, "monte-carlo": paths}
    results |= {name: solve(problem, methods[name]) for name in ("fock", "monte-carlo")}
    if arguments.plot is not None:
        plot(_curves(problem, results), arguments.plot)
    notes = [*settings.notes("quantum", arguments), *results["quantum"].notes]
    notes += results["monte-carlo"].notes if arguments.control else []
    if arguments.json:
        each = {name: reports.record(name, result) for name, result in results.items()}
        return reports.document(**each["quantum"], results=each, notes=notes)
    about = {"problem": f"{arguments.file} (N = {problem.sde.size})"}
    about |= {_LABELS[name]: repr(method) for name, method in methods.items()}
    return reports.page(reports.fields(about), _values(results), _errors_and_costs(results), *notes)


def _with_one_cutoff(problem: Problem, circuit: Quantum) -> Quantum:
    """Left to itself, each time would choose its own. This takes the most that any asks for."""
    from ...methods.quantum.truncation import with_cutoff  # Loads PennyLane.

    each = (with_cutoff(problem.at(time), circuit) for time in np.unique(problem.time).tolist())
    return max(each, key=lambda chosen: chosen.particles or 0)


def _curves(problem: Problem, results: dict[str, Result]) -> dict[str, Result]:
    """The classical values from time 0 on, to draw the circuit's own times against."""
    curves = {_LABELS[name]: result for name, result in results.items()}
    # With t in the observable, each point of a curve would be a solve.
    if len(np.unique(problem.time)) < _CURVE_TIMES and not problem.timed:
        curve = replace(problem, time=np.linspace(0, np.max(problem.time), _CURVE_TIMES))
        exact, paths = results["fock"].method, results["monte-carlo"].method
        with warnings.catch_warnings(action="ignore", category=TruncationWarning):
            # Its band shows the error, and the problem's own times have been warned of.
            curves[_LABELS["fock"]] = solve(curve, exact)
        curves[_LABELS["monte-carlo"]] = solve(curve, replace(paths, checkpoint=None))
    return curves


def _values(results: dict[str, Result]) -> str:
    circuit, style = results["quantum"], reports.value_style(*results.values())
    columns = {"time": formatted(circuit.time, "g")}
    for name, result in results.items():
        columns[_LABELS[name]] = formatted(result.value, style)
    if circuit.is_following and circuit.closure is not None:
        columns["closure"] = formatted(circuit.closure, style)
    for name, label in (("fock", "exact"), ("monte-carlo", "Monte Carlo")):
        columns[f"circuit - {label}"] = formatted(circuit.value - results[name].value, "+.1e")
    return reports.table(columns)


def _errors_and_costs(results: dict[str, Result]) -> str:
    heading = "largest over time" if np.size(results["quantum"].time) > 1 else ""
    sources = [s for s in SOURCES if any(has_error(r, s) for r in results.values())]
    columns = {heading: [*map(error_label, sources), *reports.COSTS]}
    for name, result in results.items():
        costs = (getattr(result, cost) for cost in reports.COSTS)
        columns[_LABELS[name]] = [
            *(_largest_error(result, source) for source in sources),
            *(reports.ABSENT if cost is None else str(cost) for cost in costs),
        ]
    if (circuit := results["quantum"]).is_following and circuit.amplification is not None:
        cells = ["amplification", f"{np.max(circuit.amplification):.2g}", *[reports.ABSENT] * 2]
        for column, cell in zip(columns.values(), cells, strict=True):
            column.append(cell)
    return reports.table(columns)


def _largest_error(result: Result, source: str) -> str:
    if not has_error(result, source):
        return reports.ABSENT
    error = result.errors[source]
    return "unknown" if error is None else f"{np.max(error):.1e}"
