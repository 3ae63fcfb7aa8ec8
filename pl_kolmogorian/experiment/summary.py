"""The experiment's results as plain numbers."""

from dataclasses import asdict
from typing import Any

import numpy as np

from . import setting as paper
from .runs import LINE, Experiment, Run


def headline(experiment: Experiment) -> dict[str, Any]:
    """The start, and what each scheme gives at the last time."""
    main = experiment.by_noise[0]
    return {
        "settings": asdict(experiment.setting),
        "size": experiment.flow.size,
        "start_energy": float(np.sum(main.problem.initial**2)),
        "noise_rates": list(paper.NOISE_RATES),
        "readout_norms": [run.problem.readout_norm for run in experiment.by_noise],
        "exact_mean_square": float(main.exact_mean_square[-1]),
        "schemes": [_at_the_end(run) for run in experiment.by_scheme],
    }


def line_values(run: Run) -> dict[str, Any]:
    """``v(t, x)`` along the line: a row for each time, and a column for each point."""
    bias = run.ensemble.time_step
    return {
        "time": list(paper.TIMES),
        "points": LINE.tolist(),
        "value": run.mean("line").tolist(),
        "errors": {
            "sampling": run.error("line").tolist(),
            "time_step": None if bias is None else bias[:, run.groups["line"]].tolist(),
        },
    }


def everything(experiment: Experiment) -> dict[str, object]:
    """The headline, and the numbers behind the figures."""
    ensembles = [
        {
            "noise": run.problem.sde.noise,
            **line_values(run),
            "means": {group: run.mean(group) for group in run.groups},
            "variances": {group: run.variance(group) for group in run.groups},
        }
        for run in experiment.by_noise
    ]
    return headline(experiment) | {
        "wave_vectors": experiment.flow.wave_vectors,
        "spin_up": {"time": paper.SPIN_UP_TIMES, "states": experiment.spin_up},
        "ensembles": ensembles,
    }


def _at_the_end(run: Run) -> dict[str, object]:
    return {
        "scheme": run.scheme,
        "step": run.ensemble.step,
        "samples": run.samples,
        "mean_square": float(run.mean("mean square")[-1, 0]),
        "mean_square_error": float(run.error("mean square")[-1, 0]),
        "variance": float(run.variance("modes")[-1].mean()),
        "variance_of_square": float(run.variance("squares")[-1].mean()),
    }
