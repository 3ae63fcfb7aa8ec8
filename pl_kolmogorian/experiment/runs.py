"""EnsembleRun the spin-up and the ensembles, and give their results as plain numbers."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..classical.ensemble import Ensemble, RunOptions, run_ensemble
from ..classical.sampler import Sampler
from ..classical.schemes import EULER_MARUYAMA, SPLITTING
from ..classical.stepping import few_paths
from ..models import euler_bardina
from ..models.flows import Flow
from ..problem.observables import Monomial, Observable
from ..problem.problem import Problem
from . import setting as paper
from .setting import Setting

LINE = np.column_stack([np.full(paper.LINE_POINTS, 0.5), np.linspace(0, 1, paper.LINE_POINTS)])


@dataclass(frozen=True, eq=False)
class EnsembleRun:
    """One ensemble. Each group of observables is read as an array ``(times, observables)``."""

    problem: Problem
    scheme: str
    samples: int
    ensemble: Ensemble
    groups: dict[str, slice]

    def mean(self, group: str) -> np.ndarray:
        return self.ensemble.mean[:, self.groups[group]]

    def error(self, group: str) -> np.ndarray:
        """One standard error of ``mean``."""
        return self.ensemble.sampling[:, self.groups[group]]

    def variance(self, group: str, paths: int | None = None) -> np.ndarray:
        """The sample variance, after as many ``paths`` as one of the history's keys, or all."""
        return self.ensemble.history[paths or self.samples][:, self.groups[group]]

    @property
    def exact_mean_square(self) -> np.ndarray:
        """``E‖X‖² / N`` at each time. The drift conserves energy, so it has no say."""
        sde, start = self.problem.sde, self.problem.initial
        decay = np.exp(-2 * sde.damping[0] * self.problem.time)
        return sde.noise / (2 * sde.damping[0]) + np.mean(start**2) * decay


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that was computed.

    Attributes:
        flow: the unforced equation at the main noise rate.
        spin_up: the forced path at ``SPIN_UP_TIMES``. Its last state starts every ensemble.
        by_noise: an ensemble for each of ``NOISE_RATES``.
        by_scheme: ensembles at the main noise rate: splitting, then each Euler–Maruyama step.
    """

    setting: Setting
    flow: Flow
    spin_up: np.ndarray
    by_noise: list[EnsembleRun]
    by_scheme: list[EnsembleRun]


def run_experiment(
    setting: Setting, folder: Path, workers: int | None, announce: Callable[[str], None]
) -> Experiment:
    """EnsembleRun the experiment, resuming from the checkpoints in ``folder``."""
    announce("spinning up the forced flow")
    spin_up = _spin_up(setting)
    flows = [euler_bardina(setting.max_wavenumber, noise=noise) for noise in paper.NOISE_RATES]
    observables, groups = _observables(flows[0])

    def run(flow: Flow, samples: int, scheme: str, step: float | None) -> EnsembleRun:
        at = f" at a step of {step:g}" if step else ""
        announce(f"{samples} paths at q = {flow.noise:g}, by {scheme}{at}")
        problem = Problem(flow, observables[0], spin_up[-1], paper.TIMES)
        # Runs that differ keep separate files, so a change of flags never meets a refusal.
        name = f"N{flow.size}-q{flow.noise:g}-{scheme}-{step or 'auto'}-{samples}-{setting.seed}"
        options = RunOptions(
            samples=samples,
            seed=setting.seed,
            step=step,
            workers=workers,
            checkpoint=str(folder / f"{name}.json"),
        )
        ensemble = run_ensemble(Sampler(problem, observables, scheme), options)
        return EnsembleRun(problem, scheme, samples, ensemble, groups)

    own = (setting.scheme, paper.PAPER_STEP if setting.scheme == EULER_MARUYAMA else None)
    by_noise = [run(flow, setting.samples, *own) for flow in flows]
    compared: dict[tuple[str, float | None], int] = {(SPLITTING, None): setting.samples}
    for step in setting.euler_steps:
        # A shorter step gets fewer paths, so that each run takes as long.
        paths = round(setting.euler_samples * step / setting.euler_steps[0])
        compared[EULER_MARUYAMA, step] = max(paths, 2)
    by_scheme = [
        by_noise[0] if choice == own else run(flows[0], paths, *choice)
        for choice, paths in compared.items()
    ]
    return Experiment(setting, flows[0], spin_up, by_noise, by_scheme)


def _spin_up(setting: Setting) -> np.ndarray:
    # Always by the paper's scheme, so that both schemes' ensembles start from one state.
    flow = euler_bardina(setting.max_wavenumber, noise=paper.SPIN_UP_NOISE, forcing=paper.FORCING)
    problem = Problem(flow, Monomial({}), {}, paper.SPIN_UP_TIMES, initial_variance=0)
    paths = few_paths(problem, EULER_MARUYAMA, paper.SPIN_UP_STEP, setting.seed)
    # The last energy varies twofold with the noise, and the paper's own path is not known.
    energies = np.sum(paths[:, -1] ** 2, axis=1)
    return paths[np.argmin(np.abs(energies - paper.PAPER_START_ENERGY))]


def _observables(flow: Flow) -> tuple[list[Observable], dict[str, slice]]:
    """Every observable that a figure needs, and where each group of them lies in the list."""
    modes = range(flow.size)
    named: dict[str, list[Observable]] = {
        "modes": [Monomial({i: 1}) for i in modes],
        "squares": [Monomial({i: 2}) for i in modes],
        "neighbours": [Monomial({i: 1, i + 1: 1}) for i in modes[:-1]],
        "mean square": [Observable({((i, 2),): 1 / flow.size for i in modes})],
        "line": [flow.velocity_at(point, 0, filtered=True) for point in LINE],
        "unfiltered line": [flow.velocity_at(point, 0, filtered=False) for point in LINE],
    }
    observables: list[Observable] = []
    groups = {}
    for name, members in named.items():
        groups[name] = slice(len(observables), len(observables) + len(members))
        observables += members
    return observables, groups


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


def line_values(run: EnsembleRun) -> dict[str, Any]:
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


def _at_the_end(run: EnsembleRun) -> dict[str, object]:
    return {
        "scheme": run.scheme,
        "step": run.ensemble.step,
        "samples": run.samples,
        "mean_square": float(run.mean("mean square")[-1, 0]),
        "mean_square_error": float(run.error("mean square")[-1, 0]),
        "variance": float(run.variance("modes")[-1].mean()),
        "variance_of_square": float(run.variance("squares")[-1].mean()),
    }
