"""Repeat the paper's Monte Carlo experiment on a flow of 220 modes, and draw its figures."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

from ...classical.schemes import ORDERS, SPLITTING
from ...experiment import setting as paper
from ...methods.monte_carlo import MonteCarlo
from ...numerics import storage
from ...problem import checks
from .. import reports

_KIND, _FORMAT = "experiment", 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="the same flow and figures from few paths")
    about = "the folder for figures, numbers and checkpoints (default: experiment)"
    add("--output", type=Path, default=Path("experiment"), metavar="DIR", help=about)
    about = (
        f"paths at each noise rate (default: {paper.FULL.samples}; quick: {paper.QUICK.samples})"
    )
    add("--samples", type=float, metavar="N", help=about)
    about = f"their scheme; euler-maruyama takes the paper's step (default: {SPLITTING})"
    add("--scheme", choices=ORDERS, default=SPLITTING, help=about)
    about = (
        "Euler-Maruyama paths that the schemes are compared with "
        f"(default: {paper.FULL.euler_samples}; quick: {paper.QUICK.euler_samples})"
    )
    add("--euler-samples", type=float, metavar="N", help=about)
    add("--seed", type=int, default=0, metavar="N", help="of the spin-up and paths (default: 0)")
    add("--workers", type=int, metavar="N", help="threads (default: one for each core)")
    reports.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> str:
    setting = paper.QUICK if arguments.quick else paper.FULL
    samples = setting.samples if arguments.samples is None else arguments.samples
    # Made for its checks, which must come before the spin-up.
    method = MonteCarlo(samples, arguments.seed, workers=arguments.workers)
    euler = setting.euler_samples if arguments.euler_samples is None else arguments.euler_samples
    setting = dataclasses.replace(
        setting,
        samples=method.samples,
        scheme=arguments.scheme,
        seed=arguments.seed,
        euler_samples=checks.integer("euler-samples", euler, least=2),
    )
    arguments.outputs.add(numbers := arguments.output / "results.json")
    arguments.outputs.add_folder(checkpoints := arguments.output / "checkpoints")

    # These load Numba and Matplotlib.
    from ...experiment import runs
    from ...plots.experiment import figure_paths, save_figures

    arguments.outputs.add(*figure_paths(arguments.output))
    experiment = runs.run_experiment(setting, checkpoints, method.workers, _announce)
    storage.write_record(numbers, _KIND, _FORMAT, runs.everything(experiment))
    _announce("drawing the figures")
    files = arguments.outputs.written(*save_figures(experiment, arguments.output), numbers)
    found = runs.headline(experiment)
    if arguments.json:
        values = runs.line_values(experiment.by_noise[0])
        return reports.document(**found, **values, files=list(map(str, files)))
    written = f"Wrote {', '.join(file.name for file in files)} to {arguments.output}."
    return reports.page(_start(found), _schemes(found), written if files else "")


def _announce(stage: str) -> None:
    print(f"kolmogorian: {stage}", file=sys.stderr, flush=True)


def _start(found: dict[str, Any]) -> str:
    norms = zip(found["readout_norms"], found["noise_rates"], strict=True)
    return reports.fields(
        {
            "flow": f"Euler-Bardina (N = {found['size']})",
            "start": f"|x|^2 = {found['start_energy']:.1f}, from seed {found['settings']['seed']}",
            "readout norm": ", ".join(f"{norm:.3g} at q = {noise:g}" for norm, noise in norms),
        }
    )


def _schemes(found: dict[str, Any]) -> str:
    absent = reports.ABSENT
    rows = [
        [
            row["scheme"],
            f"{row['step']:.1e}",
            str(row["samples"]),
            f"{row['mean_square']:.3f} +- {row['mean_square_error']:.3f}",
            f"{row['variance']:.2f}",
            f"{row['variance_of_square']:.2f}",
        ]
        for row in found["schemes"]
    ]
    rows.append(["exact", absent, absent, f"{found['exact_mean_square']:.3f}", absent, absent])
    reported = map(str, paper.PAPER_VARIANCES)
    rows.append(["paper", f"{paper.PAPER_STEP:.1e}", str(paper.FULL.samples), absent, *reported])
    headings = ("at the end", "step", "paths", "mean square", "variance of X", "variance of X^2")
    return reports.table(dict(zip(headings, zip(*rows, strict=True), strict=True)))
