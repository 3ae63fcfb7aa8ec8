"""The figures of the paper's experiment, whose velocity fields lie on the unit square.

Times are the paper's, which run on from the spin-up.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..classical.schemes import SPLITTING
from ..experiment import setting as paper
from ..experiment.runs import LINE, EnsembleRun, Experiment
from ..models.flows import Flow
from .plot import save_figure

_PAPER_TIMES = paper.SPIN_UP_TIMES[-1] + np.array(paper.TIMES)
_SHOWN = [paper.TIMES.index(time) for time in paper.SHOWN_TIMES]
_BANDS = "Bands are two standard errors."
_PIXELS, _ARROWS = 96, 24


def figure_paths(folder: Path) -> list[Path]:
    return [folder / f"{name}.png" for name in FIGURES]


def save_figures(experiment: Experiment, folder: Path) -> list[Path]:
    """Write each figure to ``folder`` as a PNG file."""
    paths = figure_paths(folder)
    for path, draw in zip(paths, FIGURES.values(), strict=True):
        save_figure(draw(experiment), path, dpi=110)
    return paths


def _spin_up(experiment: Experiment) -> Figure:
    figure, panels = _panels(1, 3, "The forced spin-up, from bands to turbulence")
    for axes, time, x in zip(panels, paper.SPIN_UP_TIMES, experiment.spin_up, strict=True):
        _draw_component(axes, experiment.flow, x, 0, f"$V_1$ at $t$ = {time:g}")
    return figure


def _fields(experiment: Experiment) -> Figure:
    flow, run = experiment.flow, experiment.by_noise[0]
    title = f"One forced path, then the mean of {run.samples:,} unforced ones. {_BANDS}"
    figure, panels = _panels(5, 3, title)
    for row, n in zip(panels[:2], (0, -1), strict=True):
        x, when = experiment.spin_up[n], f"at $t$ = {paper.SPIN_UP_TIMES[n]:g}"
        _draw_arrows(row[0], flow, x, f"$V$ {when}")
        for component in (0, 1):
            _draw_component(row[1 + component], flow, x, component, f"$V_{component + 1}$ {when}")
    for row, n in zip(panels[2:], _SHOWN[1:], strict=True):
        x, when = run.mean("modes")[n], f"at $t$ = {_PAPER_TIMES[n]:g}"
        _draw_arrows(row[0], flow, x, f"Mean $V$ {when}")
        _draw_component(row[1], flow, x, 0, f"Mean $V_1$ {when}")
        row[1].axvline(LINE[0, 0], color="black", linestyle="--")
        _along_line(row[2], run, "line", n)
    return figure


def _filter(experiment: Experiment) -> Figure:
    run = experiment.by_noise[0]
    curves = {"filtered": (run, "line"), "unfiltered": (run, "unfiltered line")}
    return _compared_along_line("The observable with and without its filter", curves)


def _noise_rates(experiment: Experiment) -> Figure:
    curves = {}
    for run in experiment.by_noise:
        label = f"$q$ = {run.problem.sde.noise:g}, readout norm {run.problem.readout_norm:.3g}"
        curves[label] = run, "line"
    return _compared_along_line("Both noise rates", curves)


def _variances(experiment: Experiment) -> Figure:
    run = experiment.by_noise[0]
    figure, panels = _panels(1, 3, f"Sample variances of {run.samples:,} paths, by {run.scheme}")
    _variances_by_mode(panels[:2], {"C0": run})
    counts = list(run.ensemble.history)
    for n in _SHOWN:
        settling = [run.variance("line", paths)[n].mean() for paths in counts]
        panels[2].plot(counts, settling, ".-", label=f"$t$ = {_PAPER_TIMES[n]:g}")
    panels[2].set(title="Variance of $u$, mean over the line", xlabel="paths")
    panels[2].set_xscale("log", base=2)
    panels[2].xaxis.set_major_formatter("{x:g}")
    panels[2].legend()
    return figure


def _moments(experiment: Experiment) -> Figure:
    run = experiment.by_noise[0]
    figure, panels = _panels(1, 3, f"Moments of the modes that start largest. {_BANDS}")
    largest = np.sort(np.argsort(-np.abs(run.problem.initial[:-1]))[:5])
    groups = {"modes": "X_i", "squares": "X_i^2", "neighbours": "X_i X_{i+1}"}
    for axes, (group, symbol) in zip(panels, groups.items(), strict=True):
        for i in largest:
            label = f"$i$ = {i}, $p$ = {tuple(experiment.flow.wave_vectors[i].tolist())}"
            _band(axes, paper.TIMES, run.mean(group)[:, i], run.error(group)[:, i], label=label)
        axes.set_xscale("symlog", linthresh=0.01)
        axes.set(
            title=f"$E[{symbol}]$", xlabel=f"$t$ − {_PAPER_TIMES[0]:g}", xlim=(0, paper.TIMES[-1])
        )
    panels[0].legend(fontsize="small")
    return figure


def _schemes(experiment: Experiment) -> Figure:
    figure, panels = _panels(1, 3, f"The paper's variances are Euler–Maruyama's gain. {_BANDS}")
    runs = {f"C{n}": run for n, run in enumerate(experiment.by_scheme)}
    for colour, run in runs.items():
        name = "splitting" if run.scheme == SPLITTING else "Euler–Maruyama"
        label = f"{name}, step {run.ensemble.step:.2g}, {run.samples:,} paths"
        mean, error = run.mean("mean square")[:, 0], run.error("mean square")[:, 0]
        _band(panels[0], _PAPER_TIMES, mean, error, color=colour, label=label)
    panels[0].plot(_PAPER_TIMES, experiment.by_scheme[0].exact_mean_square, "k:", label="exact")
    panels[0].set(title="Mean square per mode", xlabel="$t$")
    panels[0].legend(fontsize="small", loc="upper left")
    _variances_by_mode(panels[1:], runs)
    return figure


def _variances_by_mode(panels: np.ndarray, runs: dict[str, EnsembleRun]) -> None:
    groups = zip(("modes", "squares"), ("X_i", "X_i^2"), paper.PAPER_VARIANCES, strict=True)
    for axes, (group, symbol, reported) in zip(panels, groups, strict=True):
        for colour, run in runs.items():
            variances = run.variance(group)[-1]
            axes.plot(variances, ".", color=colour, markersize=3, alpha=0.6)
            axes.axhline(variances.mean(), color=colour, label=f"mean {variances.mean():.2f}")
        axes.axhline(reported, color="black", linestyle="--", label=f"paper {reported}")
        axes.set(title=f"Variance of ${symbol}$ at $t$ = {_PAPER_TIMES[-1]:g}", xlabel="$i$")
        axes.set_ylim(0, 2.2 * reported)
        axes.legend(fontsize="small", ncols=2, loc="upper center")


def _compared_along_line(title: str, curves: dict[str, tuple[EnsembleRun, str]]) -> Figure:
    figure, panels = _panels(1, len(_SHOWN), f"{title}. {_BANDS}")
    for axes, n in zip(panels, _SHOWN, strict=True):
        for label, (run, group) in curves.items():
            _along_line(axes, run, group, n, label=label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _along_line(axes: Axes, run: EnsembleRun, group: str, n: int, label: str | None = None) -> None:
    _band(axes, LINE[:, 1], run.mean(group)[n], run.error(group)[n], label=label)
    axes.set(
        title=f"$v(t, x)$ at $t$ = {_PAPER_TIMES[n]:g}",
        xlabel=r"$\xi_2$, on the line $\xi_1$ = 0.5",
    )


def _band(axes: Axes, x: ArrayLike, mean: np.ndarray, error: np.ndarray, **style: Any) -> None:
    colour = axes.plot(x, mean, **style)[0].get_color()
    axes.fill_between(x, mean - 2 * error, mean + 2 * error, color=colour, alpha=0.2, linewidth=0)


def _panels(rows: int, columns: int, title: str) -> tuple[Figure, np.ndarray]:
    # Not through pyplot, which would choose a backend and keep the figure alive.
    figure = Figure((4.2 * columns, 3.4 * rows + 0.6), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns)


FIGURES: dict[str, Callable[[Experiment], Figure]] = {
    "spin-up": _spin_up,
    "fields": _fields,
    "filter": _filter,
    "noise-rates": _noise_rates,
    "variances": _variances,
    "moments": _moments,
    "schemes": _schemes,
}


def _draw_arrows(axes: Axes, flow: Flow, x: np.ndarray, title: str) -> None:
    """The field of the state ``x``, as arrows over its speed."""
    speed = np.linalg.norm(flow.velocity(x, _grid(_PIXELS)), axis=-1)
    _draw_image(axes, speed, title, cmap="Blues", vmin=0, alpha=0.7)
    points = _grid(_ARROWS)
    axes.quiver(*points.T, *flow.velocity(x, points).T, pivot="middle")


def _draw_component(axes: Axes, flow: Flow, x: np.ndarray, component: int, title: str) -> None:
    """One component of the field of the state ``x``."""
    values = flow.velocity(x, _grid(_PIXELS))[..., component]
    reach = np.abs(values).max()
    _draw_image(axes, values, title, cmap="RdBu_r", vmin=-reach, vmax=reach)


def _draw_image(axes: Axes, values: np.ndarray, title: str, **style: Any) -> None:
    image = axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), **style)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    ticks = [0, 0.5, 1]
    axes.set(title=title, xlabel=r"$\xi_1$", ylabel=r"$\xi_2$", xticks=ticks, yticks=ticks)


def _grid(count: int) -> np.ndarray:
    """The centres of ``count × count`` cells, with ``ξ_2`` down the rows."""
    centres = (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(centres, centres), axis=-1)
