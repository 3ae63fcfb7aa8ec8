"""Sample paths at a problem file's times, and save or draw them."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import ProblemError
from ...files.laws import require_law_path
from ...files.problem_file import load_problem
from ...files.results import save_result
from ...methods.paths import paths
from ...numerics import memory
from ...plots.laws import checked_plane
from ...plots.plot import plot, require_plot_path
from ...problem import checks
from .. import reports, settings

_FIELDS, _SAMPLES, _MOST_ROWS = ("seed", "samples", "step", "scheme"), 100, 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, in TOML")
    about = "keep N even times from 0 to the file's last, in place of its own"
    parser.add_argument("--times", type=int, metavar="N", help=about)
    settings.add_calibration_flag(parser)
    about = "a .npz or .csv file (default: FILE's name with .paths.npz)"
    parser.add_argument("--output", type=Path, metavar="PATHS", help=about)
    about = "draw them in a .png, .pdf or .svg file"
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help=about)
    parser.add_argument("--plane", metavar="X,Y", help="draw two variables against each other")
    reports.add_json_flag(parser)
    settings.add_settings(parser, _SAMPLES, only=_FIELDS)


def run(arguments: argparse.Namespace) -> str:
    problem, plane = load_problem(arguments.file), None
    problem.sde.require_listed()
    if arguments.times is not None:
        count = checks.integer("--times", arguments.times, least=2)
        memory.require(64 * count, f"A list of {memory.count(count)} times", "Lower --times.")
        problem = replace(problem, time=np.linspace(0, np.max(problem.time), count))
    output = arguments.output or Path(f"{Path(arguments.file).stem}.paths.npz")
    require_law_path(output, problem.sde.names)
    if (picture := arguments.plot) is not None:
        require_plot_path(picture)
    if arguments.plane is not None:
        if picture is None:
            raise ProblemError("--plane says what to draw. Add --plot, with a file to draw in.")
        plane = checked_plane(arguments.plane.replace(",", " ").split(), problem.sde.names)
    arguments.outputs.add(output, picture)
    given = {name: value for name in _FIELDS if (value := getattr(arguments, name)) is not None}
    found = paths(problem, calibration=arguments.calibration, **given)
    save_result(found, output)
    if picture is not None:
        plot(found, picture, plane=plane)
    files = list(map(str, arguments.outputs.written(*filter(None, (output, picture)))))
    about = {"samples": len(found.values), "times": len(found.time), "seed": found.seed}
    if arguments.json:
        more = {"scheme": found.scheme, "step": found.step, "names": found.names}
        return reports.document(**about, **more, files=files)
    last = found.values[:, found.time.argmax(), :_MOST_ROWS]
    columns = {f"at t = {found.time.max():g}": list(found.names[:_MOST_ROWS])}
    for name, numbers in {"mean": last.mean(axis=0), "deviation": last.std(axis=0)}.items():
        columns[name] = [f"{number:.4g}" for number in numbers]
    return reports.page(
        reports.fields(about | {"scheme": found.scheme, "step": f"{found.step:.3g}"}),
        reports.table(columns),
        f"Wrote {' and '.join(files)}." if files else "",
    )
