"""Solve a problem file with one method."""

import argparse

import numpy as np

from ...files.problem_file import load_problem
from ...methods.monte_carlo import MonteCarlo
from ...methods.solve import solve
from ...problem.result import Result
from .. import records, settings, tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    parser.add_argument(
        "--method", choices=settings.METHODS, default="fock", help="how to solve (default: fock)"
    )
    records.add_json_flag(parser)
    settings.add_settings(parser, MonteCarlo.samples)


def run(arguments: argparse.Namespace) -> str:
    name = arguments.method
    settings.require_applicable(name, arguments)
    method, notes = settings.make_method(name, arguments), settings.notes(name, arguments)
    problem = load_problem(arguments.file)
    result = solve(problem, method)
    notes += result.notes
    if arguments.json:
        return records.document(**records.record(name, result), notes=notes)
    costs = {
        cost: n for cost in (*tables.COSTS, "shots") if (n := getattr(result, cost)) is not None
    }
    about = {
        "problem": f"{arguments.file} (N = {problem.sde.size})",
        "method": result.method,
        **costs,
    }
    return tables.page(tables.fields(about), _values(result), *notes)


def _values(result: Result) -> str:
    columns = {
        "time": tables.numbers(result.time, "g"),
        "value": tables.numbers(result.value, tables.value_style(result)),
    }
    if result.raw_value is not None:
        columns["raw value"] = tables.numbers(result.raw_value, tables.value_style(result))
    for source, error in result.errors.items():
        if tables.has_error(result, source):
            unknown = ["unknown"] * np.size(result.time)
            cells = unknown if error is None else tables.numbers(error, ".1e")
            columns[tables.error_label(source)] = cells
    return tables.table(columns)
