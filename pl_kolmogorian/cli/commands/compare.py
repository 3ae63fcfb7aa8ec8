"""Run the circuit, and set it beside the exact truncated value and Monte Carlo's."""

import argparse
from typing import Any

import numpy as np

from ...files.problem_file import load_problem
from ...methods.fock import Fock
from ...methods.solve import solve
from ...plots.plot import plot, require_plot_path
from ...problem.conditions import require_divergence_free
from ...problem.problem import Problem, readout_norm
from ...problem.result import SOURCES, Result, error_label, formatted, has_error
from .. import records, settings, tables

_SAMPLES = 100_000
_LABELS = {"quantum": "circuit", "fock": "exact truncated", "monte-carlo": "Monte Carlo"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    parser.add_argument("--plot", metavar="PICTURE", help="draw them in a .png, .pdf or .svg file")
    records.add_json_flag(parser)
    settings.add_settings(parser, _SAMPLES, only=settings.fields_of(*_LABELS))


def run(arguments: argparse.Namespace) -> str:
    # The circuit goes first. It needs by far the most memory, so if it fits, the others do.
    circuit: Any = settings.make_method("quantum", arguments)
    methods = {
        "quantum": circuit,
        # Always at the circuit's cutoff: here --tolerance is the circuit's alone.
        "fock": Fock(circuit.cutoff, particles=circuit.particles),
        "monte-carlo": settings.make_method("monte-carlo", arguments, samples=_SAMPLES),
    }
    problem = load_problem(arguments.file)
    _require_circuit_form(problem)
    if arguments.plot is not None:
        require_plot_path(arguments.plot)
    results = {name: solve(problem, method) for name, method in methods.items()}
    if arguments.plot is not None:
        plot({_LABELS[name]: result for name, result in results.items()}, arguments.plot)
    notes = [*settings.notes("quantum", arguments), *results["quantum"].notes]
    if arguments.json:
        each = {name: records.record(name, result) for name, result in results.items()}
        return records.document(**each["quantum"], results=each, notes=notes)
    about = {"problem": f"{arguments.file} (N = {problem.sde.size})"}
    about |= {_LABELS[name]: repr(method) for name, method in methods.items()}
    return tables.page(tables.fields(about), _values(results), _errors_and_costs(results), *notes)


def _require_circuit_form(problem: Problem) -> None:
    """The circuit refuses these too, but only once PennyLane has taken seconds to load."""
    require_divergence_free(problem.sde)
    readout_norm(problem.sde.damping, problem.sde.noise, problem.initial)


def _values(results: dict[str, Result]) -> str:
    circuit, style = results["quantum"], tables.value_style(*results.values())
    columns = {"time": formatted(circuit.time, "g")}
    for name, result in results.items():
        columns[_LABELS[name]] = formatted(result.value, style)
    for name, label in (("fock", "exact"), ("monte-carlo", "Monte Carlo")):
        columns[f"circuit - {label}"] = formatted(circuit.value - results[name].value, "+.1e")
    return tables.table(columns)


def _errors_and_costs(results: dict[str, Result]) -> str:
    heading = "largest over time" if np.size(results["quantum"].time) > 1 else ""
    sources = [s for s in SOURCES if any(has_error(r, s) for r in results.values())]
    columns = {heading: [*map(error_label, sources), *tables.COSTS]}
    for name, result in results.items():
        costs = (getattr(result, cost) for cost in tables.COSTS)
        columns[_LABELS[name]] = [
            *(_largest_error(result, source) for source in sources),
            *(tables.ABSENT if cost is None else str(cost) for cost in costs),
        ]
    return tables.table(columns)


def _largest_error(result: Result, source: str) -> str:
    if not has_error(result, source):
        return tables.ABSENT
    error = result.errors[source]
    return "unknown" if error is None else f"{np.max(error):.1e}"
